"""``otsm simulate``."""

from dataclasses import dataclass

from ..io.tables import as_text
from ..report.curves import curves_figure, save_curves, series_of, telling_parts
from ..report.rows import Results, describe_points, results_of, write_results
from ..simulation.case import Case, Outcome
from ..simulation.monte_carlo import MAX_FRAMES, MIN_ERRORS
from ..support.errors import warn
from .job import Job, WithReceiver
from .study import AtPoints, studying


@dataclass(kw_only=True)
class Command(WithReceiver):
    """Measure a BER curve. The same ``--out`` goes on, also with more errors, frames or points.

    Args:
        snr_db: The points, as 1/N0: ``10``, ``[0,5,10]`` or ``0:5:30``. By default ``0:4:20``.
        ebn0_db: Or as Eb/N0.
        min_errors: A point stops after the batch that brings this many frames in error.
        max_frames: Or at this many frames. On a coded link a frame is a codeword.
    """

    snr_db: list[float] | None = None
    ebn0_db: list[float] | None = None
    min_errors: int = MIN_ERRORS
    max_frames: int = MAX_FRAMES

    def execute(self, job: Job) -> Results:
        case = Case(self.link, self.detector, self.decoder, self.seed, fixed_key="simulate")
        goal = AtPoints(self.snr_db, self.ebn0_db, self.min_errors, self.max_frames, keeps_earlier_points=True)
        goal.check(case)
        weights = self.load(job, self.detector)
        case.check()
        job.open(weights, extendable=("snr_db", "ebn0_db", "min_errors", "max_frames"))

        def print_so_far(outcomes: list[Outcome]) -> None:
            if outcomes:
                job.tell(self._report(job, outcomes[0]).summary)

        with studying(job, weights, on_stop=print_so_far) as study:
            (outcome,) = study.measure([case], goal)
        if outcome.floor:
            warn(outcome.floor)
        return self._report(job, outcome)

    def _report(self, job: Job, outcome: Outcome) -> Results:
        results = results_of([outcome])
        if results and job.writes:
            write_results(job.draft, results)
            x = "snr_db" if self.ebn0_db is None else "ebn0_db"
            curves = telling_parts(series_of(results, x, "ber"))
            save_curves(curves_figure(curves, x), curves, job.draft / "ber")
        return job.finish("", as_text(describe_points(outcome)), results)
