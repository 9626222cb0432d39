"""Drawing the paths of a channel. `Channel` applies them."""

import math
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from ..support.described import Described
from ..support.errors import SettingError, check_choice, check_count, check_flag, check_number, warn
from ..support.idle import warn_if_changed
from ..support.seeding import complex_normal, fork
from .noise import random_phasors

MAX_DELAY = 4096
MAX_DOPPLER = 1e5
SINC_SPAN = 8
_TRIAL_DRAWS = 256
_TINY_DELAY = 1e-3


class Paths(NamedTuple):
    """One channel a frame. Each field is ``(..., paths)``.

    Example:
        >>> Paths(gains=torch.tensor([[1j]]), delays=torch.tensor([[2.0]]), dopplers=torch.tensor([[0.5]])).delays
        tensor([[2.]])

    Attributes:
        gains: Complex.
        delays: In samples.
        dopplers: In bins of 1/(NT).
    """

    gains: Tensor
    delays: Tensor
    dopplers: Tensor


class PathModel(Described):
    """A distribution of paths, of unit mean power. A subclass gives `geometry` and `longest_delay`.

    Example:
        >>> class OneEcho(PathModel):
        ...     def longest_delay(self, delay_bins):
        ...         return 2
        ...     def geometry(self, count, delay_bins, slots, generator):
        ...         return torch.tensor([0.0, 2.0]).repeat(count, 1), torch.zeros(count, 2)
        >>> Link(channel=OneEcho(powers=[1, 0.5])).draw(4, snr_db=10).paths.gains.shape  # (frames, paths)
        torch.Size([4, 2])

    Attributes:
        powers: The mean power of each path.
        rician_k: In every path, the power of the fixed part over that of the fading part.
        rays: How many adjacent paths make up each tap. They have the same delay.
    """

    rays = 1
    _sinc_span: int | None = None
    _draws_fractions = False

    def __init__(self, powers: list[float], rician_k: float = 0.0, integer_dopplers: bool = False) -> None:
        powers = [check_number("channel.powers, which are linear and not in dB,", power) for power in powers]
        if not sum(powers):
            raise SettingError("channel.powers must hold a positive power for at least one path")
        self.powers = [power / sum(powers) for power in powers]
        self.rician_k = check_number("channel.rician_k", rician_k)
        self.integer_dopplers = check_flag("channel.integer_dopplers", integer_dopplers)

    def geometry(self, count: int, delay_bins: int, slots: int, generator: Generator) -> tuple[Tensor, Tensor]:
        """Delays and Dopplers, each ``(count, paths)``, on the generator's device."""
        raise NotImplementedError

    def longest_delay(self, delay_bins: int) -> float:
        """In samples."""
        raise NotImplementedError

    @property
    def sinc_span(self) -> int:
        """Taps on each side of a fractional delay; 0 if delays are whole. Unless it is set, a trial draw tells."""
        if self._sinc_span is not None:
            return self._sinc_span
        return SINC_SPAN if self._draws_fractions else 0

    @sinc_span.setter
    def sinc_span(self, span: int) -> None:
        self._sinc_span = span

    def for_frame(self, delay_bins: int, slots: int, length: int) -> "PathModel":
        """The model for frames of that size, ``length`` samples in all. A trial draw checks it first."""
        name = f"link.channel {type(self).__name__}"
        if "powers" not in vars(self):
            raise SettingError(f"{name}: __init__ must call super().__init__(powers) first")
        paths = self.sample(_TRIAL_DRAWS, delay_bins, slots, Generator())
        shape = (_TRIAL_DRAWS, len(self.powers))
        if not all(field.shape == shape and field.isfinite().all() for field in paths):
            raise SettingError(f"{name} must give finite delays and Dopplers of the shape (count, {len(self.powers)})")
        if not 0 <= paths.delays.min() <= paths.delays.max() <= self.longest_delay(delay_bins) * (1 + 1e-6):
            raise SettingError(f"{name} draws delays outside 0 to longest_delay(): mend one or the other")
        self._draws_fractions |= bool(paths.delays.double().frac().any())
        energy = paths.gains.abs().square().sum(1)
        standard_error = energy.std() / _TRIAL_DRAWS**0.5
        if abs(energy.mean() - 1) > 6 * standard_error + 0.01:
            warn(f"{name} has a mean power of {energy.mean():.2f}, and the SNR assumes 1: scale its gains")
        self._warn_of_units(paths, delay_bins, slots)
        return self

    def _warn_of_units(self, trial: Paths, delay_bins: int, slots: int) -> None:
        warn_of_tiny_delays(float(trial.delays.max()), "delays are in samples, and not in seconds")
        warn_of_aliasing(float(trial.dopplers.abs().max()), delay_bins * slots)

    def largest_doppler(self, delay_bins: int, slots: int) -> float:
        """In bins, as a trial draw shows it. A receiver with pilots may know it."""
        known = vars(self).setdefault("_largest_dopplers", {})
        if (delay_bins, slots) not in known:
            trial = self.sample(8 * _TRIAL_DRAWS, delay_bins, slots, Generator())
            known[delay_bins, slots] = float(trial.dopplers.abs().max())
        return known[delay_bins, slots]

    def add_coherently(self, delays: Tensor) -> bool:
        """Whether the fixed parts of some of these paths would add up, or cancel, in the same tap."""
        means, _ = self.gain_moments()
        if not any(means) or delays.shape[-1] == 1:
            return False
        are_fractional = delays.double().frac().any()
        coincide = (delays.sort().values.diff() == 0).any()
        return bool(are_fractional or coincide)

    def offsets(self, delay_bins: int) -> tuple[int, ...]:
        """The cyclic diagonals that any draw's matrix may use."""
        return tap_offsets(self.longest_delay(delay_bins), self.sinc_span)

    def gain_moments(self) -> tuple[list[float], list[float]]:
        """The mean and the variance of each path's gain."""
        return rician_moments(self.powers, self.rician_k)

    def sample(self, count: int, delay_bins: int, slots: int, generator: Generator) -> Paths:
        """The paths of ``count`` frames of that size."""
        delays, dopplers = self.geometry(count, delay_bins, slots, generator)
        mean, variance = torch.tensor(self.gain_moments(), device=generator.device)
        if delays.shape != (count, len(self.powers)):
            raise SettingError(
                f"link.channel {type(self).__name__} has {len(self.powers)} powers, so geometry must give the shape "
                f"({count}, {len(self.powers)}), got {tuple(delays.shape)}"
            )
        gains = mean + variance.sqrt() * complex_normal(delays.shape, generator)
        if self.add_coherently(delays):  # Phases of their own keep the mean power at 1.
            gains = gains * random_phasors(delays.shape, generator)
        return Paths(gains, delays, dopplers.round() if self.integer_dopplers else dopplers)


