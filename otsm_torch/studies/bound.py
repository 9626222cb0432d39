"""``otsm bound``."""

from dataclasses import dataclass

import torch

from ..detection.ml import ML
from ..io.tables import as_text, write_csv
from ..report.curves import Mark, Series, curves_figure, save_curves
from ..report.opening import opening_lines
from ..report.rows import Results
from ..report.words import window_label
from ..simulation.status import status
from ..theory.bounds import FORMS, check_bound, union_bound
from .job import Job, OnLink

COLUMNS = {"chernoff": "ber", "high_snr": "ber_high_snr", "exact": "ber_exact_pep"}
_LABELS = {"chernoff": "Eq. 21", "high_snr": "Eq. 22, high SNR", "exact": "Exact PEP"}


@dataclass(kw_only=True)
class Command(OnLink):
    """Work out the union bound on the BER of ML detection.

    Args:
        snr_db: The points: ``10``, ``[0,5,10]`` or ``0:5:30``. By default ``0:5:40``.
        draws: How many random sets of delays and Dopplers to average over.
    """

    snr_db: list[float] | None = None
    draws: int = 200
    IDLE = "link.phase", "link.gain_error"

    @torch.no_grad()
    def execute(self, job: Job) -> Results:
        snrs_db = self.snr_db or [5.0 * step for step in range(9)]
        weights = self.load(job, None, announces=False)
        check_bound(self.link, snrs_db, self.draws)
        job.tell(opening_lines(self.link.with_known_channel(), ML()))
        job.open(weights)
        if not job.writes:
            return Results()
        with status("Summing the pairwise errors"):
            bounds = {form: union_bound(self.link, snrs_db, form, draws=self.draws, seed=self.seed) for form in FORMS}
        bers = {form: bound.ber.tolist() for form, bound in bounds.items()}
        is_estimate = bounds["chernoff"].is_estimate

        rows = []
        table = []
        for index, snr_db in enumerate(snrs_db):
            values = {COLUMNS[form]: bers[form][index] for form in FORMS}
            rows.append({"snr_db": snr_db, **values, "kind": "estimate" if is_estimate else "bound"})
            table.append({"SNR, dB": f"{snr_db:g}"} | {_LABELS[form]: f"{bers[form][index]:.3e}" for form in FORMS})
        write_csv(job.draft / "bound.csv", rows)

        title = "An estimate from errors in one or two symbols, and no bound" if is_estimate else "Union bound"
        curves = [Series({"name": _LABELS[form]}, list(map(Mark, snrs_db, bers[form]))) for form in FORMS]
        save_curves(curves_figure(curves, title=f"{window_label(self.link)}. {title}"), curves, job.draft / "bound")
        return job.finish(title, as_text(table))
