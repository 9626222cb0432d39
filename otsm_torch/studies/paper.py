"""``otsm paper``, with its files, its page, and the paper's claims beside our measurements."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..detection.lmmse import LMMSE
from ..detection.ml import ML
from ..io.tables import Rows, as_text, write_csv
from ..report.opening import opening_lines
from ..report.page import Page
from ..report.plots import ber_plot
from ..report.rows import Results, ber_rows, describe_ber
from ..report.style import canvas, looks_by_label
from ..report.words import class_words
from ..simulation.search import Crossing, interpolate
from ..simulation.status import status
from ..simulation.workers import is_leader
from ..theory.bounds import FORMS
from ..theory.spectrum import oobe_db
from . import paper_curves as paper
from .bound import COLUMNS
from .job import Job, Seeded
from .paper_curves import BOUND_SNRS_DB, Curves, Density
from .study import studying

_TITLE = "On the BER vs. Bandwidth-Efficiency Trade-offs in Windowed OTSM Dispensing with Zero-Padding"
_READINGS = {
    2: "interior sampling, peak normalisation, white noise, no receive window",
    3: "interior sampling; density averaged over one subcarrier, 5 bandwidths from the centre",
    4: "interior sampling, peak normalisation, white noise, receive window, phase unknown, σ² in deg²",
}
_PAPERS_ORDER = "Rectangular, Hamming, BartlettHann, Hann, Blackman"
_BERS = 1e-6, 1e-5, 1e-4, 1e-3

Sums = dict[str, list[float]]


@dataclass(frozen=True)
class Measured:
    """All that was measured, each by window.

    Attributes:
        sums: Figure 2's union sums by form.
        received_sums: Its eq. 21 under the other reading, with the receive window.
        coded: Figure 4 by phase noise.
    """

    small: Curves
    sums: dict[str, Sums]
    received_sums: Sums
    densities: dict[str, Density]
    coded: dict[float, Curves]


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
        table = [*_figure_2_claims(measured), *_figure_3_claims(measured.densities), *_figure_4_claims(coded)]
        with status("Writing the report"):
            write_csv(job.draft / "claims.csv", table)
            _write_data(job.draft, measured)
            _write_page(job.draft, measured, table, job.settings_text())
        stated = [
            {"Claim": f"Fig. {row['figure']}: {row['claim']}", "Paper": row["paper"], "Measured": row["measured"]}
            for row in table
            if row["paper"].startswith(("about", "up to")) and row["reading"] == _READINGS[row["figure"]]
        ]
        return job.finish(
            "The numbers that the paper states; claims.csv has the rest, and each one's reading.",
            f"{as_text(stated)}\n\n{as_text(_reach(measured))}",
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
    page.section("Figure 2: ML detection and the union bound", f"M = 4, N = 2, BPSK, two paths; {_READINGS[2]}.")
    page.figures({"figure2": _figure_2(measured)})

    page.section(
        "Figure 3: power density", "M = 16, interior sampling. Each value is the mean over one subcarrier's width."
    )
    page.figures({"figure3": _figure_3(measured.densities)})

    page.section("Figure 4: LDPC-coded, with the turbo LMMSE receiver", f"The default link; {_READINGS[4]}.")
    figures = {}
    for name, (level, curves) in zip(("figure4", "figure4_strong_phase_noise"), measured.coded.items(), strict=True):
        figures[name] = ber_plot(f"Figure 4: σ² = {level:g} deg²", _labelled(curves))
    page.figures(figures)

    page.section("How far each curve got", "A curve stops at its goal, on a floor, or when its frames run out.")
    page.table(_reach(measured))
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
        looks = looks_by_label([class_words(window) for window in densities])
        for index, (window, density) in enumerate(densities.items()):
            look = looks[class_words(window)]
            axes.plot(density.frequency, density.closed_form_db, label=class_words(window), markevery=[], **look)
            staggered = slice(index, None, 8)
            markers_only: dict[str, Any] = look | {"linestyle": "none"}
            axes.plot(density.frequency[staggered], density.welch_db[staggered], **markers_only)
        axes.plot([], [], " ", label="markers: Welch's estimate")
    return figure


def _snr_db(curve: list, ber: float) -> float | None:
    """Where a simulated curve, or a sum at `BOUND_SNRS_DB`, reaches a BER."""
    if isinstance(curve[0], float):
        return interpolate(BOUND_SNRS_DB, curve, ber)
    return Crossing.of(curve, ber).snr_db


def _gap(worse: list, better: list) -> str:
    """The SNR between two curves, at the lowest of 1e-6 to 1e-3 that both were measured to."""
    for ber in _BERS:
        worse_db = _snr_db(worse, ber)
        better_db = _snr_db(better, ber)
        if worse_db is not None and better_db is not None:
            return f"{worse_db - better_db:.1f} dB at BER {ber:.0e}"
    return "BER 1e-03 is not reached"


def _order(curves: dict[str, Any]) -> str:
    for ber in _BERS:
        snrs_db = {window: snr for window, curve in curves.items() if (snr := _snr_db(curve, ber)) is not None}
        if len(snrs_db) == len(curves):
            return f"{', '.join(sorted(snrs_db, key=snrs_db.__getitem__))} at BER {ber:.0e}"
    return "BER 1e-03 is not reached by all"


def _claim(figure: int, claim: str, paper: str, measured: str, reading: str = "") -> dict[str, Any]:
    """A row of ``claims.csv``."""
    reading = reading or _READINGS[figure]
    return {"figure": figure, "claim": claim, "paper": paper, "measured": measured, "reading": reading}


def _figure_2_claims(measured: Measured) -> Iterator[dict[str, Any]]:
    bound = measured.sums["chernoff"]
    sources: dict[str, dict[str, Any]] = {"eq. 21": bound, "simulated ML": measured.small}
    for source, curves in sources.items():
        yield _claim(2, f"Order of the windows, best first ({source})", _PAPERS_ORDER, _order(curves))

    losses = {
        "Hamming": "about 5 dB",
        "BartlettHann": "near Hamming",
        "Hann": "near Hamming",
        "Blackman": "about 10 dB",
    }
    for window, loss in losses.items():
        stated = f"{loss} at BER 1e-06"
        for source, curves in sources.items():
            gap = _gap(curves[window], curves["Rectangular"])
            yield _claim(2, f"{window} behind Rectangular ({source})", stated, gap)
        if window in ("Hamming", "Blackman"):
            gap = _gap(measured.received_sums[window], measured.received_sums["Rectangular"])
            other_reading = _READINGS[2].replace("no receive", "receive")
            yield _claim(2, f"{window} behind Rectangular (eq. 21)", stated, gap, other_reading)

    for window in ("Rectangular", "Blackman"):
        simulated = measured.small[window]
        yield _claim(2, f"Eq. 21 behind simulated ML, {window}", "tight at high SNR", _gap(bound[window], simulated))
        gap = _gap(measured.sums["exact"][window], simulated)
        yield _claim(2, f"Exact-PEP sum behind simulated ML, {window}", "not given", gap)


def _figure_3_claims(densities: dict[str, Density]) -> Iterator[dict[str, Any]]:
    far_db = {window: np.interp(5, density.frequency, density.closed_form_db) for window, density in densities.items()}
    drops = {
        "Hamming": "about 12 dB",
        "BartlettHann": "about 60 dB",
        "Hann": "up to 120 dB",
        "Blackman": "up to 120 dB",
    }
    for window, stated in drops.items():
        drop_db = far_db["Rectangular"] - far_db[window]
        yield _claim(3, f"Power density of {window} below Rectangular's", stated, f"{drop_db:.1f} dB")

    for window in ("Hann", "Blackman"):
        share = f"a share of {oobe_db(paper.figure_3_links()[window]):.1f} dB"
        yield _claim(3, f"OOBE of {window}", "almost none", share, "interior sampling; excess bandwidth 0.25")

    worst_db = 0.0
    for density in densities.values():
        errors_db = np.abs(density.welch_db - density.closed_form_db)
        worst_db = max(worst_db, errors_db[density.closed_form_db > -80].max())
    claim = "Welch's estimate from the closed form, down to -80 dB"
    yield _claim(3, claim, "not given", f"{worst_db:.2f} dB at most", "interior sampling; 64 times oversampled")


def _figure_4_claims(coded: dict[float, Curves]) -> Iterator[dict[str, Any]]:
    (_, mild), (strong_deg2, strong) = coded.items()
    yield _claim(4, "Order of the windows, best first", "Rectangular first", _order(mild))
    losses = {
        "Hamming": "about 12 dB at BER 1e-06",
        "BartlettHann": "about 16 dB at BER 1e-06",
        "Hann": "not given",
        "Blackman": "not given",
    }
    for window, stated in losses.items():
        yield _claim(4, f"{window} behind Rectangular", stated, _gap(mild[window], mild["Rectangular"]))
    for window in mild:
        yield _claim(4, f"Loss of {window} at σ² = {strong_deg2:g}", "substantial", _gap(strong[window], mild[window]))


def _reach(measured: Measured) -> Rows:
    """How far each simulated curve got, beside the paper's lowest BER."""
    figures = {"2": measured.small} | {f"4, σ² = {level:g}": curves for level, curves in measured.coded.items()}
    rows = []
    for figure, curves in figures.items():
        for window, points in curves.items():
            lowest = min((point for point in points if not point.upper_limit), key=lambda point: point.ber)
            rows.append(
                {
                    "Figure": figure,
                    "Window": class_words(window),
                    "Lowest BER measured": describe_ber(lowest),
                    "At SNR, dB": f"{lowest.snr_db:g}",
                    "Reaches 1e-6": "yes" if lowest.ber <= _BERS[0] else "no",
                }
            )
    return rows