def rician_moments(powers: list[float], rician_k: float) -> tuple[list[float], list[float]]:
    """The means and the variances of gains that have these mean powers."""
    fading_share = 1 / (1 + rician_k)
    means = [math.sqrt(power * (1 - fading_share)) for power in powers]
    variances = [power * fading_share for power in powers]
    return means, variances


def tap_offsets(longest_delay: float, sinc_span: int) -> tuple[int, ...]:
    """The whole delays that the paths, with their sincs, can reach."""
    first = min(0, 1 - sinc_span)
    last = math.floor(longest_delay) + sinc_span
    return tuple(range(first, last + 1))


def jakes(count: int, taps: int, generator: Generator, rays: int = 1) -> Tensor:
    """The cosines of the angles of arrival, ``(count, taps × rays)``.

    A tap's rays are spread evenly round the circle, from a uniform angle θ: ray r arrives from θ + 2πr/rays.
    """
    first_ray = torch.rand(count, taps, 1, generator=generator, device=generator.device)
    revolutions = first_ray + torch.arange(rays, device=generator.device) / rays
    return torch.cos(math.tau * revolutions).flatten(1)


def warn_of_tiny_delays(longest: float, rule: str) -> None:
    """Delays that are all a tiny part of a sample were most likely given in the wrong unit, which ``rule`` names."""
    if 0 < longest < _TINY_DELAY:
        warn(f"link.channel's longest delay is only {longest:.2g} samples, so it fades as one path: {rule}")


def warn_of_aliasing(largest_doppler: float, period: int, rule: str = "They are in bins, not in Hz") -> None:
    if largest_doppler > period / 2:
        warn(f"link.channel has Dopplers over half the sample rate, which alias. {rule}")


