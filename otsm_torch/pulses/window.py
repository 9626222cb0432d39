"""The first kind of pulse: a window over each slot, as in eq. 2, and its samples, the matrix G of eq. 3."""

import math

import torch
from einops import rearrange
from torch import Tensor
from torch.nn.functional import pad

from ..kernels.cyclic import Cyclic
from ..support.arithmetic import phasor
from ..support.errors import SettingError
from .base import JUST_AFTER, Loading, Pulse, Shaper, lag_table_to_pulses, lags, midpoints
from .layout import Slot
from .quadrature import Quadrature

_ZERO = 1e-12  # Blackman's formula gives -1e-17 where it means 0.
# At a jump a window has its middle value, but for the two samplings that put a sample instant there.
_AT_EDGE = {"midpoint": 0.5, "endpoints": 1.0, "interior": 0.0}


class Window(Pulse):
    """A real, continuous transmit window. A subclass defines ``forward(u)``, its shape on 0 ≤ u ≤ 1.

    A window whose shape depends on the size of the slot overrides `shape` instead.

    Example:
        >>> class Welch(Window):
        ...     def forward(self, u):
        ...         return 4 * u * (1 - u)
        >>> f"{oobe_db(Link(window=Welch())):.1f} dB"
        '-37.3 dB'

    Attributes:
        overlap: R, the samples by which the window outlasts its slot. Half reach into each neighbour.
    """

    _FILLS_SLOT = True
    overlap: int = 0

    def overlap_in(self, slot: Slot) -> int:
        """R in that slot. It is `overlap`, but for a window whose length is set in samples."""
        return self.overlap

    def shape(self, u: Tensor, slot: Slot) -> Tensor:
        """The amplitude at ``u``, the share of the window's duration gone by. Both are float64."""
        return self(u)

    def _on_grid(self, u: Tensor, slot: Slot) -> Tensor:
        return self.shape(u, slot)

    def _shaper(self, loading: Loading) -> Shaper:
        return WindowShaper(self, loading)


