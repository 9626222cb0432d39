"""Which received samples a detector works on, and the matrix for just those.

Behind a prefix, as under OFDM, the receiver drops the prefix's samples. On the grid each slot is then a small system of
its own.
"""

from dataclasses import replace

import torch
from einops import rearrange
from torch import Tensor

from ..kernels.blocks import Blocks
from ..kernels.cyclic import Cyclic
from ..kernels.matrix import Matrix
from ..support.arithmetic import power
from .antennas import stack_rows, unstack_rows
from .model import SignalModel


def kept_samples(model: SignalModel, samples: Tensor) -> Tensor:
    """``(..., samples)`` without any prefixes. On the grid the slots then have an axis of their own."""
    transmitter = model.transmitter
    if not transmitter.has_prefix:
        return samples
    if transmitter.continuous:
        return samples[..., _is_kept(model, range(samples.shape[-1])).nonzero()[:, 0].to(samples.device)]
    slots = transmitter.layout.without_guard(samples).unflatten(-1, (transmitter.slots, -1))
    return slots[..., transmitter.slot.cyclic_prefix :]


def at_samples(model: SignalModel, rows: Tensor, elsewhere: float) -> Tensor:
    """Values for a detector's rows as ``(frame, antenna, sample)``. It has no row for a prefix's sample."""
    antennas = model.medium.antennas
    if not model.transmitter.has_prefix:
        return unstack_rows(rows, antennas)
    numbers = torch.arange(antennas * model.transmitter.layout.length * model.rate, device=rows.device)
    places = stack_rows(kept_samples(model, numbers.view(1, antennas, -1))).flatten()
    samples = rows.new_full((len(rows), len(numbers)), elsewhere).index_copy(1, places, rows.flatten(1))
    return samples.unflatten(1, (antennas, -1))


def without_prefix_rows(model: SignalModel, matrix: Blocks) -> Blocks:
    """A sampler's matrix for the `kept_samples`."""
    in_block = _is_kept(model, range(matrix.first, matrix.first + matrix.span))
    up_to_block = range(min(0, matrix.first), max(0, matrix.first))
    kept_before = int(_is_kept(model, up_to_block).sum())
    in_lead = _is_kept(model, range(matrix.lead))
    in_trail = _is_kept(model, range(matrix.rows - matrix.trail, matrix.rows))
    kept_rows = in_block.nonzero()[:, 0].to(matrix.taps.device)
    return replace(
        matrix,
        taps=matrix.taps[..., kept_rows],
        first=kept_before if matrix.first >= 0 else -kept_before,
        step=model.transmitter.slot.delay_bins * model.rate,
        lead=int(in_lead.sum()),
        trail=int(in_trail.sum()),
    )


def _is_kept(model: SignalModel, rows: range) -> Tensor:
    """The slots' pattern of prefixes runs on through the guard, so that every block loses the same rows."""
    layout = model.transmitter.layout
    from_first_slot = torch.arange(rows.start, rows.stop, device="cpu") - layout.lead * model.rate
    return from_first_slot % (layout.slot.length * model.rate) >= layout.slot.cyclic_prefix * model.rate


def slot_matrices(model: SignalModel, matrix: Matrix) -> tuple[Cyclic, Tensor]:
    """On the grid: each slot's full matrix from its subcarriers to its `kept_samples`.

    Returns:
        Those matrices, in a batch with the slot as its last axis; and the power of the sinc tails that cross from
        other slots, which they leave out.
    """
    slot = model.transmitter.slot
    [(taps, offsets)] = matrix.as_diagonals()
    device = taps.device
    rows = torch.arange(slot.delay_bins, device=device)
    diagonals = zip(taps.unbind(-2), offsets, strict=True)
    by_row = torch.stack([diagonal.roll(offset, -1) for diagonal, offset in diagonals], -2)
    by_row = rearrange(kept_samples(model, by_row), "... tap slot row -> ... slot row tap")

    source = rows[:, None] + slot.cyclic_prefix - torch.tensor(offsets, device=device)
    is_inside = (source >= 0) & (source < slot.length)
    places = source.clamp(0, slot.length - 1).expand(by_row.shape)
    from_samples = by_row.new_zeros(*by_row.shape[:-1], slot.length).scatter_add(-1, places, by_row * is_inside)
    dense = from_samples @ model.transmitter.carriers(by_row.dtype)

    as_diagonals = dense[..., (rows[:, None] + rows) % slot.delay_bins, rows]
    crossing = (power(by_row) * ~is_inside).sum(-1).mean((-2, -1))
    return Cyclic(as_diagonals, tuple(range(slot.delay_bins))), crossing