class RandomPaths(PathModel):
    """Paths of equal power on distinct whole delays, the first at 0.

    Example:
        >>> Link(channel=RandomPaths(num_paths=3)).draw(4, snr_db=10).paths.gains.shape  # (frames, paths)
        torch.Size([4, 3])

    Args:
        num_paths: P.
        max_delay: In samples.
        max_doppler: In bins of 1/(NT). 2.53 is 800 km/h at 4 GHz, with 18.75 kHz and N = 16.
        doppler: ``jakes`` is max_doppler times the cosine of a uniform angle; or ``uniform``.
        rician_k: In every path, the power of the fixed part over that of the fading part.
        integer_dopplers: Round each Doppler to a whole bin.
        fractional_delays: Add a uniform share of a sample to each delay.
    """

    def __init__(
        self,
        num_paths: int = 6,
        max_delay: int = 6,
        max_doppler: float = 2.53,
        doppler: str = "jakes",
        rician_k: float = 0.0,
        integer_dopplers: bool = False,
        fractional_delays: bool = False,
    ) -> None:
        self.fractional_delays = check_flag("channel.fractional_delays", fractional_delays)
        self.sinc_span = SINC_SPAN if fractional_delays else 0
        self.num_paths = check_count("channel.num_paths", num_paths, 1, MAX_DELAY)
        self.max_delay = check_count("channel.max_delay", max_delay, 0, MAX_DELAY)
        self.max_doppler = check_number("channel.max_doppler", max_doppler, 0, MAX_DOPPLER)
        self.doppler = check_choice("channel.doppler", doppler, ("jakes", "uniform"))
        if num_paths > max_delay + 1:
            raise SettingError(
                f"channel.num_paths is {num_paths}, but there are only {max_delay + 1} distinct delays from 0 to "
                f"max_delay: lower num_paths, or raise max_delay to {num_paths - 1}"
            )
        super().__init__([1.0] * num_paths, rician_k, integer_dopplers)
        if not max_doppler:
            changed = {"doppler": self.doppler, "integer_dopplers": integer_dopplers}
            warn_if_changed(RandomPaths, "channel.", "while max_doppler is 0", **changed)
        if num_paths == 1 and max_delay:
            warn_if_changed(RandomPaths, "channel.", "on a single path, which has no delay", max_delay=max_delay)

    def longest_delay(self, delay_bins: int) -> float:
        return (self.max_delay if self.num_paths > 1 else 0) + self.fractional_delays

    def geometry(self, count: int, delay_bins: int, slots: int, generator: Generator) -> tuple[Tensor, Tensor]:
        # Sorting random keys shuffles the delays. The key of delay 0 keeps it first.
        keys = torch.rand(count, self.max_delay + 1, generator=generator, device=generator.device)
        keys[:, 0] = -1
        delays = keys.argsort(stable=True)[:, : self.num_paths].float()
        if self.fractional_delays:
            delays = delays + torch.rand(delays.shape, generator=fork(generator, 1), device=generator.device)
        if self.doppler == "jakes":
            return delays, self.max_doppler * jakes(count, self.num_paths, generator)
        return delays, torch.empty_like(delays).uniform_(-self.max_doppler, self.max_doppler, generator=generator)


class FixedPaths(PathModel):
    """The same delays and Dopplers in every frame, with random gains of equal power.

    Example:
        >>> link = Link(channel=FixedPaths(delays=[0, 2], dopplers=[0.4, -1.1]))
        >>> link.draw(4, snr_db=10).paths.gains.shape  # (frames, paths)
        torch.Size([4, 2])

    Args:
        delays: In samples; they may be fractional.
        dopplers: In bins of 1/(NT).
        rician_k: In every path, the power of the fixed part over that of the fading part.
    """

    def __init__(self, delays: list[float], dopplers: list[float], rician_k: float = 0.0) -> None:
        if len(delays) != len(dopplers) or not len(delays):
            raise SettingError(
                f"channel.delays and channel.dopplers need one entry a path, got {len(delays)} and {len(dopplers)}"
            )
        self.delays = [check_number("channel.delays", delay, 0, MAX_DELAY) for delay in delays]
        self.dopplers = [check_number("channel.dopplers", shift, -MAX_DOPPLER, MAX_DOPPLER) for shift in dopplers]
        self.sinc_span = 0 if all(delay.is_integer() for delay in self.delays) else SINC_SPAN
        super().__init__([1.0] * len(delays), rician_k)

    def longest_delay(self, delay_bins: int) -> float:
        return max(self.delays)

    def geometry(self, count: int, delay_bins: int, slots: int, generator: Generator) -> tuple[Tensor, Tensor]:
        delays = torch.tensor(self.delays, dtype=torch.float64, device=generator.device)
        dopplers = torch.tensor(self.dopplers, dtype=torch.float64, device=generator.device)
        return delays.repeat(count, 1), dopplers.repeat(count, 1)


class AWGN(FixedPaths):
    """No fading: one path of gain 1.

    Example:
        >>> Link(channel=AWGN()).draw(4, snr_db=10).paths.gains.shape  # (frames, paths)
        torch.Size([4, 1])
    """

    def __init__(self) -> None:
        super().__init__([0], [0])

    def gain_moments(self) -> tuple[list[float], list[float]]:
        return [1.0], [0.0]


def gains_at_antennas(
    channel: PathModel, paths: Paths, antennas: int, correlation: float, generator: Generator
) -> Tensor:
    """``(frames, antenna, path)``. The fading at antennas i and j has the correlation ``correlation ** |i - j|``.

    The fixed part of a Rician path is the same at every antenna.
    """
    shape = paths.gains.shape
    fading = [complex_normal(shape, generator)]
    for _ in range(antennas - 1):
        fading.append(correlation * fading[-1] + (1 - correlation**2) ** 0.5 * complex_normal(shape, generator))
    mean, variance = torch.tensor(channel.gain_moments(), device=generator.device)
    gains = mean + variance.sqrt() * torch.stack(fading, 1)
    return gains * random_phasors(shape, generator)[:, None] if channel.add_coherently(paths.delays) else gains
