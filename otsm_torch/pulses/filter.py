"""The second kind of pulse: a filter, which sends each sample as a pulse of its own."""

import functools
import math

import numpy as np
import torch
from einops import rearrange
from torch import Tensor

from ..support.arithmetic import phasor, power
from ..support.errors import SettingError, check_count
from ..support.memo import Memo, bytes_of
from .base import JUST_AFTER, Loading, Pulse, Shaper, lag_table_to_pulses, lags, midpoints
from .layout import Slot

LONGEST_SPAN = 128
_TABLE_STEPS = 256  # For each sample, in the table of the matched filter's output.
_MOST_INTERFERENCE = 0.01  # Between the samples after the matched filter, for a receiver of rate 1.
_FREQUENCIES_AT_ONCE = 4096


class Filter(Pulse):
    r"""A real transmit filter $g$. A subclass gives its span, and defines `impulse_response`.

    $$s(t) = \sum_q s[q] \, g(t - q)$$

    The link scales $g$ to unit energy. Its pulses may interfere with each other: with ``Sampler(rate=2)`` the detector
    undoes that. A receiver of one sample a symbol applies the matched filter first, and needs pulses that hardly
    interfere.

    Example:
        >>> class Triangle(Filter):
        ...     def impulse_response(self, time):
        ...         return 1 - time.abs()
        >>> f"{oobe_db(Link(window=Triangle(span=2))):.1f} dB"
        '-18.8 dB'

    Args:
        span: Its length in samples, an even number.
    """

    _IDLE_SETTINGS = "normalize", "sampling"

    def __init__(self, span: int = 16) -> None:
        super().__init__()
        self.span = check_count("window.span", span, 2, LONGEST_SPAN)
        if span % 2:
            raise SettingError(f"window.span must be even, got {span}: try {span + 1}")
        self._memo = Memo()

    def impulse_response(self, time: Tensor) -> Tensor:
        """The amplitude, on any scale, at times from -span/2 to span/2 samples. Both are float64."""
        raise SettingError(f"link.window {type(self).__name__} must define impulse_response(time)")

    def pulse(self, time: Tensor, matched: bool = False) -> Tensor:
        """The pulse of unit energy at times in samples; or, if ``matched``, what the receive filter makes of it."""
        if matched:
            return self._autocorrelation(time)
        half = self.span / 2
        amplitude = self._checked_response(time.double().clamp(-half, half)) * self._unit_scale(time.device)
        return (amplitude * (time.abs() <= half)).to(time)

    def taps(self, oversampling: int) -> Tensor:
        """``span * oversampling + 1`` values of the pulse, in float64. Their mean square is 1 over the span."""
        count = self.span * check_count("oversampling", oversampling) + 1
        time = torch.linspace(-self.span / 2, self.span / 2, count, dtype=torch.float64, device=self._device)
        taps = self.pulse(time)
        return taps * (oversampling / torch.trapezoid(taps.square())).sqrt()

    def overlap_in(self, slot: Slot) -> int:
        return 0

    def _on_grid(self, u: Tensor, slot: Slot) -> Tensor:
        """After the matched filter every sample arrives whole, as under a rectangular window."""
        return torch.ones_like(u)

    def _shaper(self, loading: Loading) -> Shaper:
        return FilterShaper(self, loading)

    @property
    def _device(self) -> torch.device:
        return next((weight.device for weight in self.parameters()), torch.device("cpu"))

    def _checked_response(self, time: Tensor) -> Tensor:
        amplitude = self.impulse_response(time)
        if not (isinstance(amplitude, Tensor) and amplitude.shape == time.shape and not amplitude.is_complex()):
            raise SettingError(f"window {type(self).__name__} must return a real torch tensor in the shape of time")
        return amplitude

    def _unit_scale(self, device: torch.device) -> Tensor:
        def work_out() -> Tensor:
            time, weights = gauss_nodes(self.span, 24, device)
            return (self._checked_response(time).square() @ weights).rsqrt()

        return self._memo.get(("scale", device), [self], work_out)

    def _transform(self, frequency: Tensor) -> Tensor:
        """G(f) = ∫ g(t) exp(-j2πft) dt, in complex128."""
        highest = 8 if frequency.is_meta else math.ceil(float(frequency.abs().max()))
        time, weights = gauss_nodes(self.span, 20 + 4 * highest, frequency.device)
        terms = self.pulse(time) * weights + 0j
        parts = frequency.double().flatten().split(_FREQUENCIES_AT_ONCE)
        transform = torch.cat([phasor(-math.tau * part[:, None] * time) @ terms for part in parts])
        return transform.view(frequency.shape)

    def _within(self, edge: float, device: torch.device) -> Tensor:
        """The share of its energy that lies less than ``edge`` bandwidths from the centre."""

        def work_out() -> Tensor:
            nodes, weights = gauss_legendre(32 + math.ceil(4 * self.span * edge), device)
            return power(self._transform(nodes * edge)) @ weights * 2 * edge

        return self._memo.get(("within", edge, device), [self], work_out)

    def _autocorrelation(self, time: Tensor) -> Tensor:
        """∫ g(u) g(u - t) du, along straight lines through a fine table."""
        table = self._memo.get("autocorrelation", [self], self._autocorrelation_table).to(time)
        place = (time.clamp(-self.span, self.span) + self.span) * _TABLE_STEPS
        below = place.detach().long().clamp_max(len(table) - 2)
        return torch.lerp(table[below], table[below + 1], place - below)

    def _autocorrelation_table(self) -> Tensor:
        taps = self.pulse(midpoints(self.span, _TABLE_STEPS, self._device))
        by_lag = torch.fft.irfft(power(torch.fft.rfft(taps, 2 * len(taps))))
        # The lags run from -span to span. At both ends the pulses do not overlap, so the value is 0.
        return torch.cat([by_lag[len(taps) :], by_lag[: len(taps) + 1]]) / _TABLE_STEPS

    def _needs_oversampling(self) -> bool:
        """Whether the matched filter leaves interference between the samples, or may come to as the pulse learns."""
        if list(self.parameters()):
            return True
        others = self._autocorrelation(torch.arange(1, self.span + 1, dtype=torch.float64, device="cpu"))
        return bool(2 * others.square().sum() > _MOST_INTERFERENCE)


