"""The oscillator's phase noise. Drawing it is apart from applying it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Generator, Tensor

from ..support.arithmetic import phasor
from ..support.errors import SettingError, check_choice, check_number, warn
from ..support.idle import warn_if_changed
from ..support.precision import RealModule
from ..support.seeding import complex_normal, fork

_FRAMES_A_DRAW = 4  # A frame is cut from a cyclic draw this much longer.


class _PoleZeroModel(NamedTuple):
    """The density S(f) = S0 Π(1 + (f/f_z)^α_z) / Π(1 + (f/f_p)^α_p). Each zero and pole is (f in Hz, α)."""

    carrier_hz: float
    level_dbc: float
    zeros: list[tuple[float, float]]
    poles: list[tuple[float, float]]


# These are taken from other people's code and papers on 3GPP's models.
_MODELS = {
    "A": _PoleZeroModel(
        carrier_hz=30e9,
        level_dbc=-79.4,
        zeros=[(1.8e6, 2.0), (2.2e6, 2.0), (40e6, 2.0)],
        poles=[(0.1e6, 2.0), (0.2e6, 2.0), (8e6, 2.0)],
    ),
    "B": _PoleZeroModel(
        carrier_hz=60e9,
        level_dbc=-70.0,
        zeros=[(0.02e6, 2.0), (6e6, 2.0), (10e6, 2.0)],
        poles=[(0.005e6, 2.0), (0.4e6, 2.0), (0.6e6, 2.0)],
    ),
    "C": _PoleZeroModel(
        carrier_hz=29.55e9,
        level_dbc=32.0,
        zeros=[(3e3, 2.37), (550e3, 2.7), (280e6, 2.53)],
        poles=[(1.0, 3.3), (1.6e6, 3.3), (30e6, 1.0)],
    ),
}


class PhaseNoise(RealModule):
    """Wiener phase noise, eq. 7: θ(q) = θ(q - 1) + N(0, σ²), with θ(0) uniform.

    Example:
        >>> PhaseNoise(0.3).sample((4, 256), torch.Generator()).shape  # Radians: (frames, samples)
        torch.Size([4, 256])

    Args:
        variance_deg2: σ², in square degrees a sample.
    """

    def __init__(self, variance_deg2: float = 0.3) -> None:
        super().__init__()
        self.variance_rad2 = check_number("phase_noise_deg2", variance_deg2, 0, 1e6) * math.radians(1) ** 2

    def sample(self, shape: Sequence[int], generator: Generator) -> Tensor:
        """θ in radians, with time last."""
        steps = torch.randn(*shape, generator=generator, device=generator.device).mul_(self.variance_rad2**0.5)
        steps[..., 0].uniform_(0, math.tau, generator=generator)
        return steps.cumsum(-1)

    def forward(self, samples: Tensor, phase: Tensor) -> Tensor:
        """exp(jθ) times the samples. Both are ``(..., samples)``."""
        return samples * phasor(phase)


class Oscillator(RealModule):
    """Phase noise with a stated density, in place of the Wiener process of ``link.phase_noise_deg2``.

    The phase trackers take it for the Wiener process that drifts as far, on average over lags up to a frame.

    Example:
        >>> Oscillator(offsets_hz=[1e3, 1e5], levels_dbc=[-80, -120]).density_dbc([1e4])
        array([-100.])

    Args:
        model: ``A``, ``B`` or ``C``: a set of poles and zeros, for 30, 60 and 29.55 GHz.
        sample_rate_hz: The link's: ``delay_bins`` times the subcarrier spacing.
        carrier_hz: The density rises by 20 log₁₀ of its ratio to the one that the model or the table is for. By default
            it is that one.
        offsets_hz: In place of a model, a datasheet's table: its offsets, rising.
        levels_dbc: Its levels in dBc/Hz. The density is straight between them on a logarithmic axis, and level beyond.
        table_carrier_hz: The carrier that the table is for.
    """

    def __init__(
        self,
        model: str = "A",
        sample_rate_hz: float = 3e5,
        carrier_hz: float | None = None,
        offsets_hz: list[float] | None = None,
        levels_dbc: list[float] | None = None,
        table_carrier_hz: float | None = None,
    ) -> None:
        super().__init__()
        self.model = check_choice("oscillator.model", model, _MODELS)
        self.sample_rate_hz = check_number("oscillator.sample_rate_hz", sample_rate_hz, 1, 1e12)
        if self.sample_rate_hz < 1e3:
            warn(f"oscillator.sample_rate_hz is in Hz, and {self.sample_rate_hz:g} is very low: 3.84 MHz is 3.84e6")

        self._table = None
        if offsets_hz is None and levels_dbc is None:
            warn_if_changed(Oscillator, "oscillator.", "without a table", table_carrier_hz=table_carrier_hz)
            self._raised_db = _rise_db(carrier_hz, _MODELS[self.model].carrier_hz)
        else:
            warn_if_changed(Oscillator, "oscillator.", "beside a table", model=self.model)
            self._table = _checked_table(offsets_hz, levels_dbc)
            if (carrier_hz is None) != (table_carrier_hz is None):
                raise SettingError(
                    "to move a table to another carrier, give both oscillator.carrier_hz and table_carrier_hz"
                )
            self._raised_db = _rise_db(carrier_hz, table_carrier_hz)

    def density_dbc(self, offsets_hz: Sequence[float] | NDArray) -> NDArray:
        """One sideband's density in dBc/Hz. It is also the two-sided density of the phase, in rad²/Hz."""
        offsets = np.asarray(offsets_hz, float)
        if self._table is not None:
            table_offsets, table_levels = self._table
            return np.interp(np.log(offsets), np.log(table_offsets), table_levels) + self._raised_db
        model = _MODELS[self.model]
        level_dbc = model.level_dbc + _corners_db(offsets, model.zeros) - _corners_db(offsets, model.poles)
        return np.asarray(level_dbc + self._raised_db)


