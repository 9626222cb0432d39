"""The one Monte Carlo loop.

Each batch is drawn from (seed, SNR, batch number), and the stopping rule takes the batches in
order. So the counts are the same on any number of threads or processes, resumed or not, and
rivals see the same draws.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from torch import nn

from ..channel.noise import SNR_RANGE_DB, check_snrs
from ..coding.decoder import Decoder
from ..link.link import Link
from ..support.errors import SettingError, check_count
from ..support.seeding import Purpose, generator_for
from .counts import Counts, Curve, Point
from .trial import Trial, evaluating
from .workers import Workers

MIN_ERRORS = 100
MAX_FRAMES = 100_000
_SMALL_BATCH = 64
_BATCHES_A_ROUND = 16  # For each worker. More would waste work past the stop; fewer, time at each round's end.


@dataclass
class Tally:
    """The counts of one curve so far, by SNR.

    Attributes:
        whole: Those of whole batches, from which a sweep can go on.
        cut: Those of a last batch that ``max_frames`` cut short.
        on_batch: Gets the SNR after each batch.
    """

    whole: dict[float, Counts] = field(default_factory=dict)
    cut: dict[float, Counts] = field(default_factory=dict)
    on_batch: Callable[[float], None] | None = None

    def __getitem__(self, snr_db: float) -> Counts:
        return self.whole.get(snr_db, Counts()) + self.cut.get(snr_db, Counts())

    def add(self, snr_db: float, counts: Counts, is_whole: bool) -> None:
        part = self.whole if is_whole else self.cut
        part[snr_db] = part.get(snr_db, Counts()) + counts
        if self.on_batch:
            self.on_batch(snr_db)


class _Batch(NamedTuple):
    snr_db: float
    number: int
    frames: int


class Sweep:
    """Measures one link with one detector. Only for `Purpose.MEASURING` do other processes take part."""

    def __init__(
        self,
        link: Link,
        detector: nn.Module,
        decoder: Decoder | None = None,
        seed: int = 0,
        purpose: Purpose = Purpose.MEASURING,
    ) -> None:
        self.link = link
        self.trial = Trial(link, detector, decoder)
        self.seed = seed
        self.purpose = purpose

    def measure(self, snr_db: Iterable[float], min_errors: int, max_frames: int, tally: Tally) -> list[Point]:
        """Extend ``tally`` until each SNR has ``min_errors`` frames in error, or ``max_frames`` frames."""
        snrs = check_sweep(snr_db, min_errors, max_frames)
        distinct_snrs = list(dict.fromkeys(snrs))
        for snr in snrs:
            tally.cut.pop(snr, None)  # That batch is drawn again, and may be whole this time.

        workers = Workers(threaded=self.link.transmitter.like.is_cpu, alone=self.purpose != Purpose.MEASURING)
        with evaluating(self.link, self.trial.detector), workers:
            while batches := self._next_round(distinct_snrs, min_errors, int(max_frames), tally, workers.count):
                for batch, counts in zip(batches, workers.map(self._run, batches), strict=True):
                    if tally[batch.snr_db].frame_errors < min_errors:
                        tally.add(batch.snr_db, counts, is_whole=batch.frames == self.trial.size)
        return self.points(snrs, tally)

    def points(self, snr_db: Iterable[float], tally: Tally) -> list[Point]:
        """What has been counted at those SNRs."""
        offset_db = ebn0_offset_db(self.link)
        snrs = [round(snr, 9) for snr in snr_db]
        efficiency = self.link.spectral_efficiency
        return [Point.of(snr, round(snr - offset_db, 8), tally[snr], efficiency) for snr in snrs if tally[snr].frames]

    def _next_round(
        self, snrs: list[float], min_errors: int, max_frames: int, tally: Tally, workers: int
    ) -> list[_Batch]:
        """The batches to run side by side. A wrong guess of their number costs time, and changes no count."""
        unfinished = [snr for snr in snrs if tally[snr].frame_errors < min_errors and tally[snr].frames < max_frames]
        size = self.trial.size
        batches = []
        for snr in unfinished:
            done = tally[snr].frames // size
            errors = tally[snr].frame_errors
            # At the highest error ratio that is likely, so that few batches are run past the stop.
            still_needed = math.ceil(done * (min_errors - errors) / (errors + 2 * math.sqrt(errors) + 1))
            fewest = math.ceil(workers / len(unfinished))
            most = _BATCHES_A_ROUND * workers // len(unfinished)
            wanted = max(fewest, min(still_needed, most))
            end = min(done + wanted, math.ceil(max_frames / size))
            for number in range(done, end):
                batches.append(_Batch(snr, number, frames=min(size, max_frames - number * size)))
        return batches

    def _run(self, batch: _Batch) -> Counts:
        snr_key = round((batch.snr_db - SNR_RANGE_DB[0]) * 1000)
        generator = generator_for(self.purpose, self.seed, snr_key, batch=batch.number)
        return self.trial(batch.snr_db, generator, batch.frames)


def small_batches(sweep: Sweep) -> Sweep:
    """For rough points, where a whole batch would hold far more errors than are needed."""
    if sweep.link.code is None:
        sweep.trial.size = min(sweep.trial.size, _SMALL_BATCH)
    return sweep


def check_sweep(snr_db: Iterable[float], min_errors: int, max_frames: int) -> list[float]:
    """The SNRs, rounded so that they can name their counts."""
    for name, value in {"min_errors": min_errors, "max_frames": max_frames}.items():
        is_whole_float = isinstance(value, float) and value % 1 == 0  # Such as 1e6.
        check_count(name, int(value) if is_whole_float else value)
    return [round(snr, 9) for snr in check_snrs(snr_db)]


def ebn0_offset_db(link: Link) -> float:
    """SNR less Eb/N0: the information bits for each sample or, if the SNR is the data's alone, for each symbol."""
    bits = link.spectral_efficiency
    if link.transmitter.pilot_snr_db is not None:
        bits = bits * link.samples_per_frame / math.prod(link.transmitter.spreading.shape)
    return 10 * math.log10(bits)


def as_snr_db(link: Link, snr_db: object, ebn0_db: object) -> list[float]:
    """The SNRs meant by whichever of the two is given."""
    if snr_db is not None and ebn0_db is None:
        return check_snrs(snr_db)
    if ebn0_db is not None and snr_db is None:
        return [ebn0 + ebn0_offset_db(link) for ebn0 in check_snrs(ebn0_db, "ebn0_db")]
    raise SettingError("give either snr_db or ebn0_db, and not both")


def simulate(
    link: Link,
    detector: nn.Module,
    snr_db: float | Sequence[float] | None = None,
    *,
    ebn0_db: float | Sequence[float] | None = None,
    min_errors: int = MIN_ERRORS,
    max_frames: int = MAX_FRAMES,
    decoder: Decoder | None = None,
    seed: int = 0,
) -> list[Point]:
    """Measure a BER curve. The detector is called from several threads at once.

    Args:
        link: With a code, the turbo receiver runs, and a frame is a codeword.
        detector: Any module with ``forward(observation, prior=None)`` that returns extrinsic LLRs.
        snr_db: The points, as 1/N0.
        ebn0_db: Or as Eb/N0.
        min_errors: A point stops after the batch that brings this many frames in error.
        max_frames: Or at this many frames.
        decoder: The turbo receiver's settings.
        seed: Fixes every draw.
    """
    sweep = Sweep(link, detector, decoder, seed)
    sweep.trial.warn_of_idle_settings()
    snrs = as_snr_db(link, snr_db, ebn0_db)
    return Curve(sweep.measure(snrs, min_errors, max_frames, Tally()))
