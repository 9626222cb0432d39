"""The base of every waveform, a user's own too."""

from typing import Any

import torch
from torch import Tensor

from ..pulses.base import Pulse
from ..pulses.classical import Rectangular
from ..pulses.layout import Slot
from ..support.errors import SettingError
from ..support.precision import RealModule
from .spreading import FrameSpreading, RowSpreading, Spreading


class Waveform(RealModule):
    """How a frame's symbols become its slots. A subclass defines `modulate`, and every detector then works.

    Example:
        >>> class SingleCarrier(Waveform):
        ...     def modulate(self, symbols):
        ...         return symbols

    Attributes:
        zero_padding: How many of the last delay rows are left zero.
        cyclic_prefix: None for a waveform that spreads over the frame, as OTSM does. A number of samples for one that
            sends each slot by itself behind a prefix, as OFDM does.
    """

    zero_padding: int = 0
    cyclic_prefix: int | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "modulate" in vars(cls) and "demodulate" not in vars(cls):  # A parent's inverse would not be this one's.
            cls.demodulate = Waveform.demodulate  # type: ignore[method-assign]

    def modulate(self, symbols: Tensor) -> Tensor:
        """A linear, unitary map from ``(..., sequency, delay)`` symbols to ``(..., slot, sample)`` values."""
        raise SettingError(f"link.waveform {type(self).__name__} must define modulate(symbols)")

    def demodulate(self, slots: Tensor) -> Tensor:
        """The inverse of `modulate`. Autograd works it out, unless you define a faster one."""
        learning = torch.is_grad_enabled()
        with torch.inference_mode(False), torch.enable_grad():
            symbols = torch.zeros_like(slots, requires_grad=True)
            return torch.autograd.grad(self.modulate(symbols), symbols, slots.clone(), create_graph=learning)[0]

    def for_doppler(self, subcarriers: float, delay_bins: int) -> "Waveform":
        """For a waveform with a prefix: the one to send where the largest Doppler is so many subcarrier spacings."""
        return self

    def add_prefix(self, slots: Tensor) -> Tensor:
        """``(..., slot, sample)`` values with ``cyclic_prefix`` more before each slot: by default, its last ones."""
        start = slots.shape[-1] - (self.cyclic_prefix or 0)
        return torch.cat([slots[..., start:], slots], -1)


@torch.no_grad()
def spreading_of(waveform: Waveform, slots: int, slot: Slot, pulse: Pulse, sampled: bool = False) -> Spreading:
    """U for such a frame, found by trying the waveform. A frame or a pulse that does not suit it is refused."""
    name = f"link.waveform {type(waveform).__name__}"
    overlapped = pulse.overlap_in(slot) > 0
    symbols, others = _probes(waveform, slots, slot)
    sent = _check_unitary(name, waveform, symbols, others)

    if waveform.cyclic_prefix is not None:
        by_slot = others.real[..., :1]
        keeps_slots = _close(waveform.modulate(symbols * by_slot), sent * by_slot)
        treats_slots_alike = _close(waveform.modulate(symbols.roll(1, -2)), sent.roll(1, -2))
        if not (keeps_slots and treats_slots_alike):
            raise SettingError(f"{name} has a cyclic_prefix, so modulate must treat each slot alike and by itself")
        if not (isinstance(pulse, Rectangular) or (sampled and overlapped)):
            raise SettingError(
                f"a taper would spoil {type(waveform).__name__}'s prefix and the orthogonality of its carriers: "
                "set link.window to Rectangular, or link.waveform to OTSM or OTFS. With link.sampler, a window that "
                "overlaps gives windowed OFDM"
            )
        return Spreading(slots, slot)

    by_row = others.real[:, :1]
    keeps_rows = _close(waveform.modulate(symbols * by_row), sent * by_row)
    if slot.zero_padding and not keeps_rows:
        raise SettingError(f"{name} mixes delay rows, so none of them stays zero: set waveform.zero_padding to 0")
    if slot.zero_padding and overlapped:
        raise SettingError(
            "an overlapping window's tails would fill the zeros that keep slots apart: "
            "set waveform.zero_padding or window.overlap to 0"
        )
    kind = RowSpreading if keeps_rows else FrameSpreading
    return kind(slots, slot, waveform.modulate, waveform.demodulate, overlapped=overlapped, shifted=overlapped)


def _probes(waveform: Waveform, slots: int, slot: Slot) -> tuple[Tensor, ...]:
    """Two random frames, on the device and in the precision of the waveform's weights."""
    weights = next(waveform.parameters(), torch.empty(0, device="cpu"))
    is_double = weights.dtype in (torch.float64, torch.complex128)
    frames = torch.randn(2, 1, slots, slot.delay_bins, dtype=torch.complex64, generator=torch.Generator(), device="cpu")
    return frames.to(weights.device, torch.complex128 if is_double else torch.complex64).unbind()


def _check_unitary(name: str, waveform: Waveform, symbols: Tensor, others: Tensor) -> Tensor:
    """What the waveform makes of ``symbols``, if it is linear and unitary."""
    sent = waveform.modulate(symbols)
    if not (isinstance(sent, Tensor) and sent.shape == symbols.shape and sent.dtype == symbols.dtype):
        raise SettingError(f"{name}: modulate must return a tensor of the shape and the type that it is given")
    cure = "give an FFT norm='ortho'"
    if list(waveform.parameters()):
        cure = "learn angles, or keep a matrix unitary with torch.nn.utils.parametrizations.orthogonal"
    is_linear = _close(waveform.modulate(symbols + 2j * others), sent + 2j * waveform.modulate(others))
    if not (is_linear and _close(sent.norm(), symbols.norm())):
        raise SettingError(f"{name}: modulate must be linear and keep the energy: {cure}")
    if not _close(waveform.demodulate(sent), symbols):
        if type(waveform).demodulate is Waveform.demodulate:
            raise SettingError(f"{name}: modulate must be unitary: {cure}")
        raise SettingError(f"{name}: demodulate must undo modulate: mend it, or leave it out")
    return sent


def _close(found: Tensor, expected: Tensor) -> bool:
    return found.is_meta or bool((found - expected).norm() <= 1e-3 * expected.norm())
