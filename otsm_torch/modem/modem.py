"""The modem: bytes to samples, and a recording to bytes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from ..coding.decoder import Decoder
from ..detection.joint import JointEP
from ..link.link import Link
from ..runs.trained import StoredRun
from ..support.errors import SettingError, check_count, check_kind, check_number
from ..sync.search import WINDOW, Search
from ..sync.synchroniser import Synchroniser
from ..sync.tuner import Samples, Tuner
from .air import for_the_air, packet_bytes, pattern_of
from .demodulator import Demodulator
from .diagnosis import Diagnosis, Survey, oddities, survey
from .formats import SampleFile
from .packets import OVERHEAD_BYTES, longest_message
from .reception import Collector, Reception
from .recordings import open_recording
from .transmission import Transmission

DEFAULT_RUN = "modem"
_DEFAULT_SPACING_HZ = 15e3
_DEFAULT_OFFSET_HZ = 20e3
_LARGEST_OFFSET = 0.25  # In symbol rates.
_DEFAULT_SAMPLES_PER_SYMBOL = 4
_MOST_SAMPLES_PER_SYMBOL = 512
_MOST_REPEATS = 10_000
Progress = Callable[[float], None]


class Modem:
    """Sends bytes as a signal for a radio, and finds them again in a recording.

    The bytes are cut into numbered packets with checksums, scrambled and coded, one packet to a frame. The receiver
    finds the frames by their pilot, and follows their time, carrier, clock, gain and DC offset. It merges the copies of
    a repeated message. Both ends must use the same run or link, and the same spacing.

    Example:
        >>> modem = Modem()
        >>> sent = modem.send(b"Hello", sample_rate_hz=2e6)
        >>> heard = 0.01j * np.concatenate([np.zeros(777), sent])
        >>> modem.receive(heard, sample_rate_hz=2e6).payload
        b'Hello'

    Args:
        link: A run's name or folder, or a `Link`. It needs pilots. It gets `Framing` if it has none, and the 5G code if
            it has no code whose words fill a frame.
        detector: By default the run's own, and else `JointEP`.
        decoder: By default the run's own.
        spacing_hz: The symbol rate is ``delay_bins`` times this. By default that of the link's channel, or 15 kHz.
        max_offset_hz: How far apart the two radios' carriers may be. By default 20 kHz.

    Attributes:
        link: The link as it goes on the air.
        symbol_rate_hz: B.
        bandwidth_hz: The width of the signal, and so the lowest sample rate.
        bytes_per_frame: The bytes of a message that a frame carries.
    """

    def __init__(
        self,
        link: Link | str | Path = DEFAULT_RUN,
        detector: Callable[..., Tensor] | None = None,
        decoder: Decoder | None = None,
        spacing_hz: float | None = None,
        max_offset_hz: float | None = None,
    ) -> None:
        if isinstance(link, str | Path):
            system = StoredRun(link).build()
            link = system.link
            detector = system.detector if detector is None else detector
            decoder = decoder or system.decoder
        check_kind("link", link, Link, "Link(pilots=SuperimposedPilots()), or a run's name")
        self.link = for_the_air(link)
        self._detector = JointEP() if detector is None else detector
        self._decoder = decoder or Decoder()
        self._pattern = pattern_of(self.link)

        if spacing_hz is None:
            spacing_hz = getattr(link.channel, "spacing_hz", _DEFAULT_SPACING_HZ)
        self.symbol_rate_hz = link.delay_bins * check_number("spacing_hz", spacing_hz, 1, 1e10)
        self.bandwidth_hz = self._pattern.bandwidth * self.symbol_rate_hz
        self.bytes_per_frame = packet_bytes(self.link) - OVERHEAD_BYTES

        largest_hz = _LARGEST_OFFSET * self.symbol_rate_hz
        if max_offset_hz is None:
            max_offset_hz = min(_DEFAULT_OFFSET_HZ, largest_hz)
        self._max_offset_hz = check_number("max_offset_hz", max_offset_hz, 0, largest_hz)
        self._frame_seconds = self._pattern.length / self.symbol_rate_hz
        self._search = Search(self._pattern, self._max_offset_hz * self._frame_seconds)

    def __repr__(self) -> str:
        return f"Modem({self.symbol_rate_hz:g} symbols a second, {self.bytes_per_frame} bytes a frame)"

    def send(self, data: bytes, sample_rate_hz: float | None = None, repeat: int = 1) -> NDArray[np.complex64]:
        """The samples that carry these bytes: the link's `Link.drive`, for a radio whose full scale is 1.

        An amplitude of 1 is to saturate the amplifier. Without one, the RMS amplitude is 0.25. If a peak would lie over
        1, the whole signal is lowered until it fits, and nothing is cut off.

        Args:
            data: Up to 64 MiB.
            sample_rate_hz: Any rate that holds the band. By default four times the symbol rate.
            repeat: How often the message is sent, at least. A short one is repeated until it fills six frames.
        """
        signal = self._transmission(data, sample_rate_hz, repeat)
        return np.concatenate(list(signal.pieces(progress=lambda share: None)))

    def receive(self, recording: Any, sample_rate_hz: float | None = None, format: str | None = None) -> Reception:
        """Find the message in a recording.

        Args:
            recording: Complex samples, or the path of a file of them. A file is read in pieces.
            sample_rate_hz: By default what a SigMF or WAV file states. For samples, the default of `send`.
            format: ``sigmf``, ``cf32``, ``ci16``, ``ci8``, ``cu8`` or ``wav``. By default the file's suffix names it.
        """
        samples: Samples
        if isinstance(recording, str | Path):
            samples, sample_rate_hz = self._open_file(recording, sample_rate_hz, format)
        elif format is not None:
            raise SettingError("format is that of a file, and these are samples: leave it out")
        else:
            samples = _as_samples(recording)
            sample_rate_hz = self._checked_rate(sample_rate_hz)
        return self._receive(samples, sample_rate_hz, survey(samples), progress=lambda share: None)

    # Sending.

    def _transmission(self, data: bytes, sample_rate_hz: float | None, repeat: int) -> Transmission:
        if not isinstance(data, bytes | bytearray | memoryview):
            raise SettingError(f"data must be bytes, got {type(data).__name__}: for text, give text.encode()")
        data = bytes(data)
        if len(data) > (longest := longest_message(self.bytes_per_frame)):
            raise SettingError(f"a message may have {longest:,} bytes, and this has {len(data):,}: send it in parts")
        sample_rate_hz = self._checked_rate(sample_rate_hz)
        repeat = check_count("repeat", repeat, 1, _MOST_REPEATS)
        return Transmission(self.link, self._pattern, data, repeat, sample_rate_hz, self.symbol_rate_hz)

    def _checked_rate(self, sample_rate_hz: float | None) -> float:
        usual_rate_hz = _DEFAULT_SAMPLES_PER_SYMBOL * self.symbol_rate_hz
        if sample_rate_hz is None:
            return usual_rate_hz
        sample_rate_hz = check_number("sample_rate_hz", sample_rate_hz)
        if not self._holds_band(sample_rate_hz):
            spacing_hz = sample_rate_hz / _DEFAULT_SAMPLES_PER_SYMBOL / self.link.delay_bins
            other_cure = f". Or fit the signal to it, with spacing_hz {spacing_hz:.3g}" if spacing_hz >= 1 else ""
            raise SettingError(
                f"sample_rate_hz is {sample_rate_hz:g}, and this run's signal needs a sample rate from "
                f"{math.ceil(self.bandwidth_hz)} to {_MOST_SAMPLES_PER_SYMBOL * self.symbol_rate_hz:.0f} Hz: "
                f"give one in Hz, such as {usual_rate_hz:.0f}, and check the run{other_cure}"
            )
        return sample_rate_hz

    def _holds_band(self, sample_rate_hz: float) -> bool:
        return self.bandwidth_hz <= sample_rate_hz <= _MOST_SAMPLES_PER_SYMBOL * self.symbol_rate_hz

    # Receiving.

    def _open_file(
        self, path: str | Path, sample_rate_hz: float | None, format: str | None
    ) -> tuple[SampleFile, float]:
        file = open_recording(path, format)
        if sample_rate_hz is None and file.sample_rate_hz is None:
            raise SettingError(f"{path} does not state its sample rate: give --sample_rate_hz, such as 3.84e6")
        return file, self._checked_rate(file.sample_rate_hz if sample_rate_hz is None else sample_rate_hz)

    def _receive(self, samples: Samples, sample_rate_hz: float, seen: Survey, progress: Progress) -> Reception:
        notes = oddities(seen, len(samples))
        if isinstance(samples, SampleFile):
            notes = [*samples.notes, *notes]
        synchroniser, collector = self._stages(samples, sample_rate_hz)
        if not seen.is_silent:
            synchroniser.run(progress)
        if not collector.rows and self._decodes_near(_Mirrored(samples), sample_rate_hz, seen.loudest):
            notes.append("I and Q are swapped, or the spectrum is mirrored. The receiver has undone that.")
            synchroniser, collector = self._stages(_Mirrored(samples), sample_rate_hz)
            synchroniser.run(progress)

        if not collector.rows:
            diagnosis = Diagnosis(samples, seen, sample_rate_hz, self.symbol_rate_hz, self._decodes_near)
            cause = diagnosis.cause(self._frame_seconds, synchroniser.saw_pilot, self._max_offset_hz)
            notes.append(f"No frame was found. {cause}")
        if len(collector.messages) > 1:
            notes.append(
                f"The recording holds frames of {len(collector.messages)} different messages. This is the first that "
                "is whole, or else the most complete: cut the recording to get another."
            )
        message = collector.best_message()
        return Reception(
            payload=message.data if message.is_whole else None,
            partial=message.data,
            missing=message.missing,
            frames=collector.rows,
            channel=collector.channel(),
            symbols=collector.symbols(),
            notes=notes,
        )

    def _stages(self, samples: Samples, sample_rate_hz: float) -> tuple[Synchroniser, Collector]:
        demodulator = Demodulator(self.link, self._detector, self._decoder)
        collector = Collector(demodulator, self._pattern.length, self.symbol_rate_hz, sample_rate_hz)
        tuner = Tuner(samples, sample_rate_hz / self.symbol_rate_hz, self._pattern)
        return Synchroniser(tuner, self._search, collector), collector

    def _decodes_near(self, samples: Samples, sample_rate_hz: float, sample: int) -> bool:
        """Whether a frame decodes near that sample or, in case that was an interferer's, in the middle."""
        if not self._holds_band(sample_rate_hz):
            return False
        synchroniser, _ = self._stages(samples, sample_rate_hz)
        times = [place * self.symbol_rate_hz / sample_rate_hz for place in (sample, len(samples) // 2)]
        if abs(times[0] - times[1]) < WINDOW / 2 * self._pattern.length:
            del times[1]
        return any(synchroniser.finds_frame_near(time) for time in times)


@dataclass(frozen=True)
class _Mirrored:
    """Swapping I and Q conjugates a signal, but for a quarter turn."""

    samples: Samples

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, piece: slice) -> NDArray[np.complex64]:
        return self.samples[piece].conj()


def _as_samples(recording: Any) -> NDArray[np.complex64]:
    if isinstance(recording, Tensor):
        recording = recording.detach().resolve_conj().cpu().numpy()
    samples = np.asarray(recording)
    if samples.ndim != 1 or samples.dtype.kind != "c":
        raise SettingError(
            f"recording must be a path, or complex samples along one axis, got {samples.shape} of {samples.dtype}"
        )
    with np.errstate(over="ignore"):
        return samples.astype(np.complex64, copy=False)
