"""``otsm bound``."""

from dataclasses import dataclass

import torch

from ..channel.noise import check_snrs
from ..detection.ml import ML
from ..io.tables import as_text, write_csv
from ..report.curves import Mark, Series, curves_figure, save_curves, series_of
from ..report.opening import opening_lines
from ..report.rows import Results
from ..report.sources import as_outage
from ..report.words import window_label
from ..runs.trained import Weights
from ..simulation.counts import Counts
from ..simulation.monte_carlo import ebn0_offset_db
from ..simulation.status import status
from ..support.errors import check_count, warn
from ..support.idle import warn_if_changed
from ..theory.bounds import FORMS, check_bound, union_bound
from ..theory.outage import FRAMES, ideal_twin, outage
from .job import Job, OnLink

COLUMNS = {"chernoff": "ber", "high_snr": "ber_high_snr", "exact": "ber_exact_pep"}
_LABELS = {"chernoff": "Eq. 21", "high_snr": "Eq. 22, high SNR", "exact": "Exact PEP"}


@dataclass(kw_only=True)
class Command(OnLink):
    """Work out a limit: the union bound on the BER of ML detection or, with a code, the outage.

    Args:
        snr_db: The points: ``10``, ``[0,5,10]`` or ``0:5:30``. By default ``0:5:40``, or ``0:1:12`` with a code.
        draws: For the union bound: how many random sets of delays and Dopplers to average over.
        max_frames: For the outage: how many channels to draw.
    """

    snr_db: list[float] | None = None
    draws: int = 200
    max_frames: int = FRAMES
    IDLE = "link.phase", "link.gain_error"

    @torch.no_grad()
    def execute(self, job: Job) -> Results:
        weights = self.load(job, None, announces=False)
        return self._outage(job, weights) if self.link.code else self._union_bound(job, weights)

    def _outage(self, job: Job, weights: Weights) -> Results:
        link = self.link
        assert link.code is not None
        snrs_db = check_snrs(self.snr_db or list(range(13)))
        frames = check_count("max_frames", self.max_frames, 1, 10**8)
        warn_if_changed(Command, "", "on a coded link", draws=self.draws)
        if link.code.n > link.bits_per_frame:
            warn(
                f"a codeword of {link.code.n} bits outlasts a frame of {link.bits_per_frame}, and meets several "
                "channels. So its FER can lie under the outage of one frame: for a limit, use a shorter link.code"
            )
        job.tell(opening_lines(ideal_twin(link), ML()))
        job.open(weights)
        if not job.writes:
            return Results()
        with status("Factoring the channels"):
            shares = outage(link, snrs_db, frames=frames, seed=self.seed).tolist()

        rows = []
        table = []
        for snr_db, share in zip(snrs_db, shares, strict=True):
            low, high = Counts(frames=frames, frame_errors=round(share * frames)).frame_interval()
            place = {"snr_db": snr_db, "ebn0_db": round(snr_db - ebn0_offset_db(link), 8)}
            rows.append(place | {"outage": share, "outage_low": low, "outage_high": high, "frames": frames})
            words = f"{share:.2e} [{low:.1e}, {high:.1e}]" if share else f"< {high:.1e} (none)"
            table.append({"SNR, dB": f"{snr_db:g}", "Outage [95% interval]": words})
        write_csv(job.draft / "outage.csv", rows)
        curves = series_of(as_outage(rows), "snr_db", "fer")
        save_curves(curves_figure(curves, y="fer"), curves, job.draft / "outage")
        heading = f"The share of frames that cannot carry {link.spectral_efficiency:.3g} bit/s/Hz"
        return job.finish(heading, as_text(table))

    def _union_bound(self, job: Job, weights: Weights) -> Results:
        snrs_db = self.snr_db or [5.0 * step for step in range(9)]
        check_bound(self.link, snrs_db, self.draws)
        warn_if_changed(Command, "", "without link.code", max_frames=self.max_frames)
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
