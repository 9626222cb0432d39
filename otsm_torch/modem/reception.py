"""What a modem has made of a recording."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..io.tables import Table
from ..sync.synchroniser import AlignedFrames
from .demodulator import Demodulator, mean_powers
from .packets import NOTHING, Assembled, Message, Packet

COLUMNS = "number", "start", "frequency_offset_hz", "snr_db", "crc_ok", "clock_offset_ppm"
UNKNOWN_NUMBER = -1
_START_ERROR = 4.0  # In symbols.
_MOST_SOUNDINGS = 1024
_FEWEST_SOUNDINGS_A_BATCH = 4
_PICTURED_FRAMES = 16
_PICTURED_SYMBOLS = 256  # Of each such frame.


@dataclass(frozen=True)
class Reception:
    """The result of `Modem.receive`.

    Example:
        >>> modem = Modem()
        >>> reception = modem.receive(modem.send(b"Hello"))
        >>> reception.payload, reception.missing
        (b'Hello', [])

    Attributes:
        payload: The message, if all of it passed its checksum; and else None.
        partial: As much of it as arrived, with zeros in the place of the missing bytes.
        missing: Their ranges, ``(start, stop)``. If the message's length never arrived, the last stop is None.
        frames: The rows of ``frames.csv``, one for each frame that was found.
        channel: The arrays of ``channel.npz``: the paths of up to 1,024 good frames. Empty without a good frame.
        symbols: A few thousand equalised symbols, for a picture of the constellation.
        notes: What is odd about the recording and, if no frame was found, the likely cause.
    """

    payload: bytes | None = field(repr=False)
    partial: bytes = field(repr=False)
    missing: list[tuple[int, int | None]]
    frames: Table = field(repr=False)
    channel: dict[str, NDArray] = field(repr=False)
    symbols: NDArray[np.complex64] = field(repr=False)
    notes: list[str]


class Collector:
    """The synchroniser's listener: it decodes the frames, and keeps a bounded record of them.

    Attributes:
        rows: Those of ``frames.csv``.
        messages: The packets, by their tag.
    """

    def __init__(
        self, demodulator: Demodulator, frame_length: int, symbol_rate_hz: float, sample_rate_hz: float
    ) -> None:
        self._demodulator = demodulator
        self._frame_length = frame_length
        self._hz_per_bin = symbol_rate_hz / frame_length
        self._samples_per_symbol = sample_rate_hz / symbol_rate_hz
        self.rows = Table()
        self.messages: dict[int, Message] = defaultdict(Message)
        self._good_frames = 0
        self._gains = _Thinned(_MOST_SOUNDINGS)
        self._symbols = _Thinned(_PICTURED_FRAMES)

    def confirm(self, samples: NDArray[np.complex64]) -> NDArray[np.bool_]:
        packets = self._demodulator.decode_cautiously(samples)
        for place, packet in enumerate(packets):
            if packet is not None:
                self._demodulator.sound(samples[[place]], [packet])
                break
        return np.array([packet is not None for packet in packets])

    def take(self, frames: AlignedFrames) -> NDArray[np.bool_]:
        demodulator = self._demodulator
        packets = demodulator.decode(frames.samples)
        failed = [place for place, packet in enumerate(packets) if packet is None and frames.is_present[place]]
        if failed:
            for place, packet in zip(failed, demodulator.decode_cautiously(frames.samples[failed]), strict=True):
                packets[place] = packet

        good = {place: packet for place, packet in enumerate(packets) if packet is not None}
        for packet in good.values():
            self.messages[packet.tag].add(packet)
        if good:
            self._sound(frames.samples, good)
        self._add_rows(frames, packets)
        return np.array([packet is not None for packet in packets])

    def best_message(self) -> Assembled:
        """The first whole message, or else the one with the most packets."""
        for message in self.messages.values():
            if message.could_be_whole() and (assembled := message.assemble()).is_whole:
                return assembled
        if not self.messages:
            return NOTHING
        return max(self.messages.values(), key=lambda message: len(message.pieces)).assemble()

    def channel(self) -> dict[str, NDArray]:
        """In the layout that `RecordedChannel` reads. Their scale is arbitrary, but the same in all frames."""
        if not self._gains.items:
            return {}
        sounder = self._demodulator.sounder
        gains = np.stack(self._gains.items)
        gains = gains / np.sqrt(np.square(np.abs(gains)).sum((1, 2)).mean())
        delays = sounder.delays.cpu().numpy()
        delays, dopplers = np.meshgrid(delays - delays[0], sounder.dopplers.cpu().numpy(), indexing="ij")
        return {
            "gains": gains.reshape(len(gains), -1).astype(np.complex64),
            "delays": delays.reshape(1, -1),
            "dopplers": dopplers.reshape(1, -1),
        }

    def symbols(self) -> NDArray[np.complex64]:
        return np.concatenate([np.zeros(0, np.complex64), *self._symbols.items])

    def _sound(self, samples: NDArray[np.complex64], good: dict[int, Packet]) -> None:
        """Measure the frames that the record of the channel wants, and enough others to follow the noise."""
        demodulator = self._demodulator
        places = list(good)
        serials = {place: self._good_frames + index for index, place in enumerate(places)}
        self._good_frames += len(places)
        wanted = {place for place in places if self._gains.wants(serials[place])}
        chosen = sorted(wanted | set(places[-_FEWEST_SOUNDINGS_A_BATCH:]))
        soundings, received = demodulator.sound(samples[chosen], [good[place] for place in chosen])

        amplitudes = np.sqrt(mean_powers(samples[chosen]))
        for place, gains, amplitude in zip(chosen, soundings.gains.cpu().numpy(), amplitudes, strict=True):
            self._gains.offer(serials[place], gains.astype(complex) * amplitude)

        pictured = [index for index, place in enumerate(chosen) if self._symbols.wants(serials[place])]
        if pictured:
            equalised = demodulator.sounder.equalised(received[pictured], soundings[pictured])
            for index, symbols in zip(pictured, equalised.cpu().numpy(), strict=True):
                self._symbols.offer(serials[chosen[index]], symbols[:_PICTURED_SYMBOLS].astype(np.complex64))

    def _add_rows(self, frames: AlignedFrames, packets: list[Packet | None]) -> None:
        timing = frames.timing
        # A frame that failed at the end of the last track is tried again here, and must not be listed twice.
        overlap = (timing.start - timing.period / 2) * self._samples_per_symbol
        while self.rows and not self.rows[-1]["crc_ok"] and self.rows[-1]["start"] > overlap:
            self.rows.pop()

        snr_db = self._demodulator.snr_db(frames.samples)
        offset_hz = timing.frequency * self._hz_per_bin
        clock_offset_ppm = 1e6 * (timing.period / self._frame_length - 1)
        for place, packet in enumerate(packets):
            if packet is None and not frames.is_present[place]:
                continue
            start = _snapped(timing.moved(place).start)
            row = {
                "number": UNKNOWN_NUMBER if packet is None else packet.number,
                "start": round(start * self._samples_per_symbol),
                "frequency_offset_hz": round(offset_hz, 1),
                "snr_db": round(float(snr_db[place]), 2),
                "crc_ok": int(packet is not None),
                "clock_offset_ppm": round(clock_offset_ppm, 2),
            }
            self.rows.append(row)


def _snapped(start: float) -> float:
    """A frame that seems to start just before the recording does, starts with it."""
    return 0.0 if -_START_ERROR < start < 0 else start


class _Thinned:
    """An even sample of a sequence of unknown length. When it is full, every other item goes."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._stride = 1
        self._by_serial: dict[int, NDArray] = {}

    @property
    def items(self) -> list[NDArray]:
        return list(self._by_serial.values())

    def wants(self, serial: int) -> bool:
        return serial % self._stride == 0

    def offer(self, serial: int, item: NDArray) -> None:
        if self.wants(serial):
            self._by_serial[serial] = item
        if len(self._by_serial) > self._capacity:
            self._stride *= 2
            self._by_serial = {serial: item for serial, item in self._by_serial.items() if self.wants(serial)}
