"""What the samples say of a channel, and its posterior under a Gaussian prior.

With the coefficients a of a `DelayGrid`, the samples are r = Φ a + n, where Φ holds what is believed to have been sent.
W holds the inverse of each sample's noise variance. The samples then give a the likelihood exp(2 Re aᴴ h - aᴴ Γ a):

    Γ = Φᴴ W Φ,    h = Φᴴ W r

Here a gain is a function of the time at which a sample arrives, so that all delays share one clock. A function of the
basis hardly changes within a short stretch of time. So Γ is a sum over such stretches, of the waveform's correlation
between the delays times the functions' products. That is not exact, and so h is worked out from the true residual of
the last estimate, as h = Γ a + Φᴴ W (r - Φ a). Repeated rounds then end at the exact answer.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from einops import einsum, rearrange
from torch import Tensor

from .grid import DelayGrid
from .model import SignalModel
from .refit import Fit, Tuning, correlate

_STRETCHES_A_FUNCTION = 6
_STRETCHES_BESIDE_A_GUARD = 32  # A pilot in a guard fills a few rows of a stretch, and not all of them evenly.
_RIDGE = 1e-6  # Of Γ's mean diagonal. It covers Γ's rounding.


class _Clock:
    """The tables of a grid's basis by the time of arrival.

    Attributes:
        to_arrival: Turns each delay's coefficients into those terms, ``(delay, function, function)``.
        to_sending: Its inverse.
        seam: The rows in which a cyclic frame's end meets its start. A gain jumps there, so they are in no stretch.
        at_seam: Each delay's functions in those rows, ``(delay, function, row)``.
        length: Of a stretch, in rows.
        products: The mean product of any two functions in each stretch, ``(stretch, function, function)``.
    """

    def __init__(self, grid: DelayGrid, stretches_a_function: int) -> None:
        functions = grid.basis.T.to(torch.complex128)
        rows = torch.arange(grid.rows, device=functions.device)
        shifts = rows.new_tensor(grid.shifts)[:, None]
        self._latest = min(grid.shifts[-1], grid.rows)
        self._earliest = max(self._latest, grid.rows + grid.shifts[0])
        self.length = math.ceil(grid.rows / (stretches_a_function * len(grid.basis)))

        arriving = rows[self._latest : self._earliest : self.length]
        difference = functions[arriving - shifts] - functions[arriving]
        identity = torch.eye(len(grid.basis), device=rows.device)
        self.to_arrival = (identity + torch.linalg.pinv(functions[arriving]) @ difference).to(grid.basis)
        self.to_sending = torch.linalg.inv_ex(self.to_arrival).inverse

        self.seam = torch.cat([rows[: self._latest], rows[self._earliest :]])
        self.at_seam = (functions[(self.seam - shifts) % grid.rows].to(grid.basis) @ self.to_sending).mT

        by_stretch = self.in_stretches(grid.basis)
        lengths = self.in_stretches(torch.ones_like(grid.basis[:1])).sum(-1, keepdim=True)
        self.products = by_stretch.conj() @ by_stretch.mT / lengths

    def in_stretches(self, values: Tensor) -> Tensor:
        """``(..., signal, rows)`` as ``(..., stretch, signal, row)``."""
        inside = values[..., self._latest : self._earliest]
        padded = torch.nn.functional.pad(inside, (0, -inside.shape[-1] % self.length))
        return rearrange(padded, "... signal (stretch row) -> ... stretch signal row", row=self.length)


def _clock_of(model: SignalModel) -> _Clock:
    stretches = _STRETCHES_BESIDE_A_GUARD if model.has_guard else _STRETCHES_A_FUNCTION
    return model.transmitter._memo.get(("clock", model.grid.key, stretches), [], lambda: _Clock(model.grid, stretches))


class Moments(NamedTuple):
    """Of a posterior: its mean, and its covariance summed over the functions or over the delays."""

    mean: Tensor
    over_delays: Tensor
    over_time: Tensor


@dataclass(frozen=True)
class Evidence:
    """What a batch of frames says of their channels, whose coefficients are ``(frame, delay, function)``.

    Attributes:
        model: What the receiver knows of the link.
        weighted: The waveform at each delay, over the noise's deviation, ``(frame, delay, rows)``.
        last: a, the last estimate.
        correlation: Φᴴ W (r - Φ a).
    """

    model: SignalModel
    weighted: Tensor
    last: Tensor
    correlation: Tensor

    @classmethod
    def of(cls, model: SignalModel, fit: Fit, waveforms: list[Tensor], noise: Tensor, tuning: Tuning) -> "Evidence":
        """The arguments are those of `ChannelPrior._refit`."""
        assert fit.residual is not None
        clock = _clock_of(model)
        weighted = model.grid.delayed(waveforms) * noise.rsqrt()[:, None]
        last = _by_delay(clock.to_arrival, fit.coefficients)
        correlation = _by_delay(clock.to_sending.mH, correlate(model.grid, fit.residual / noise, waveforms))
        return cls(model, weighted, last * tuning.retention, correlation * tuning.step_size)

    def posterior(self, delay_modes: Tensor, covariance: Tensor) -> tuple[Tensor, Tensor]:
        """The mean of a, and the variance of its error, under a Gaussian prior.

        The channel is a = (U ⊗ I) c, where c has the covariance C. With Γ and h in the same terms,

            Σ = (I + C Γ)⁻¹ C,    mean of c = Σ h

        Args:
            delay_modes: U, ``(delay, mode)``, with orthonormal columns.
            covariance: C, ``(mode × function, mode × function)``, or one such matrix for each frame.
        """
        moments = self._moments(delay_modes, covariance)
        return moments.mean, self._error(moments)

    def _by_sending(self, coefficients: Tensor) -> Tensor:
        """The same channel in the grid's own terms."""
        return _by_delay(_clock_of(self.model).to_sending, coefficients)

    def _error(self, moments: Moments) -> Tensor:
        return (moments.over_delays * self.model.grid.overlap.mT).sum((1, 2)).real.clamp_min(0)

    def _moments(self, delay_modes: Tensor, covariance: Tensor) -> Moments:
        modes = delay_modes.to(self.last)
        gram = self._gram(modes)
        matched = gram @ _as_column(modes.mH @ self.last) + _as_column(modes.mH @ self.correlation)
        left = _left(covariance.to(gram), gram)
        shape = len(gram), modes.shape[1], self.last.shape[2]
        mean = (left @ matched).view(shape).to(modes)
        left = left.reshape(*shape, *shape[1:])
        over_modes = einsum(left, "frame m f n f -> frame m n").to(modes)
        return Moments(modes @ mean, modes @ over_modes @ modes.mH, einsum(left, "frame m f m g -> frame f g"))

    def _separable_moments(self, delay_modes: Tensor, powers: Tensor, over_time: Tensor) -> Moments:
        """For C = diag(powers) ⊗ over_time, on a frame so long that it averages its waveform's correlation G out.

        Then Γ = G ⊗ I, and each eigenvector of ``over_time`` is a small problem of its own.
        """
        modes = delay_modes.to(self.last)
        time_powers, time_modes = torch.linalg.eigh(over_time.to(modes.device))
        by_mode = modes.T @ self.weighted
        gram = (by_mode.conj() @ by_mode.mT).to(time_modes)
        matched = gram @ (modes.mH @ self.last).to(gram) + (modes.mH @ self.correlation).to(gram)
        left = _left(torch.diag_embed(time_powers[:, None] * powers.to(gram)), gram[:, None])
        mean = einsum(left, matched @ time_modes.conj(), "frame f m n, frame n f -> frame m f") @ time_modes.T
        over_time = (time_modes * einsum(left, "frame f m m -> frame f")[:, None]) @ time_modes.mH
        return Moments(modes @ mean.to(modes), modes @ left.sum(1).to(modes) @ modes.mH, over_time)

    def _gram(self, modes: Tensor) -> Tensor:
        """Γ for the coefficients of these modes, in double precision."""
        clock = _clock_of(self.model)
        by_mode = clock.in_stretches(modes.T @ self.weighted)
        inside = einsum(by_mode.conj() @ by_mode.mT, clock.products, "frame s m n, s f g -> frame m f n g")
        at_seam = self.weighted[:, :, None, clock.seam] * clock.at_seam
        columns = einsum(modes, at_seam, "delay m, frame delay f row -> frame m f row").flatten(1, 2)
        gram = (inside.flatten(3).flatten(1, 2) + columns.conj() @ columns.mT).to(torch.complex128)
        mean_diagonal = gram.diagonal(0, 1, 2).real.mean(1)[:, None, None]
        return gram + _RIDGE * mean_diagonal * torch.eye(gram.shape[1], device=gram.device)


def _left(covariance: Tensor, gram: Tensor) -> Tensor:
    """Σ, the covariance that the samples leave."""
    product = covariance @ gram
    identity = torch.eye(gram.shape[-1], device=gram.device)
    return torch.linalg.solve_ex(identity + product, covariance.expand_as(product)).result


def _by_delay(matrices: Tensor, coefficients: Tensor) -> Tensor:
    return einsum(matrices, coefficients, "delay f g, frame delay g -> frame delay f")


def _as_column(coefficients: Tensor) -> Tensor:
    return coefficients.flatten(1)[..., None].to(torch.complex128)