def _corners_db(offsets_hz: NDArray, corners: list[tuple[float, float]]) -> NDArray:
    """Π(1 + (f/corner)^order), in dB."""
    factors_db = [10 * np.log10(1 + (offsets_hz / corner_hz) ** order) for corner_hz, order in corners]
    return np.sum(factors_db, axis=0)


def _rise_db(carrier_hz: float | None, reference_hz: float | None) -> float:
    """Multiplying an oscillator's frequency multiplies its phase too."""
    if carrier_hz is None or reference_hz is None:
        return 0.0
    carrier_hz = check_number("oscillator.carrier_hz", carrier_hz, 1e3, 1e13)
    reference_hz = check_number("oscillator.table_carrier_hz", reference_hz, 1e3, 1e13)
    if not 1e-5 < carrier_hz / reference_hz < 1e5:
        warn(f"oscillator.carrier_hz is {carrier_hz:g}, and the density is for {reference_hz:g}: give carriers in Hz")
    return 20 * math.log10(carrier_hz / reference_hz)


def _checked_table(offsets_hz: list[float] | None, levels_dbc: list[float] | None) -> tuple[list[float], list[float]]:
    if offsets_hz is None or levels_dbc is None or not len(offsets_hz) == len(levels_dbc) > 0:
        raise SettingError(
            "oscillator.offsets_hz and oscillator.levels_dbc need one entry a row: give both, of equal length"
        )
    offsets = [check_number("oscillator.offsets_hz", offset, 1e-6) for offset in offsets_hz]
    if offsets != sorted(set(offsets)):
        raise SettingError("oscillator.offsets_hz must rise: put the table's rows in order")
    levels = [
        check_number("oscillator.levels_dbc, which are mostly negative,", level, -250, 40) for level in levels_dbc
    ]
    return offsets, levels


class ShapedPhaseNoise(PhaseNoise):
    """Draws an `Oscillator`'s phase at a link's own rate, for frames of ``length`` received samples.

    The phase is a sum of spectral lines with Gaussian amplitudes, and a random slope. With v_k the variance of the line
    at the frequency f_k, in cycles a sample, its mean square change over a lag of n samples is

        D(n) = Σ_k 4 v_k (1 - cos 2π f_k n) + n² var(slope).

    A Wiener process has D(n) = σ² n. So ``variance_rad2`` is the geometric mean of D(n)/n over lags up to a frame.
    """

    def __init__(self, oscillator: Oscillator, rate: int, length: int) -> None:
        super().__init__(0)

        def density(offsets_hz: NDArray) -> NDArray:
            return 10 ** (oscillator.density_dbc(offsets_hz) / 10)

        rate_hz = oscillator.sample_rate_hz * rate
        period = _FRAMES_A_DRAW * length
        spacing_hz = rate_hz / period
        lines = np.arange(1, period // 2 + 1)
        line_variances = density(lines * spacing_hz) * spacing_hz
        self._deviations = np.sqrt(np.concatenate([[0], line_variances]))

        # What is slower than the draw's first line looks like a steady drift within one frame.
        slow_hz = np.geomspace(spacing_hz / 2e4, spacing_hz / 2, 200)
        slope_density = density(slow_hz) * (math.tau * slow_hz / rate_hz) ** 2
        self._slope_variance = float(2 * np.trapezoid(slope_density, slow_hz))

        lags = np.unique(np.geomspace(1, length, 16).round())
        from_lines = 4 * (1 - np.cos(math.tau / period * lags[:, None] * lines)) @ line_variances
        mean_square_change = from_lines + self._slope_variance * lags**2
        self.variance_rad2 = float(np.exp(np.log(mean_square_change / lags).mean()))

    def sample(self, shape: Sequence[int], generator: Generator) -> Tensor:
        *batch, length = shape
        start = super().sample(shape, generator)[..., :1]
        own = fork(generator, 2)
        lines = complex_normal((*batch, len(self._deviations)), own) * torch.tensor(self._deviations).to(start)
        phase = torch.fft.irfft(lines, norm="forward")[..., :length]
        slope = self._slope_variance**0.5 * torch.randn(start.shape, generator=own, device=own.device)
        return start + phase - phase[..., :1] + slope * torch.arange(length, device=own.device)


def phase_noise_of(variance_deg2: float, oscillator: Oscillator | None, rate: int, samples: int) -> PhaseNoise:
    """The stage that a link's two settings mean. It keeps its variance for each unit of time at any rate."""
    if oscillator is not None:
        return ShapedPhaseNoise(oscillator, rate, rate * samples)
    return PhaseNoise(check_number("phase_noise_deg2", variance_deg2, 0, 1e6) / rate)
