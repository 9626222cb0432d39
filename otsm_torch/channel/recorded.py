"""Replaying a channel that was measured, or made by another program."""

import copy
import math

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from torch import Generator

from ..support.errors import SettingError, check_choice, check_number, warn
from ..support.idle import warn_if_changed
from .paths import MAX_DELAY, SINC_SPAN, PathModel, Paths, warn_of_aliasing, warn_of_tiny_delays
from .recording_file import read_recording

_SCALINGS = {"mean": "scaled to 0 dB as a whole", "frame": "scaled to 0 dB in each frame", "none": "left as it is"}
_RATE_TOLERANCE = 1e-6
FIT_ERROR = 1e-5  # The share of the power that the sum of Dopplers may miss.
_MOST_DOPPLERS_A_SIDE = 64
_TRIAL_FRAMES = 64
_RIDGE = 1e-7
_TAPS_A_SAMPLE = 8


class RecordedChannel(PathModel):
    """Each frame gets a channel picked at random from a ``.npz``, ``.mat`` or HDF5 file.

    The file holds Sionna's ``a`` and ``tau``, Sionna's ``h_time``, MATLAB's ``pathGains`` and ``pathDelays``, impulse
    responses ``h`` as ``(records, time, taps)``, or the paths that ``otsm frames`` exports. A record that lasts several
    frames is cut into frames. A gain that varies in time is replayed as a sum of Dopplers, fitted to -50 dB. Taps that
    were saved at another sample rate keep their delays in seconds.

    Example:
        >>> np.savez("taps.npz", h=np.ones((10, 1, 3), complex))  # (records, time, taps)
        >>> Link(channel=RecordedChannel("taps.npz")).draw(4, snr_db=10).paths.gains.shape  # (frames, paths)
        torch.Size([4, 3])

    Args:
        path: The file.
        spacing_hz: The subcarrier spacing. The sample rate is ``delay_bins`` times this.
        gain_rate_hz: The rate of the file's time steps. By default the file's ``sampleTimes``, ``sampling_frequency``
            or ``fs`` gives it, and else there is one step a sample.
        normalize: ``mean`` scales the whole file to a mean power of 1, as the SNR assumes, and keeps its fading.
            ``frame`` scales each frame to 1. ``none`` leaves the gains, so that any path loss lowers the true SNR.
        tap_rate_hz: The sample rate of the file's impulse responses. By default the file's ``fs``, ``bandwidth`` or
            ``sampling_frequency`` gives it, and else it is the link's.

    Attributes:
        power_db: The file's mean power before scaling. A link's own copy has it: ``link.channel.power_db``.
    """

    def __init__(
        self,
        path: str,
        spacing_hz: float = 15e3,
        gain_rate_hz: float | None = None,
        normalize: str = "mean",
        tap_rate_hz: float | None = None,
    ) -> None:
        super().__init__([1.0])
        self.path = path
        self.spacing_hz = check_number("channel.spacing_hz", spacing_hz, 1, 1e10)
        self.normalize = check_choice("channel.normalize", normalize, _SCALINGS)
        for name, rate_hz in {"gain_rate_hz": gain_rate_hz, "tap_rate_hz": tap_rate_hz}.items():
            if rate_hz is not None:
                check_number(f"channel.{name}", rate_hz, 1e-3, 1e12)

        recording = read_recording(path)
        self._recording = recording
        self._varies = recording.gains.shape[1] > 1
        self._stated_gain_rate_hz = gain_rate_hz or recording.gain_rate_hz
        self._stated_tap_rate_hz = tap_rate_hz or recording.tap_rate_hz
        if not self._varies:
            warn_if_changed(RecordedChannel, "channel.", "on gains that do not vary", gain_rate_hz=gain_rate_hz)
        if recording.delay_unit != "taps":
            warn_if_changed(RecordedChannel, "channel.", "on a file that has delays", tap_rate_hz=tap_rate_hz)
        if recording.delay_unit != "seconds" and self._gain_rate_hz() is None:
            warn_if_changed(RecordedChannel, "channel.", "on a file in samples", spacing_hz=spacing_hz)

        self.power_db: float | None = None
        self._paths: Paths | None = None
        self._link_rate_hz = 0.0
        self._by_frame: dict[tuple[int, int, int], RecordedChannel] = {}

    @property
    def note(self) -> str:
        """How the file is replayed, in a few sentences."""
        assert self._paths is not None
        sentences = [
            f"The channel replays {len(self._paths.gains):,} recorded frames, whose mean power of "
            f"{self.power_db:.2f} dB is {_SCALINGS[self.normalize]}."
        ]
        if self._recording.delay_unit == "taps":
            if tap_rate_hz := self._tap_rate_hz(self._link_rate_hz):
                sentences.append(
                    f"Its taps are at {tap_rate_hz:g} Hz, and the link's samples at {self._link_rate_hz:g}."
                )
            else:
                sentences.append("Its taps are taken to be one sample apart.")
        if self._varies:
            gain_rate_hz = self._gain_rate_hz()
            steps = f"{gain_rate_hz:g} a second" if gain_rate_hz else "one for each sample, for the file has no fs"
            largest = self._paths.dopplers.abs().max()
            sentences.append(f"Its time steps are {steps}, and its Dopplers reach {largest:g} bins.")
        elif self._recording.dopplers is None:
            sentences.append("It has one time step, and so no Doppler.")
        sentences.append("Intervals hold for these frames alone.")
        return " ".join(sentences)

    def for_frame(self, delay_bins: int, slots: int, length: int) -> "RecordedChannel":
        size = (delay_bins, slots, length)
        if size not in self._by_frame:
            prepared = copy.copy(self)
            prepared._prepare(delay_bins, slots, length)
            self._by_frame[size] = prepared
        return self._by_frame[size]

    def longest_delay(self, delay_bins: int) -> float:
        longest = self._recording.delays.max() * self._samples_per_delay_unit(delay_bins * self.spacing_hz)
        return float(_snap_to_samples(longest))

    def sample(self, count: int, delay_bins: int, slots: int, generator: Generator) -> Paths:
        paths = self._paths or self.for_frame(delay_bins, slots, delay_bins * slots)._paths
        assert paths is not None
        chosen = torch.randint(len(paths.gains), (count,), generator=generator, device=generator.device).cpu()
        return Paths(*(field[chosen].to(generator.device) for field in paths))

    def _gain_rate_hz(self) -> float | None:
        """The rate of the time steps. None means one for each of the link's samples."""
        rate_hz = self._stated_gain_rate_hz or self._recording.sample_rate_hz
        if self._recording.delay_unit == "taps":
            return rate_hz or self._stated_tap_rate_hz
        return rate_hz

    def _tap_rate_hz(self, link_rate_hz: float) -> float | None:
        """The rate of the taps. None means that they are one of the link's samples apart."""
        if self._stated_tap_rate_hz:
            return self._stated_tap_rate_hz
        rate_hz = self._recording.sample_rate_hz
        # Fading is often saved at far fewer steps than samples. So a low rate may be that of the time steps alone.
        may_be_gain_rate = self._stated_gain_rate_hz == rate_hz or (self._varies and not self._stated_gain_rate_hz)
        if rate_hz and may_be_gain_rate and rate_hz < link_rate_hz * (1 - _RATE_TOLERANCE):
            return None
        return rate_hz

    def _samples_per_delay_unit(self, link_rate_hz: float) -> float:
        if self._recording.delay_unit == "seconds":
            return link_rate_hz
        if self._recording.delay_unit == "taps":
            return link_rate_hz / (self._tap_rate_hz(link_rate_hz) or link_rate_hz)
        return 1.0

    def _prepare(self, delay_bins: int, slots: int, length: int) -> None:
        """Work out the paths of every frame of ``length`` samples that the file holds."""
        self._link_rate_hz = delay_bins * self.spacing_hz
        self._check_units(length)
        period = delay_bins * slots
        gains, delays = self._at_link_rate()
        gains, times = self._cut_into_frames(gains, length)
        delays = np.repeat(delays, len(gains) // len(delays), 0)

        dopplers = self._recording.dopplers
        cycles = None if dopplers is None else dopplers * length / period
        gains = self._normalized(gains, frame_powers(gains, delays, cycles))
        if self._varies:
            gains, delays, dopplers = self._as_sums_of_dopplers(gains, times, delays, period)
        else:
            gains = gains[:, 0]
            dopplers = np.zeros_like(delays) if dopplers is None else dopplers
            warn_of_aliasing(float(np.abs(dopplers).max()), period)

        self._paths = Paths(
            gains=torch.tensor(gains, dtype=torch.complex64),
            delays=torch.tensor(delays).float(),
            dopplers=torch.tensor(dopplers).float(),
        )
        energy = np.square(np.abs(gains)).mean(0)
        self.powers = (energy / energy.sum()).tolist()
        self.sinc_span = SINC_SPAN if (delays % 1).any() else 0

    def _check_units(self, length: int) -> None:
        unit = self._recording.delay_unit
        rule = f"{self.path} must give its delays in {unit}"
        if unit == "taps":
            rule = f"{self.path} must give its sample rate in Hz"
        longest = self._recording.delays.max() * self._samples_per_delay_unit(self._link_rate_hz)
        if longest > max(MAX_DELAY, length):
            raise SettingError(f"link.channel has a delay of {longest:g} samples, which no frame can hold: {rule}")
        warn_of_tiny_delays(longest, rule)

        gain_rate_hz = self._gain_rate_hz()
        if unit != "taps" or not longest or not gain_rate_hz or self._tap_rate_hz(self._link_rate_hz):
            return
        is_faster = gain_rate_hz > self._link_rate_hz * (1 + _RATE_TOLERANCE)
        if is_faster or self._recording.sample_rate_hz:
            warn(
                f"{self.path} has {gain_rate_hz:g} time steps a second, and its taps are taken to be at the link's "
                f"{self._link_rate_hz:g} Hz: set channel.tap_rate_hz to their true rate"
            )

    def _at_link_rate(self) -> tuple[NDArray, NDArray]:
        """``(record, time, path)`` gains, and ``(record, path)`` delays in the link's samples."""
        gains = self._recording.gains
        scale = self._samples_per_delay_unit(self._link_rate_hz)
        delays = self._recording.delays * scale
        if self._recording.delay_unit == "taps" and scale < 1 - _RATE_TOLERANCE:
            taps_in_use = int(self._recording.delays.max()) + 1
            gains, grid = thin_taps(gains[..., :taps_in_use], delays.max())
            delays = np.broadcast_to(grid, (len(gains), len(grid)))
        return gains, _snap_to_samples(delays)

    def _cut_into_frames(self, gains: NDArray, length: int) -> tuple[NDArray, NDArray]:
        """``(frame, time, path)`` gains, and those times in samples."""
        if not self._varies:
            return gains, np.zeros(1)
        _, steps, paths = gains.shape
        samples_per_step = self._link_rate_hz / (self._gain_rate_hz() or self._link_rate_hz)
        if steps * samples_per_step < length * (1 - _RATE_TOLERANCE):
            raise SettingError(
                f"channel.path: each record of {self.path} lasts {steps * samples_per_step:g} samples, and a frame "
                f"{length}: record for longer, set link.channel.gain_rate_hz to the rate of its time steps, or check "
                "that its axes are in the right order"
            )
        to_last_sample = math.ceil((length - 1) / samples_per_step - _RATE_TOLERANCE) + 1
        steps_per_frame = min(max(2, to_last_sample), steps)
        whole_frames = gains[:, : steps - steps % steps_per_frame]
        return whole_frames.reshape(-1, steps_per_frame, paths), np.arange(steps_per_frame) * samples_per_step

    def _normalized(self, gains: NDArray, powers: NDArray) -> NDArray:
        self.power_db = float(10 * np.log10(powers.mean()))
        if self.normalize == "mean":
            return gains / np.sqrt(powers.mean())
        if self.normalize == "frame":
            return gains / np.sqrt(np.maximum(powers, 1e-300))[:, None, None]
        if abs(self.power_db) > 0.2:
            warn(f"{self.path} has a mean power of {self.power_db:.1f} dB, so the true SNR differs by that from snr_db")
        return gains

    def _as_sums_of_dopplers(
        self, gains: NDArray, times: NDArray, delays: NDArray, period: int
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Gains, delays and Dopplers, each ``(frame, Doppler × path)``, for ``(frame, path)`` delays."""
        weights, dopplers, error = _fit_dopplers(gains, times, period)
        if error >= FIT_ERROR:
            warn(f"{self.path} has Dopplers over {dopplers.max():g} bins: the replay misses {error:.2%} of its power")
        elif len(dopplers) > len(times):
            warn(f"{self.path} has only {len(times)} time steps a frame, too few to show what lies between them")
        dopplers = dopplers[:, None]
        delays = delays[:, None]
        # The file's time is that of arrival, and a path's Doppler phase is that of the time of sending.
        gains = weights * np.exp(1j * math.tau * dopplers * delays / period)
        gains, delays, dopplers = (
            part.reshape(len(gains), -1) for part in np.broadcast_arrays(gains, delays, dopplers)
        )
        return gains, delays, dopplers


def _fit_dopplers(gains: NDArray, times: NDArray, period: int) -> tuple[NDArray, NDArray, float]:
    """The fewest Dopplers, half a bin apart, that fit ``(frame, time, path)`` gains by least squares.

    It is a basis expansion, h_p(t) ≈ Σ_k w_kp exp(j2π β_k t/MN), for times t in the link's samples.

    Returns:
        w as ``(frame, Doppler, path)``, β in bins, and the share of the power that the fit misses.
    """
    trial = gains[:: math.ceil(len(gains) / _TRIAL_FRAMES)]
    energy = np.square(np.abs(trial)).sum()
    for side in range(_MOST_DOPPLERS_A_SIDE + 1):
        dopplers = np.arange(-side, side + 1) / 2
        basis = np.exp(1j * math.tau * (times / period)[:, None] * dopplers)
        adjoint = basis.conj().T
        gram = adjoint @ basis + _RIDGE * len(times) * np.eye(len(dopplers))
        pseudoinverse = np.linalg.solve(gram, adjoint)
        residual = trial - basis @ (pseudoinverse @ trial)
        error = np.square(np.abs(residual)).sum() / energy
        if error < FIT_ERROR:
            break
    return pseudoinverse @ gains, dopplers, float(error)


def _snap_to_samples(delays: NDArray) -> NDArray:
    """A delay that is whole but for the rounding of its seconds needs no sinc."""
    return np.where(np.abs(delays - delays.round()) < 1e-4, delays.round(), delays)


def thin_taps(gains: NDArray, longest_delay: float) -> tuple[NDArray, NDArray]:
    """Resample ``(..., tap)`` gains, evenly spaced from 0 to that delay, to about eight a sample. Gives their delays.

    A delay τ has the response exp(-j2πfτ). Within the link's band that is so smooth in τ that a cubic spline through
    its values on the coarser grid has an error under -50 dB. So each tap is shared out by the spline's weights.
    """
    delays = np.linspace(0, longest_delay, gains.shape[-1])
    count = max(4, math.ceil(_TAPS_A_SAMPLE * longest_delay - 1e-6) + 1)
    if count >= len(delays):
        return gains, delays
    grid = np.linspace(0, longest_delay, count)
    weights = CubicSpline(grid, np.eye(count))(delays)
    return gains @ weights, grid


def frame_powers(gains: NDArray, delays: NDArray, cycles: NDArray | None) -> NDArray:
    """The power that a white signal arrives with in each frame.

    Paths less than a sample apart add up as amplitudes, unless their Dopplers differ:
    P = Σ_pq mean(h_p h_q*) sinc(τ_p - τ_q) sinc(c_p - c_q) exp(jπ(c_p - c_q)).

    Args:
        gains: h, ``(frame, time, path)``.
        delays: τ in the link's samples, ``(frame, path)``.
        cycles: c, ``(frame, path)``: how many cycles each path's Doppler makes in a frame, if it has one.
    """
    overlap = np.sinc(delays[:, :, None] - delays[:, None])
    if cycles is not None:
        apart = cycles[:, :, None] - cycles[:, None]
        overlap = overlap * np.sinc(apart) * np.exp(1j * math.pi * apart)
    products = gains.mT @ gains.conj()
    return (products * overlap).sum((1, 2)).real / gains.shape[1]
