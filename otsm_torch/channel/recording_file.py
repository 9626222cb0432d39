"""Finding a channel's paths or impulse responses in a file, in the layouts of Sionna and MATLAB."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..io.arrays import read_arrays
from ..io.files import check_file
from ..support.errors import SettingError, check_number, warn

MAX_VALUES = 2**27
_LAYOUTS = (
    "a and tau (Sionna's paths), h_time (Sionna's taps), pathGains and pathDelays (MATLAB), "
    "h as (records, time, taps), or gains, delays and dopplers (otsm frames)"
)
_CHANNEL_NAMES = ("a", "tau", "pathGains", "pathDelays", "gains", "delays", "dopplers", "doppler", "h", "h_time")
_SAMPLE_RATE_NAMES = ("sampleRate", "fs", "sample_rate_hz", "sampling_rate", "fs_hz")


@dataclass(frozen=True)
class Recording:
    """Channels as a file holds them.

    Attributes:
        gains: ``(record, time, path)``, complex. With one time step, each path is constant or has a Doppler.
        delays: ``(record, path)``.
        delay_unit: ``seconds``, ``samples`` of the link, or evenly spaced ``taps``.
        dopplers: ``(record, path)`` in bins, if the file has them.
        gain_rate_hz: The rate of the time steps, if the file states it.
        tap_rate_hz: The rate of the taps, if the file states it.
        sample_rate_hz: A rate that the file gives without saying what it is the rate of.
    """

    gains: NDArray
    delays: NDArray
    delay_unit: str
    dopplers: NDArray | None = None
    gain_rate_hz: float | None = None
    tap_rate_hz: float | None = None
    sample_rate_hz: float | None = None


class _Contents:
    """A file's arrays. A name may differ in case and underscores, unless an array has the exact name."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.arrays = read_arrays(path, "channel.path", MAX_VALUES)
        self.taken: list[str] = []

    def spellings(self, name: str) -> list[str]:
        if name in self.arrays:
            return [name]
        return [key for key in self.arrays if folded(key) == folded(name)]

    def has(self, *names: str) -> bool:
        return all(self.spellings(name) for name in names)

    def take(self, name: str) -> NDArray:
        key, *others = self.spellings(name)
        if others:
            raise self.fault(f"it holds both {key} and {others[0]}: name the one to replay {name}")
        self.taken.append(key)
        return self.arrays[key]

    def rate(self, *names: str) -> float | None:
        """The first of these rates that the file holds."""
        for name in names:
            if self.has(name):
                return check_number(f"channel.path: {self.path}: {name}, in Hz,", self.take(name).item(), 1e-3, 1e12)
        return None

    def fault(self, problem: str) -> SettingError:
        return SettingError(f"channel.path: {self.path}: {problem}")


def folded(name: str) -> str:
    return name.lower().replace("_", "")


def read_recording(name: str) -> Recording:
    """The channels in that file, checked."""
    contents = _Contents(check_file(name, "channel.path", 4096))
    try:
        recording = _one_row_a_record(_recognise(contents))
        _warn_of_other_channels(contents)
        recording = _with_rates(recording, contents)
    except SettingError:
        raise
    except (ValueError, IndexError):
        shapes = ", ".join(f"{key} {array.shape}" for key, array in contents.arrays.items())
        problem = f"the shapes of its arrays do not fit together ({shapes[:200]}). It takes {_LAYOUTS}"
        raise contents.fault(problem) from None
    return _checked(recording, contents)


def _recognise(contents: _Contents) -> Recording:
    if contents.has("a", "tau"):
        return _sionna_paths(contents)
    if contents.has("pathGains", "pathDelays"):
        return _matlab_paths(contents)
    if contents.has("gains", "delays", "dopplers"):
        gains = np.atleast_2d(contents.take("gains"))[:, None]
        return Recording(gains, contents.take("delays"), "samples", dopplers=contents.take("dopplers"))
    for name in ("h_time", "h", ""):  # The array of a .npy file has no name.
        if contents.has(name):
            return _taps(contents, name)
    raise contents.fault(f"it holds {', '.join(contents.arrays) or 'no numbers'}, and must hold {_LAYOUTS}")


def _sionna_paths(contents: _Contents) -> Recording:
    """``a`` ends in ``(path, time)``. The ray tracer's ``tau`` has 3 or 5 axes, and a channel model's has one more."""
    a = contents.take("a")
    tau = contents.take("tau")
    if is_passband_pair(a, tau):
        warn(
            f"{contents.path}: a is the ray tracer's paths.a, which lacks the phase that each delay gives the carrier, "
            "so the paths add up wrongly: save a and tau from paths.cir()"
        )
        a = a[..., None]
    if tau.ndim in (3, 5):
        a = _join_parts(a)
    is_traced = a.ndim in (5, 6) and tau.ndim in (3, 5) and tau.shape[-1] == a.shape[4]
    if is_traced:
        a = _traced_records(a, contents)
    elif a.ndim != 3:
        a = _batch_records(a, contents)
    return Recording(a.swapaxes(1, 2), tau.reshape(-1, a.shape[1]), "seconds")


def is_passband_pair(a: NDArray, tau: NDArray) -> bool:
    """``paths.a`` is the real parts and the imaginary parts, each ``(rx, rx antenna, tx, tx antenna, path)``."""
    if a.ndim != 6 or len(a) != 2 or np.iscomplexobj(a):
        return False
    receivers, _, transmitters, _, paths = a.shape[1:]
    return tau.shape in (a.shape[1:], (receivers, transmitters, paths))


