"""Power amplifiers without memory. Each turns an amplitude a into an amplitude and a phase."""

import math

import numpy as np
import torch
from scipy.interpolate import PchipInterpolator
from torch import Tensor, nn

from ..support.arithmetic import phasor, power
from ..support.errors import SettingError, check_count, check_flag, check_number, warn
from ..support.precision import RealModule
from .amplifier_file import read_amplifier

_DB_A_STEP = 4.0  # For a step of 1 in a learned back-off, so that the window's learning rate suits it too.
# A gallium nitride amplifier at 2.1 GHz, after 3GPP TR 38.803.
_GAN = 0.999952 - 0.00981788j, -0.0618171 + 0.118845j, -1.69917 - 0.464933j, 3.27962 + 0.829737j, -1.80821 - 0.454331j
_PHASE_SCALE_RAD = -345.0  # The modified Rapp model's A, as it is usually quoted.


class Amplifier(RealModule):
    """The base of every amplifier. A subclass defines `gain`, and sets the two amplitudes at which it saturates.

    Example:
        >>> class Limiter(Amplifier):
        ...     def gain(self, squared):
        ...         return squared.clamp_min(1).rsqrt()
        >>> Limiter()(torch.tensor([0.5, 2 + 0j])).real
        tensor([0.5000, 1.0000])

    Args:
        back_off_db: The saturating input power over the mean input power.
        learn: Whether the back-off learns with the window.
        oversampling: Values a sample of the waveform that it acts on.
    """

    saturating_input: float = 1.0
    saturated_output: float = 1.0

    def __init__(self, back_off_db: float = 6.0, learn: bool = False, oversampling: int = 8) -> None:
        super().__init__()
        self.back_off_db = check_number("amplifier.back_off_db", back_off_db, -30, 80)
        self.oversampling = check_count("amplifier.oversampling", oversampling, 4, 64)
        if oversampling % 4:
            raise SettingError(f"amplifier.oversampling must be a multiple of 4, got {oversampling}: try 8")
        self.weight = nn.Parameter(torch.zeros(())) if check_flag("amplifier.learn", learn) else None

    def drive(self) -> Tensor | float:
        """The amplitude of a unit signal as a share of the saturating one, with what the back-off has learned."""
        learned_db = 0 if self.weight is None else _DB_A_STEP * self.weight
        return 10 ** (-(self.back_off_db + learned_db) / 20)

    @torch.no_grad()
    def back_off_further(self, step_db: float) -> None:
        """Add to what a learning back-off has learned."""
        assert self.weight is not None
        self.weight.add_(step_db / _DB_A_STEP)

    def gain(self, squared: Tensor) -> Tensor:
        """Output over input, real or complex, at the input powers a²."""
        raise SettingError(f"link.amplifier {type(self).__name__} must define gain(squared)")

    def forward(self, samples: Tensor) -> Tensor:
        """The formula itself, on complex samples in its own units. A link scales them by the back-off first."""
        return samples * self.gain(power(samples))


class Rapp(Amplifier):
    """A solid-state amplifier that maps the amplitude $a$ to $a / (1 + a^{2p})^{1/2p}$, with no phase shift.

    Example:
        >>> Rapp(smoothness=1)(torch.tensor([0.75 + 0j]))
        tensor([0.6000+0.j])

    Args:
        back_off_db: The saturating input power over the mean input power.
        smoothness: p. The larger it is, the nearer the amplifier comes to a limiter.
        learn: Whether the back-off learns with the window.
        oversampling: Values a sample of the waveform that it acts on.
    """

    def __init__(
        self, back_off_db: float = 6.0, smoothness: float = 3.0, learn: bool = False, oversampling: int = 8
    ) -> None:
        super().__init__(back_off_db, learn, oversampling)
        self.smoothness = check_number("amplifier.smoothness", smoothness, 0.5, 100)

    def gain(self, squared: Tensor) -> Tensor:
        return _rapp_gain(squared, self.smoothness)


def _rapp_gain(squared: Tensor, smoothness: float) -> Tensor:
    """(1 + a^2p)^(-1/2p), through logarithms, because a^2p overflows for a large p."""
    log_of_sum = nn.functional.softplus(smoothness * (squared + 1e-20).log())
    return (log_of_sum / (-2 * smoothness)).exp()


