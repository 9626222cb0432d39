"""``otsm paper``, with its files and its page."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..detection.lmmse import LMMSE
from ..detection.ml import ML
from ..io.tables import Rows, as_text, write_csv
from ..report.opening import opening_lines
from ..report.page import Page
from ..report.plots import ber_plot
from ..report.rows import Results, ber_rows
from ..report.style import canvas, looks_of
from ..report.words import class_words
from ..simulation.status import status
from ..simulation.workers import is_leader
from ..theory.pairwise import FORMS
from . import paper_curves as paper
from .bound import COLUMNS
from .job import Job, Seeded
from .paper_claims import READINGS, Measured, claims, reach
from .paper_curves import BOUND_SNRS_DB, Curves, Density
from .study import studying

_TITLE = "On the BER vs. Bandwidth-Efficiency Trade-offs in Windowed OTSM Dispensing with Zero-Padding"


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
            _write_data(job.draft, measured)
            _write_page(job.draft, measured, table, job.settings_text())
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


def _write_data(folder: Path, measured: Measured) -> None:
    """Each figure's numbers."""
    small = [row for window, points in measured.small.items() for row in ber_rows(window, "ML", points)]
    write_csv(folder / "figure2.csv", small)

    sums = []
    for window in measured.small:
        for index, snr_db in enumerate(BOUND_SNRS_DB):
            values = {column: measured.sums[form][window][index] for form, column in COLUMNS.items()}
            sums.append({"window": window, "snr_db": snr_db, **values})
    write_csv(folder / "figure2_bounds.csv", sums)

    densities = []
    for window, density in measured.densities.items():
        for index in range(len(density.frequency)):
            values = {column: float(array[index]) for column, array in vars(density).items()}
            densities.append({"window": window, **values})
    write_csv(folder / "figure3.csv", densities)

    coded = []
    for level, curves in measured.coded.items():
        for window, points in curves.items():
            coded += ber_rows(window, "LMMSE", points, phase_noise_deg2=level)
    write_csv(folder / "figure4.csv", coded)


def _write_page(folder: Path, measured: Measured, claims: Rows, settings: str) -> None:
    lead = f'Sui, Zhang, Ngo, Matthaiou and Hanzo, "{_TITLE}": its Figures 2 to 4, with nothing tuned to agree.'
    page = Page(folder, "The paper, reproduced", lead)
    page.section("Figure 2: ML detection and the union bound", f"M = 4, N = 2, BPSK, two paths; {READINGS[2]}.")
    page.figures({"figure2": _figure_2(measured)})

    page.section(
        "Figure 3: power density", "M = 16, interior sampling. Each value is the mean over one subcarrier's width."
    )
    page.figures({"figure3": _figure_3(measured.densities)})

    page.section("Figure 4: LDPC-coded, with the turbo LMMSE receiver", f"The default link; {READINGS[4]}.")
    figures = {}
    for name, (level, curves) in zip(("figure4", "figure4_strong_phase_noise"), measured.coded.items(), strict=True):
        figures[name] = ber_plot(f"Figure 4: σ² = {level:g} deg²", _labelled(curves))
    page.figures(figures)

    page.section("How far each curve got", "A curve stops at its goal, on a floor, or when its frames run out.")
    page.table(reach(measured))
    page.section("Claims", "A gap is given at the lowest BER that both curves were measured to. None is extrapolated.")
    page.table([{name.capitalize(): value for name, value in row.items()} for row in claims])
    page.finish(settings)


def _labelled(curves: Curves) -> Curves:
    return {class_words(window): points for window, points in curves.items()}


def _figure_2(measured: Measured) -> Figure:
    last_db = max(points[-1].snr_db for points in measured.small.values()) + 8
    snrs_db = [snr_db for snr_db in BOUND_SNRS_DB if snr_db <= last_db]
    bounds = {
        class_words(window): (snrs_db, sums[: len(snrs_db)]) for window, sums in measured.sums["chernoff"].items()
    }
    return ber_plot("Figure 2: ML, and eq. 21", _labelled(measured.small), bounds)


def _figure_3(densities: dict[str, Density]) -> Figure:
    title = "Figure 3: closed form and waveform"
    x_label = "Frequency from the band's centre (bandwidths)\nThat is half a subcarrier below the carrier"
    with canvas(title, x_label, "Power density (dB)") as (figure, axes):
        looks = looks_of([[class_words(window)] for window in densities])
        for index, (window, density) in enumerate(densities.items()):
            look = looks[index]
            axes.plot(density.frequency, density.closed_form_db, label=class_words(window), markevery=[], **look)
            staggered = slice(index, None, 8)
            markers_only: dict[str, Any] = look | {"linestyle": "none"}
            axes.plot(density.frequency[staggered], density.welch_db[staggered], **markers_only)
        axes.plot([], [], " ", label="markers: Welch's estimate")
    return figure