class FilterShaper(Shaper):
    """Each value is a block of its own, so the channel's matrix is a narrow band at any size of frame."""

    block = 1
    step = 1
    centre = 0.0
    has_receive_filter = True
    has_real_pulses = True

    def __init__(self, pulse: Filter, loading: Loading) -> None:
        super().__init__(loading)
        self._filter = pulse
        self._boost = loading.layout.body_power**0.5

    @property
    def needs_oversampling(self) -> bool:  # type: ignore[override]
        return self._filter._needs_oversampling()

    @property
    def multiplications(self) -> float:
        """``span`` real taps for each of two complex values."""
        return 4.0 * self._filter.span

    def extent(self, matched: bool) -> tuple[float, float]:
        reach = self._filter.span if matched else self._filter.span / 2
        return -reach, reach

    def pulses(self, time: Tensor, rate: int, weights: Tensor, count: int) -> Tensor:
        steps = time.shape[-1]
        table = self._filter.pulse(time[..., :1] + lags(count, steps, rate, time.device), matched=rate == 1)
        return lag_table_to_pulses((self._boost * table).to(weights), steps, rate) * weights[..., None, :]

    def waveform(self, slots: Tensor, oversampling: int) -> Tensor:
        """The polyphase form: s(q + k/oversampling) = Σⱼ s[q - j] g(j + k/oversampling)."""
        values = self.layout.with_guard(slots.flatten(-2))
        half = self._filter.span // 2
        around = torch.arange(-half, self.layout.length + half, device=slots.device) % self.layout.length
        parts = torch.stack([values.real, values.imag])[..., around]
        neighbours = parts.unfold(-1, 2 * half + 1, 1)
        real, imaginary = neighbours @ self._polyphase_taps(oversampling).to(parts)
        return rearrange(torch.complex(real, imaginary), "... sample phase -> ... (sample phase)")

    def receive_filter(self, frequency: Tensor) -> Tensor:
        # An FFT's grid comes again with every batch.
        name = "matched", len(frequency), frequency.device, bytes_of(frequency)
        matched = self._filter._memo.get(name, [self._filter], lambda: self._filter._transform(frequency).conj())
        return matched.resolve_conj()

    def outline(self, steps_a_sample: int) -> tuple[Tensor, Tensor]:
        time = midpoints(self._filter.span, steps_a_sample, self.loading.device)
        return time, self._filter.pulse(time)

    def power_within(self, edges: list[float], row_powers: Tensor) -> tuple[list[Tensor], Tensor]:
        return [self._filter._within(edge, self.loading.device) for edge in edges], row_powers.mean()

    def density(self, frequency: Tensor, row_powers: Tensor) -> Tensor:
        return power(self._filter._transform(frequency))

    def _polyphase_taps(self, oversampling: int) -> Tensor:
        """``(neighbour, phase)``, from the earliest neighbour to the latest."""
        half = self._filter.span // 2
        whole = torch.arange(half, -half - 1, -1, dtype=torch.float64, device=self.loading.device)
        time = whole[:, None] + torch.arange(oversampling).to(whole) / oversampling
        # The pulse may jump at its ends. As under a window, a stream is sampled just after that, and a ring amid it.
        if self.layout.is_cyclic:
            return self._filter.pulse(time) * torch.where(time.abs() == half, 0.5, 1.0)
        return self._boost * self._filter.pulse(time + JUST_AFTER)


def gauss_legendre(count: int, device: torch.device | str) -> tuple[Tensor, Tensor]:
    """Nodes on 0 to 1, and weights that sum to 1."""
    nodes, weights = _legendre_table(count)
    return torch.tensor((nodes + 1) / 2, device=device), torch.tensor(weights / 2, device=device)


def gauss_nodes(span: int, nodes_a_sample: int, device: torch.device | str) -> tuple[Tensor, Tensor]:
    """Times and weights for an integral over a pulse, with one Gauss-Legendre panel for each sample."""
    nodes, weights = gauss_legendre(nodes_a_sample, device)
    starts = torch.arange(span, dtype=torch.float64, device=device) - span / 2
    return (starts[:, None] + nodes).flatten(), weights.repeat(span)


_legendre_table = functools.cache(np.polynomial.legendre.leggauss)
