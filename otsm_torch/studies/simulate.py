"""``otsm simulate``."""

from dataclasses import dataclass

from torch import nn

from ..coding.decoder import Decoder
from ..report.plots import ber_plot
from ..report.style import save
from ..report.tables import as_text, ber_rows, describe_ber, write_csv
from ..simulation.counts import Point
from ..simulation.monte_carlo import MAX_FRAMES, MIN_ERRORS, Sweep, as_snr_db, check_sweep
from ..simulation.workers import is_leader
from .job import Job, OnLink

_DEFAULT_SNRS = [0.0, 4.0, 8.0, 12.0, 16.0, 20.0]


@dataclass(kw_only=True)
class Command(OnLink):
    """Measure a BER curve. The same ``--out`` goes on, also with more errors, frames or points.

    Args:
        snr_db: The points, as 1/N0: ``10``, ``[0,5,10]`` or ``0:5:30``. By default ``0:4:20``.
        ebn0_db: Or as Eb/N0.
        min_errors: A point stops after the batch that brings this many frames in error.
        max_frames: Or at this many frames. On a coded link a frame is a codeword.
    """

    detector: nn.Module
    decoder: Decoder
    snr_db: list[float] | None = None
    ebn0_db: list[float] | None = None
    min_errors: int = MIN_ERRORS
    max_frames: int = MAX_FRAMES

    def execute(self, job: Job) -> None:
        snrs = as_snr_db(self.link, self.snr_db or (None if self.ebn0_db else _DEFAULT_SNRS), self.ebn0_db)
        check_sweep(snrs, self.min_errors, self.max_frames)

        weights = self.load(self.detector)
        sweep = Sweep(self.link, self.detector, self.decoder, self.seed)
        sweep.trial.rehearse()
        sweep.trial.warn_of_idle_settings()
        job.open(weights, extendable=("snr_db", "ebn0_db", "min_errors", "max_frames"))
        with job.counting(weights) as ledger:
            tally = ledger["simulate"]
            try:
                sweep.measure(snrs, self.min_errors, self.max_frames, tally)
            finally:
                ledger.save()
                points = sweep.points(sorted(tally.whole | tally.cut), tally)
                if points and is_leader():
                    self._write(job, points)

    def _write(self, job: Job, points: list[Point]) -> None:
        window, detector = type(self.link.window).__name__, type(self.detector).__name__
        efficiency = self.link.spectral_efficiency
        rows = [row | {"spectral_efficiency": efficiency} for row in ber_rows(window, detector, points)]
        write_csv(job.folder / "ber.csv", rows)
        save(ber_plot(detector, {window: points}, by_ebn0=self.ebn0_db is not None), job.folder / "ber")
        table = [
            {
                "SNR, dB": f"{each.snr_db:.2f}",
                "Eb/N0, dB": f"{each.ebn0_db:.2f}",
                "BER [95% interval]": describe_ber(each),
                "Frames in error": f"{each.frame_errors} of {each.frames}",
            }
            for each in points
        ]
        job.finish(f"{window} window, {detector}, {efficiency:.4g} bit/s/Hz", as_text(table))
