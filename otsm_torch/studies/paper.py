"""``otsm paper``."""

from dataclasses import dataclass

from ..detection.lmmse import LMMSE
from ..detection.ml import ML
from ..io.tables import as_text, write_csv
from ..report.opening import opening_lines
from ..report.rows import Results
from ..simulation.status import status
from ..simulation.workers import is_leader
from ..theory.pairwise import FORMS
from . import paper_curves as paper
from .job import Job, Seeded
from .paper_claims import READINGS, Measured, claims, reach
from .paper_page import write_data, write_page
from .study import studying


@dataclass(kw_only=True)
class Command(Seeded):
    """Reproduce the paper's Figures 2 to 4 and check its claims.

    Args:
        full: Follow the curves to BER 1e-6. It goes on from a shorter run in the same ``--out``.
    """

    full: bool = False

    def execute(self, job: Job) -> Results:
        job.tell(_opening())
        job.open(extendable=("full",))
        stages = 2 if self.full else 1
        with studying(job) as study:
            small = paper.simulate_figure_2(study, stages, self.seed)
            coded = {level: paper.simulate_figure_4(study, level, stages, self.seed) for level in paper.CODED_EFFORTS}
        if not is_leader():
            return Results()
        with status("Working out the bounds and the spectra"):
            links = paper.figure_3_links()
            measured = Measured(
                small=small,
                sums={form: paper.bound_figure_2(form, False, paper.BOUND_DRAWS, self.seed) for form in FORMS},
                received_sums=paper.bound_figure_2("chernoff", True, paper.BOUND_DRAWS, self.seed),
                densities={window: paper.measure_density(link, self.seed) for window, link in links.items()},
                coded=coded,
            )
        table = claims(measured)
        with status("Writing the report"):
            write_csv(job.draft / "claims.csv", table)
            write_data(job.draft, measured)
            write_page(job.draft, measured, table, job.settings_text())
        stated = [
            {"Claim": f"Fig. {row['figure']}: {row['claim']}", "Paper": row["paper"], "Measured": row["measured"]}
            for row in table
            if row["paper"].startswith(("about", "up to")) and row["reading"] == READINGS[row["figure"]]
        ]
        return job.finish(
            "The numbers that the paper states; claims.csv has the rest, and each one's reading.",
            f"{as_text(stated)}\n\n{as_text(reach(measured))}",
        )


def _opening() -> str:
    mild, strong = paper.CODED_EFFORTS
    small = paper.figure_2_links()["Rectangular"]
    coded = paper.figure_4_links(mild)["Rectangular"]
    return "\n".join(
        [
            opening_lines(small, ML(), "Figure 2, with each of the paper's windows"),
            opening_lines(coded, LMMSE(), f"Figure 4, with each of them, and also at {strong:g} deg²"),
        ]
    )
