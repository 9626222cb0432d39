"""What a recording looks like, and why it gave no frame, or lost some."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import median_filter

from ..sync.tuner import Samples, is_valid
from .formats import RAW_FORMATS, Encoding, SampleFile

_SEGMENT = 1024
_PIECE = 256 * _SEGMENT
_SEGMENTS_A_PIECE = 32  # So many of a long recording's go into the spectrum.
_LONG = 32 * _PIECE
_AT_THE_RAIL = 0.999
_FEW_LEVELS = 16
# Whether a frame decodes from these samples at this rate, near the sample given.
Probe = Callable[[Samples, float, int], bool]

_CLIPPED = 0.01
_TONE_BINS = 9
_TONE_SHARE = 0.5
_ABOVE_NOISE = 1.3
_RATES_TRIED = 4
_USUAL_RATES_MHZ = (
    *(0.25, 0.48, 0.5, 0.96, 1, 1.024, 1.2, 1.25, 1.4, 1.44, 1.5, 1.536, 1.8, 1.92, 2, 2.048, 2.4, 2.5, 2.56, 2.88),
    *(3, 3.2, 3.84, 4, 5, 5.76, 6, 6.25, 7.68, 8, 10, 11.52, 12, 12.5, 15.36, 16, 20, 23.04, 25, 30.72, 40, 61.44),
)


@dataclass(frozen=True)
class Survey:
    """What a recording looks like, whatever it holds.

    Attributes:
        frequencies: From -1/2 to 1/2, as shares of the sample rate.
        density: Welch's estimate of the power at each, without the DC offset.
        segments: How many spectra it is the sum of.
        invalid: How many samples are NaN or absurdly large.
        clipped_share: The share of the values of I and Q that lie at the recording's extremes.
        few_levels: How many different values I and Q take, if those are few; else None.
        loudest: The sample in the middle of the loudest stretch.
        is_silent: Whether all valid samples are the same.
    """

    frequencies: NDArray[np.float64]
    density: NDArray[np.float64]
    segments: int
    invalid: int
    clipped_share: float
    few_levels: int | None
    loudest: int
    is_silent: bool


def survey(samples: Samples, progress: Callable[[float], None] = lambda share: None) -> Survey:
    """One pass for the spectrum and for signs of trouble. ``progress`` is given the share that is done."""
    window = np.kaiser(_SEGMENT, 12)
    density = np.zeros(_SEGMENT)
    summed = 0
    invalid = 0
    extremes: list[tuple[float, int]] = []
    levels = np.zeros(0, np.float32)
    loudness: list[tuple[float, int]] = []
    for first in range(0, len(samples), _PIECE):
        progress(first / len(samples))
        piece = samples[first : first + _PIECE]
        valid = is_valid(piece)
        invalid += len(piece) - int(np.count_nonzero(valid))
        if not valid.any():
            continue
        piece = piece if valid.all() else np.where(valid, piece, piece[valid].mean())
        extremes.append(_extreme(piece))
        if len(levels) <= _FEW_LEVELS:
            levels = np.unique(np.concatenate([levels, piece.real, piece.imag]))

        segments = _segments(piece)
        powers = np.square(np.abs(segments), dtype=np.float64).mean(1)
        loudness.append((float(powers.max()), first + _SEGMENT * int(powers.argmax()) + _SEGMENT // 2))
        if len(samples) > _LONG:
            segments = segments[:: _PIECE // _SEGMENT // _SEGMENTS_A_PIECE]
        density += np.square(np.abs(fft.fft(segments * window))).sum(0)
        summed += len(segments)

    largest, _ = max(extremes, default=(0.0, 0))
    at_the_rail = sum(count for extreme, count in extremes if extreme >= _AT_THE_RAIL * largest)
    greatest_power, loudest = max(loudness, default=(0.0, 0))
    return Survey(
        frequencies=fft.fftshift(fft.fftfreq(_SEGMENT)),
        density=fft.fftshift(density),
        segments=summed,
        invalid=invalid,
        clipped_share=at_the_rail / max(1, 2 * len(samples)),
        few_levels=len(levels) if len(levels) <= _FEW_LEVELS else None,
        loudest=loudest,
        is_silent=greatest_power <= (1e-6 * largest) ** 2,
    )


def _extreme(piece: NDArray[np.complex64]) -> tuple[float, int]:
    """The largest size of I or Q, and how many values have it."""
    sizes = np.abs(np.ascontiguousarray(piece).view(np.float32))
    largest = float(sizes.max())
    return largest, int(np.count_nonzero(sizes >= 0.99 * largest))


def _segments(piece: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """The piece less its mean, in rows. Zeros fill the last."""
    centred = piece - np.complex64(piece.mean(dtype=np.complex128))
    return np.pad(centred, (0, -len(piece) % _SEGMENT)).reshape(-1, _SEGMENT)


def oddities(seen: Survey, total: int) -> list[str]:
    """Notes that hold whether or not any frame was found."""
    notes = []
    if seen.invalid:
        notes.append(
            f"{seen.invalid:,} of the {total:,} samples are NaN or absurdly large, and count as silence. "
            "If NumPy wrote the file, save it with .astype(np.complex64)."
        )
    if seen.is_silent or _is_tone(seen):
        return notes
    if seen.few_levels:  # Then many values are the largest one, although nothing was cut off.
        notes.append(
            f"The recording is faint: its values take only {seen.few_levels} different levels. "
            "Raise the receiver's gain."
        )
    elif seen.clipped_share > _CLIPPED:
        notes.append(
            f"The recording is clipped: {seen.clipped_share:.0%} of its values lie at the largest one. "
            "Lower the receiver's gain."
        )
    return notes


@dataclass(frozen=True)
class Diagnosis:
    """Tries the usual mistakes one by one, and names the first under which a frame decodes.

    Attributes:
        samples: A recording that gave no frame.
        seen: Its survey.
        sample_rate_hz: The rate that it was read at.
        symbol_rate_hz: The link's.
        probe: Tries to decode.
    """

    samples: Samples
    seen: Survey
    sample_rate_hz: float
    symbol_rate_hz: float
    probe: Probe

    def cause(self, frame_seconds: float, saw_pilot: bool, max_offset_hz: float) -> str:
        """One or two sentences."""
        seen = self.seen
        if other := self._other_format():
            return f"The format is wrong: frames decode if the file is read as {other}. Give --format {other}."
        if seen.invalid > len(self.samples) / 2:
            return "Most samples are not numbers: check the format, and the program that wrote the file."
        if seen.is_silent:
            return "The recording is silent or empty: check that the radio was receiving."
        if _is_tone(seen):
            return (
                "The recording holds a tone and little else: check the transmitter, and the frequency of both radios."
            )
        if rate_hz := self._other_rate():
            return f"The sample rate is wrong: frames decode at {rate_hz:.0f} Hz. Give --sample_rate_hz {rate_hz:.0f}."
        if saw_pilot:
            return (
                "This run's pilot is there, but no frame passed its checksum. Either the signal is too weak or too "
                f"distorted, or it was sent with another run (--run), or its carrier is over {max_offset_hz:g} Hz off "
                "(--max_offset_hz)."
            )
        return self._other_signal() + self._too_short(frame_seconds)

    def _other_format(self) -> str | None:
        file = self.samples
        if not isinstance(file, SampleFile):
            return None
        for name, datatype in RAW_FORMATS.items():
            if Encoding.of(datatype) != file.encoding:
                other = file.read_as(name)
                if self.probe(other, self.sample_rate_hz, survey(other).loudest):
                    return name
        return None

    def _other_rate(self) -> float | None:
        """The usual rates at which the signal would be about as wide as ours, or else the nearest ones."""
        share = _occupied_share(self.seen)
        guess_hz = self.symbol_rate_hz / (share or 1 / 1.5)
        rates_hz = {1e6 * rate for rate in _USUAL_RATES_MHZ} | {self.symbol_rate_hz * times for times in (2, 3, 4, 8)}
        rates_hz = {float(round(rate_hz)) for rate_hz in rates_hz if rate_hz > self.symbol_rate_hz}
        nearest = sorted(rates_hz - {self.sample_rate_hz}, key=lambda rate_hz: abs(math.log(rate_hz / guess_hz)))
        for rate_hz in nearest[:_RATES_TRIED]:
            if self.probe(self.samples, rate_hz, self.seen.loudest):
                return rate_hz
        return None

    def _other_signal(self) -> str:
        share = _occupied_share(self.seen)
        if share is None:
            return (
                "The recording looks like noise: no signal stands out of its spectrum. "
                "Check the frequency and the gain of both radios, and --format."
            )
        width_hz = share * self.sample_rate_hz
        if abs(math.log(width_hz / self.symbol_rate_hz)) < 0.2:
            return (
                "A signal of about the right width is there, but not this run's pilot: give the --run that sent it, "
                "and check that --sample_rate_hz is exact."
            )
        return (
            f"A signal about {width_hz / 1e3:,.0f} kHz wide is there, and this run's is "
            f"{self.symbol_rate_hz / 1e3:,.0f} kHz wide. It is somebody else's, or it was sent with another run "
            f"(--run), or the sample rate is nearer to {self.symbol_rate_hz / share:.3g} Hz (--sample_rate_hz)."
        )

    def _too_short(self, frame_seconds: float) -> str:
        frames = len(self.samples) / self.sample_rate_hz / frame_seconds
        return f" The recording also lasts only {frames:.1f} frames, and may have been cut." if frames < 2 else ""


def _is_tone(seen: Survey) -> bool:
    strongest = np.convolve(seen.density, np.ones(_TONE_BINS)).max()
    return bool(strongest > _TONE_SHARE * seen.density.sum() > 0)


def _occupied_share(seen: Survey) -> float | None:
    """The share of the sample rate that a signal fills; None if none stands out of the noise."""
    smooth = median_filter(seen.density, 2 * _TONE_BINS + 1, mode="wrap")
    floor = np.quantile(smooth, 0.05)
    top = np.quantile(smooth, 0.98)
    scatter = 3 / math.sqrt(seen.segments)
    if top <= (_ABOVE_NOISE + scatter) * floor:
        return None
    # Fading makes the band uneven, so its edges are taken well under its top.
    return float(np.mean(smooth > floor + (top - floor) / 4))