def _matlab_paths(contents: _Contents) -> Recording:
    """``pathGains`` is ``(time, path, tx antenna, rx antenna)``."""
    gains = _without_antennas(contents.take("pathGains"), axes=4, kept=(0, 1), contents=contents)
    return Recording(gains[None], contents.take("pathDelays").reshape(1, -1), "seconds")


def _taps(contents: _Contents, name: str) -> Recording:
    """Impulse responses, which end in ``(time, tap)``."""
    h = _join_parts(contents.take(name))
    if contents.taken[-1] == "H":
        warn(f"{contents.path}: H is taken for impulse responses, and not for frequency responses: save the taps as h")
    if h.ndim < 3:
        raise contents.fault(f"h has the shape {h.shape}, whose first axis may be time or records: give it three")
    if h.ndim == 6:
        h = _traced_records(h, contents)
    elif h.ndim != 3:
        h = _batch_records(h, contents)
    return Recording(h, np.arange(h.shape[2])[None], "taps")


def _join_parts(values: NDArray) -> NDArray:
    """Unless it is asked for NumPy's type, the ray tracer returns a pair: the real parts and the imaginary parts."""
    if values.ndim == 7 and len(values) == 2 and not np.iscomplexobj(values):
        return values[0] + 1j * values[1]
    return values


def _batch_records(values: NDArray, contents: _Contents) -> NDArray:
    """Sionna's channel models give ``(batch, rx, rx antenna, tx, tx antenna)``, and two more axes."""
    return _without_antennas(values, axes=7, kept=(0, 5, 6), contents=contents)


def _traced_records(values: NDArray, contents: _Contents) -> NDArray:
    """The ray tracer gives ``(rx, rx antenna, tx, tx antenna)``, and two more axes. Each rx and tx make a record."""
    pairs = _without_antennas(values, axes=6, kept=(0, 2, 4, 5), contents=contents)
    return pairs.reshape(-1, *pairs.shape[2:])


def _without_antennas(values: NDArray, axes: int, kept: tuple[int, ...], contents: _Contents) -> NDArray:
    shape = values.shape + (1,) * (axes - values.ndim)  # MATLAB drops last axes of length 1.
    if any(length > 1 for axis, length in enumerate(shape) if axis not in kept):
        raise contents.fault(f"its gains have the shape {shape}, with several antennas: save one pair's")
    return values.reshape([shape[axis] for axis in kept])


def _one_row_a_record(recording: Recording) -> Recording:
    """Records may share their delays and Dopplers."""
    records, _, paths = recording.gains.shape
    delays = np.broadcast_to(recording.delays.real.astype(float), (records, paths))
    dopplers = recording.dopplers
    if dopplers is not None:
        dopplers = np.broadcast_to(dopplers.real.astype(float), (records, paths))
    return replace(recording, gains=recording.gains.astype(complex), delays=delays, dopplers=dopplers)


def _warn_of_other_channels(contents: _Contents) -> None:
    found = [key for name in _CHANNEL_NAMES for key in contents.spellings(name)]
    unused = [key for key in found if key not in contents.taken and key != "H" and contents.arrays[key].size > 1]
    if unused:
        warn(
            f"{contents.path}: the replay uses {' and '.join(contents.taken)}, and not {' or '.join(unused)}: "
            f"save only one of {_LAYOUTS}"
        )


def _with_rates(recording: Recording, contents: _Contents) -> Recording:
    """Sionna spaces its time steps by ``sampling_frequency``, and its taps by ``bandwidth``.

    Beside ``fs``, a ``bandwidth`` is the width of a signal. Alone, a ``sampling_frequency`` may space the taps too.
    """
    step_rate_hz = contents.rate("sampling_frequency")
    sample_rate_hz = contents.rate(*_SAMPLE_RATE_NAMES)
    has_taps = recording.delay_unit == "taps"
    tap_rate_hz = contents.rate("bandwidth") if has_taps and not sample_rate_hz else None
    return replace(
        recording,
        gain_rate_hz=_rate_of_sample_times(contents) or step_rate_hz,
        tap_rate_hz=tap_rate_hz,
        sample_rate_hz=sample_rate_hz or step_rate_hz,
    )


def _rate_of_sample_times(contents: _Contents) -> float | None:
    if not contents.has("sampleTimes"):
        return None
    steps = np.diff(contents.take("sampleTimes").ravel())
    if not steps.size:
        return None
    if not (steps.min() > 0 and np.ptp(steps) < 1e-3 * steps.mean()):
        raise contents.fault("its sampleTimes are not evenly spaced: resample the gains")
    return float(1 / steps.mean())


def _checked(recording: Recording, contents: _Contents) -> Recording:
    arrays = [array for array in (recording.gains, recording.delays, recording.dopplers) if array is not None]
    if not recording.gains.any() or not all(np.isfinite(array).all() for array in arrays):
        raise contents.fault("it holds NaN, infinite values or nothing but zeros: save it again")

    # Sionna's ray tracer fills unused paths with a gain of 0 and a delay of -1.
    in_use = np.asarray(recording.gains.any(1))
    delays = np.where(in_use, recording.delays, 0)
    if delays.min() < 0:
        raise contents.fault("it has negative delays: shift them to start at 0")
    if empty := np.count_nonzero(~in_use.any(1)):
        warn(
            f"{contents.path}: {empty} of its {len(in_use)} records have no path, which puts a floor under the BER: "
            "leave them out, unless they are to count as outages"
        )
    return replace(recording, delays=delays)
