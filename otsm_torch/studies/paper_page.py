"""The files and the page of the paper's figures."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..io.tables import Rows, write_csv
from ..report.page import Page
from ..report.plots import ber_plot
from ..report.rows import ber_rows
from ..report.style import canvas, looks_of
from ..report.words import class_words
from .bound import COLUMNS
from .paper_claims import READINGS, Measured, reach
from .paper_curves import BOUND_SNRS_DB, Curves, Density

TITLE = "On the BER vs. Bandwidth-Efficiency Trade-offs in Windowed OTSM Dispensing with Zero-Padding"


def write_data(folder: Path, measured: Measured) -> None:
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


def write_page(folder: Path, measured: Measured, claims: Rows, settings: str) -> None:
    lead = f'Sui, Zhang, Ngo, Matthaiou and Hanzo, "{TITLE}": its Figures 2 to 4, with nothing tuned to agree.'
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