class Saleh(Amplifier):
    """A travelling-wave tube: α a / (1 + β a²), with a phase shift of α' a² / (1 + β' a²) radians.

    Example:
        >>> link = Link(window=Blackman(), amplifier=Saleh(back_off_db=10))
        >>> f"OOBE {oobe_db(link):.0f} dB"
        'OOBE -20 dB'

    Args:
        back_off_db: The input power of the largest output over the mean input power.
        alpha: α.
        beta: β.
        phase_alpha: α'.
        phase_beta: β'.
        learn: Whether the back-off learns with the window.
        oversampling: Values a sample of the waveform that it acts on.
    """

    def __init__(
        self,
        back_off_db: float = 6.0,
        alpha: float = 2.1587,
        beta: float = 1.1517,
        phase_alpha: float = 4.0033,
        phase_beta: float = 9.1040,
        learn: bool = False,
        oversampling: int = 8,
    ) -> None:
        super().__init__(back_off_db, learn, oversampling)
        self.alpha = check_number("amplifier.alpha", alpha, 1e-9)
        self.beta = check_number("amplifier.beta", beta, 1e-9)
        self.phase_alpha = check_number("amplifier.phase_alpha", phase_alpha, -1e9)
        self.phase_beta = check_number("amplifier.phase_beta", phase_beta)
        self.saturating_input = beta**-0.5
        self.saturated_output = alpha / 2 * self.saturating_input

    def gain(self, squared: Tensor) -> Tensor:
        magnitude = self.alpha / (1 + self.beta * squared)
        phase = self.phase_alpha * squared / (1 + self.phase_beta * squared)
        return magnitude * phasor(phase)


class ModifiedRapp(Amplifier):
    """G a / (1 + (G a / V)^2p)^(1/2p), with a phase shift of A a^q / (1 + (a / B)^q) degrees.

    Example:
        >>> link = Link(window=Blackman(), amplifier=ModifiedRapp(back_off_db=10))
        >>> f"OOBE {oobe_db(link):.0f} dB"
        'OOBE -27 dB'

    Args:
        back_off_db: (V / G)² over the mean input power.
        small_signal_gain: G.
        saturation: V.
        smoothness: p.
        phase_scale: A, in degrees. The default is the usual -345 radians, with which the shift tends to -16.5°.
        phase_knee: B.
        phase_power: q.
        learn: Whether the back-off learns with the window.
        oversampling: Values a sample of the waveform that it acts on.
    """

    def __init__(
        self,
        back_off_db: float = 6.0,
        small_signal_gain: float = 16.0,
        saturation: float = 1.9,
        smoothness: float = 1.1,
        phase_scale: float = math.degrees(_PHASE_SCALE_RAD),
        phase_knee: float = 0.17,
        phase_power: float = 4.0,
        learn: bool = False,
        oversampling: int = 8,
    ) -> None:
        super().__init__(back_off_db, learn, oversampling)
        self.small_signal_gain = check_number("amplifier.small_signal_gain", small_signal_gain, 1e-9)
        self.saturated_output = check_number("amplifier.saturation", saturation, 1e-9)
        self.saturating_input = saturation / small_signal_gain
        self.smoothness = check_number("amplifier.smoothness", smoothness, 0.5, 100)
        self.phase_scale = check_number("amplifier.phase_scale", phase_scale, -1e12)
        self.phase_knee = check_number("amplifier.phase_knee", phase_knee, 1e-9)
        self.phase_power = check_number("amplifier.phase_power", phase_power, 0.1, 20)
        if self.phase_scale == _PHASE_SCALE_RAD:
            warn(
                "amplifier.phase_scale is in degrees, and the usual -345 is in radians, so this amplifier shifts the "
                "phase 57 times less than the usual one: leave phase_scale out"
            )

    def gain(self, squared: Tensor) -> Tensor:
        raised = (squared + 1e-12) ** (self.phase_power / 2)
        degrees = self.phase_scale * raised / (1 + raised / self.phase_knee**self.phase_power)
        magnitude = self.small_signal_gain * _rapp_gain(squared / self.saturating_input**2, self.smoothness)
        return magnitude * phasor(degrees.deg2rad())


