"""Why a recording gave no frame, or lost some."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from ..sync.tuner import Samples
from .formats import RAW_FORMATS, Encoding, SampleFile
from .survey import Survey, survey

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