class WindowShaper(Shaper):
    r"""Eq. 2. Slot n holds M subcarriers $X_n[k]$, the DFT of its values, and lasts T samples:

    $$s(t) = \sum_n w(t - nT) \, \frac{1}{\sqrt{M}} \sum_k X_n[k] \, e^{j 2\pi k (t - nT) / M}$$

    The subcarriers are numbered from -(M // 2), so the band lies around zero.
    """

    def __init__(self, window: Window, loading: Loading) -> None:
        super().__init__(loading)
        self._window = window
        self._grid = GridWindow(window, loading)
        self._middle = (self.slot.length - 1) / 2
        size = self.slot.delay_bins
        self.block = size
        self.step = self.slot.length
        self.centre = ((size - 1) / 2 - size // 2) / size

    @property
    def multiplications(self) -> float:
        """An FFT, a phasor and an inverse FFT for the values between the samples, and then the window."""
        size = self.slot.delay_bins
        each_transform = 2 * math.log2(size)
        return 2 * each_transform + 4 + 4 * self.duration / size

    def extent(self, matched: bool) -> tuple[float, float]:
        half = self._grid.duration / 2
        return self._middle - half, self._middle + half

    def pulses(self, time: Tensor, rate: int, weights: Tensor, count: int) -> Tensor:
        """Value m sends w(t) (1/M) Σₖ exp(j2πk(t - m)/M): the window times a Dirichlet kernel."""
        size = self.slot.delay_bins
        steps = time.shape[-1]
        subcarriers = torch.arange(size, dtype=torch.float64, device=time.device) - size // 2
        speeds = math.tau / size * subcarriers
        at_start = phasor((time[..., :1] - self.slot.cyclic_prefix) * speeds)
        by_lag = phasor(speeds[:, None] * lags(count, steps, rate, time.device)) / size
        kernel = at_start.to(weights) @ by_lag.to(weights)
        window = self._grid.amplitude(time - self._middle).to(weights.real)
        return lag_table_to_pulses(kernel, steps, rate) * (weights * window)[..., None, :]

    def waveform(self, slots: Tensor, oversampling: int) -> Tensor:
        if self.layout.is_cyclic:
            return self._around_the_ring(slots, oversampling)
        # A silent slot at each end takes the tails, so that nothing wraps.
        waveform = self._around_the_ring(pad(slots, (0, 0, 1, 1)), oversampling)
        lead = self.layout.lead - self.slot.length
        trail = self.layout.trail - self.slot.length
        return pad(waveform, (lead * oversampling, trail * oversampling))

    def outline(self, steps_a_sample: int) -> tuple[Tensor, Tensor]:
        time = midpoints(self._grid.duration, steps_a_sample, self.loading.device)
        return time, self._grid.amplitude(time)

    def power_within(self, edges: list[float], row_powers: Tensor) -> tuple[list[Tensor], Tensor]:
        quadrature, window = self._sampled(row_powers, panels_a_sample=max(4, 2 * math.ceil(max(edges, default=0))))
        total = quadrature.total(window)[0, 0]
        shares = [quadrature.within(window, edge)[0, 0] / total for edge in edges]
        slot_energy = total / self.slot.delay_bins * self._grid.scale() ** 2
        return shares, slot_energy * self.layout.slots / self.layout.length

    def density(self, frequency: Tensor, row_powers: Tensor) -> Tensor:
        reach = round(float(frequency[-1]) * self.slot.delay_bins)
        resolution = (len(frequency) - 1) // (2 * reach)
        quadrature, window = self._sampled(row_powers, panels_a_sample=2 * math.ceil(reach / self.slot.delay_bins))
        return quadrature.density(window[0], reach, resolution) / quadrature.total(window)[0, 0]

    def _sampled(self, row_powers: Tensor, panels_a_sample: int) -> tuple[Quadrature, Tensor]:
        quadrature = Quadrature(self.slot, self._grid.overlap, self.loading.device, panels_a_sample, row_powers)
        return quadrature, self._window.shape(quadrature.u, self.slot)[None]

    def _around_the_ring(self, slots: Tensor, oversampling: int) -> Tensor:
        """Each slot's time holds its own part, and the tails of the slots before and after it."""
        period = self._interpolated(slots, oversampling)
        length = self.slot.length * oversampling
        steps = torch.arange(-length, 2 * length, device=slots.device)
        time = steps.double() / oversampling - self._middle
        window = self._grid.amplitude(time + self._past_a_jump()).to(period.real)
        places = (steps - self.slot.cyclic_prefix * oversampling) % period.shape[-1]
        total = period.new_zeros(())
        for shift, part, where in zip((-1, 0, 1), window.chunk(3), places.chunk(3), strict=True):
            total = total + (part * period[..., where]).roll(shift, -2)
        return rearrange(total, "... slot step -> ... (slot step)")

    def _past_a_jump(self) -> float:
        """A stream is sampled just after any jump, unless that lies on a sample instant.

        The middle of a jump would round it off, and hide up to 2 dB of a Hamming window's OOBE at 8 values a sample.
        """
        is_on_an_instant = (self._grid.duration - self.slot.length) % 2
        return 0.0 if self.layout.is_cyclic or is_on_an_instant else JUST_AFTER

    def _interpolated(self, slots: Tensor, oversampling: int) -> Tensor:
        """One period of each slot's subcarriers, before the window."""
        size = self.slot.delay_bins
        subcarriers = torch.fft.fft(slots, norm="ortho")
        positive, negative = subcarriers.tensor_split([(size + 1) // 2], -1)
        unused = subcarriers.new_zeros(*subcarriers.shape[:-1], size * (oversampling - 1))
        return torch.fft.ifft(torch.cat([positive, unused, negative], -1), norm="forward") / size**0.5


class GridWindow:
    """Any pulse as a window over one slot. Time is in samples from the slot's centre, and results are in float64.

    Attributes:
        overlap: R.
        duration: How long the window lasts, in samples.
    """

    def __init__(self, pulse: Pulse, loading: Loading) -> None:
        self._pulse = pulse
        self._loading = loading
        self._slot = loading.layout.slot
        self.overlap = pulse.overlap_in(self._slot)
        self.duration = self._slot.duration(self.overlap)

    def instants(self) -> Tensor:
        """The slot's M sample instants or, if the window overlaps, the 2M around it."""
        size = self._slot.length
        first = -(size // 2) if self.overlap else 0
        count = 2 * size if self.overlap else size
        numbers = torch.arange(first, first + count, dtype=torch.float64, device=self._loading.device)
        return numbers - (size - 1) / 2

    def samples(self) -> Tensor:
        """The window at its `instants`."""
        samples = self._unscaled_samples()
        return samples * self._scale(samples)

    def amplitude(self, time: Tensor) -> Tensor:
        """The continuous window, scaled as its samples are."""
        return self._unscaled(time) * self.scale()

    def scale(self) -> Tensor | float:
        """The factor on the window's formula that sets the power."""
        return self._scale(self._unscaled_samples())

    def matrix(self, dtype: torch.dtype) -> Cyclic:
        """The window over a whole frame: one diagonal, or two that lie M apart if it overlaps."""
        layout = self._loading.layout
        samples = self.samples().to(dtype)
        if not self.overlap:
            return Cyclic(layout.with_guard(samples.repeat(layout.slots))[None], (0,))
        size = self._slot.length
        halves = layout.with_guard(samples.view(2, size).repeat(1, layout.slots))
        return Cyclic(halves.roll(-(size // 2), -1), (0, size))

    def _unscaled(self, time: Tensor) -> Tensor:
        beyond = time.abs() - self.duration / 2
        inside = (beyond < -1e-9) + _AT_EDGE[self._slot.sampling] * (beyond.abs() <= 1e-9)
        u = (time / self.duration + 0.5).clamp(0, 1)
        shape = self._pulse._on_grid(u, self._slot)
        if not (isinstance(shape, Tensor) and shape.shape == time.shape and not shape.is_complex()):
            raise SettingError(f"window {type(self._pulse).__name__} must return a real torch tensor in the shape of u")
        return shape * inside

    def _unscaled_samples(self) -> Tensor:
        time = self.instants()
        samples = self._unscaled(time)
        is_zero = (samples.abs() <= _ZERO * samples.abs().max()) & samples.isfinite()
        is_padding = time > time[-1] - self._slot.zero_padding
        return samples * ~(is_zero | is_padding)

    def _scale(self, samples: Tensor) -> Tensor | float:
        loading = self._loading
        boost = loading.layout.body_power**0.5
        if loading.normalize == "peak":
            return boost
        row_energy = self._row_energy(samples)
        energy = row_energy.sum()
        if loading.row_powers is not None:
            energy = row_energy[: self._slot.data_rows] @ row_energy.new_tensor(loading.row_powers)
        if loading.continuous and self._pulse._FILLS_SLOT:
            energy = energy * self._continuous_energy() / row_energy.sum()
        return boost * (energy / (self._slot.length - self._slot.zero_padding)).rsqrt()

    def _row_energy(self, samples: Tensor) -> Tensor:
        """What one value of each delay row sends at the sample instants."""
        layout = self._loading.layout
        size = self._slot.length
        copies = samples.view(-1, size).roll(-(size // 2) if self.overlap else 0, -1)
        if layout.slots == 1 and layout.is_cyclic:  # A tail meets its own head, and their amplitudes add.
            return copies.sum(0).square()
        return copies.square().sum(0)

    def _continuous_energy(self) -> Tensor:
        quadrature = Quadrature(self._slot, self.overlap, self._loading.device)
        window = self._pulse._on_grid(quadrature.u, self._slot)
        return quadrature.total(window[None])[0, 0] / self._slot.delay_bins