class PolynomialAmplifier(Amplifier):
    """Σ c_k x a^2k, with the amplitude a clipped at 1 first.

    Example:
        >>> link = Link(window=Blackman(), amplifier=PolynomialAmplifier(back_off_db=10))
        >>> f"OOBE {oobe_db(link):.0f} dB"
        'OOBE -26 dB'

    Args:
        back_off_db: 1 over the mean input power.
        coefficients: c_0, c_1, ... By default those of a gallium nitride amplifier at 2.1 GHz, after TR 38.803.
        learn: Whether the back-off learns with the window.
        oversampling: Values a sample of the waveform that it acts on.
    """

    def __init__(
        self,
        back_off_db: float = 6.0,
        coefficients: list[complex] | None = None,
        learn: bool = False,
        oversampling: int = 8,
    ) -> None:
        super().__init__(back_off_db, learn, oversampling)
        self.coefficients = [complex(value) for value in (_GAN if coefficients is None else coefficients)]
        if not (self.coefficients and self.coefficients[0] and np.isfinite(self.coefficients).all()):
            raise SettingError(
                "amplifier.coefficients must be finite, and start with a small-signal gain that is not zero"
            )
        amplitudes = torch.linspace(0, 1, 4097, dtype=torch.float64)
        self.saturated_output = float(self.forward(amplitudes + 0j).abs().max())

    def gain(self, squared: Tensor) -> Tensor:
        clipped = squared.clamp_max(1)
        total = torch.zeros_like(squared) + 0j
        for coefficient in reversed(self.coefficients):
            total = total * clipped + coefficient
        return total * squared.clamp_min(1).rsqrt()


class MeasuredAmplifier(Amplifier):
    """A table of input power, output power and phase, with a smooth curve through it.

    Under the table it is linear, and beyond it the output stays level. It saturates where its output is largest.
    Scattered samples are fitted first, and complex captures of the input and the output are lined up in time.

    Example:
        >>> _ = Path("pa.csv").write_text("Pin (dBm),Pout (dBm)\\n-20,0\\n-10,9.8\\n-5,13\\n0,14")
        >>> link = Link(window=Blackman(), amplifier=MeasuredAmplifier("pa.csv", back_off_db=10))
        >>> f"OOBE {oobe_db(link):.0f} dB"
        'OOBE -20 dB'

    Args:
        path: A CSV whose heading gives names and units, such as ``Pin (dBm), Pout (dBm), Phase (deg)``, in any order.
            A gain may stand for either power, and the phase may be left out. Or a ``.mat`` or ``.npz`` file with such
            vectors, or with MATLAB's table of three columns.
        back_off_db: The input power of the largest output over the mean input power.
        units: For a file that does not say: those of the two powers and of the phase, such as ``dBm,dBm,deg``.
        learn: Whether the back-off learns with the window.
        oversampling: Values a sample of the waveform that it acts on.
    """

    def __init__(
        self, path: str, back_off_db: float = 6.0, units: str | None = None, learn: bool = False, oversampling: int = 8
    ) -> None:
        super().__init__(back_off_db, learn, oversampling)
        curve, self.note = read_amplifier(path, units)
        self.path = path
        # Both powers count from saturation. The gain is tabulated at evenly spaced input levels.
        input_db = curve.input_db - curve.input_db[curve.saturation]
        output_db = curve.output_db - curve.output_db[curve.saturation]
        levels_db = np.linspace(input_db[0], input_db[-1], 2049)
        gain_db = PchipInterpolator(input_db, output_db)(levels_db) - levels_db
        phase = PchipInterpolator(input_db, np.unwrap(curve.phase))(levels_db)
        self._range_db = input_db[0], input_db[-1]
        self._gains = 10 ** (gain_db / 20) * np.exp(1j * phase)

    def gain(self, squared: Tensor) -> Tensor:
        lowest_db, highest_db = self._range_db
        gains = torch.tensor(self._gains, device=squared.device).to(squared.dtype.to_complex())
        level_db = 10 / math.log(10) * (squared + 1e-20).log()
        place = ((level_db - lowest_db) / (highest_db - lowest_db)).clamp(0, 1) * (len(gains) - 1)
        below = place.detach().long().clamp_max(len(gains) - 2)
        interpolated = gains[below] + (gains[below + 1] - gains[below]) * (place - below)
        overdrive_db = (level_db - highest_db).clamp_min(0)
        return interpolated * 10 ** (-overdrive_db / 20)
