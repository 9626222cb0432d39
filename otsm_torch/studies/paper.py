"""``otsm paper``: the paper's Figures 2 to 4, and its claims beside our measurements.

The paper leaves open where the window is sampled, whether the receiver applies it, and whether the
detector knows the phase. No one reading fits all its figures, so each figure names its own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from torch import nn

from ..channel.paths import RandomPaths
from ..coding.ldpc import LDPC
from ..detection.lmmse import LMMSE
from ..detection.ml import ML
from ..io.tables import Rows, as_text, write_csv
from ..link.link import Link
from ..pulses.classical import CLASSICAL_WINDOWS
from ..report.opening import opening_lines
from ..report.page import Page
from ..report.plots import ber_plot
from ..report.rows import Results, ber_rows, describe_ber
from ..report.style import canvas, looks_by_label
from ..report.words import class_words
from ..simulation.case import Case
from ..simulation.counts import Point
from ..simulation.search import Crossing, interpolate
from ..simulation.status import status
from ..support.errors import quietly
from ..support.seeding import Purpose, generator_for
from ..theory.bounds import FORMS, union_bound
from ..theory.spectrum import oobe_db, power_density
from ..theory.waveform_statistics import random_symbols, welch_density
from .bound import COLUMNS
from .job import Job, Seeded
from .study import Descent, Effort, Study, studying

BOUND_SNRS_DB = [2.0 * step for step in range(41)]
SPAN = 6
_READING: dict[str, Any] = {"sampling": "interior", "normalize": "peak", "noise": "white"}
_OVERSAMPLING = 64
# The stages of each curve: a quick run takes the first, and a full run goes on with the second.
SMALL_EFFORTS = Effort(1e-5, 100, 10**6), Effort(1e-6, 100, 5 * 10**6)
CODED_EFFORTS = {
    0.3: (Effort(1e-5, 20, 30_000), Effort(1e-6, 20, 60_000)),
    3.0: (Effort(1e-4, 20, 8_000), Effort(1e-6, 20, 20_000)),
}
BOUND_DRAWS = 200

_TITLE = "On the BER vs. Bandwidth-Efficiency Trade-offs in Windowed OTSM Dispensing with Zero-Padding"
_READINGS = {
    2: "interior sampling, peak normalisation, white noise, no receive window",
    3: "interior sampling; density averaged over one subcarrier, 5 bandwidths from the centre",
    4: "interior sampling, peak normalisation, white noise, receive window, phase unknown, σ² in deg²",
}
_PAPERS_ORDER = "Rectangular, Hamming, BartlettHann, Hann, Blackman"
_BERS = 1e-6, 1e-5, 1e-4, 1e-3

Curves = dict[str, list[Point]]
Links = dict[str, Link]
Sums = dict[str, list[float]]
Claim = dict[str, Any]


def _for_each_window(**settings: Any) -> Links:
    with quietly():
        return {window.__name__: Link(window=window(), **_READING, **settings) for window in CLASSICAL_WINDOWS}


def figure_2_links(receive_window: bool = False) -> Links:
    channel = RandomPaths(num_paths=2, max_delay=3, max_doppler=1.5, doppler="uniform")
    return _for_each_window(
        delay_bins=4, sequency_bins=2, modulation="bpsk", channel=channel, receive_window=receive_window
    )


def figure_3_links() -> Links:
    return _for_each_window()


def figure_4_links(phase_noise_deg2: float) -> Links:
    return _for_each_window(receive_window=True, phase_known=False, phase_noise_deg2=phase_noise_deg2, code=LDPC())


@torch.no_grad()
def bound_figure_2(form: str, receive_window: bool, draws: int, seed: int) -> Sums:
    """Each window's union sum at `BOUND_SNRS_DB`."""
    links = figure_2_links(receive_window).items()
    return {
        window: union_bound(link, BOUND_SNRS_DB, form, draws=draws, seed=seed).ber.tolist() for window, link in links
    }


@dataclass(frozen=True)
class Density:
    """A power density in dB, averaged over each subcarrier's width, by two routes."""

    frequency: NDArray
    closed_form_db: NDArray
    welch_db: NDArray


@torch.no_grad()
def measure_density(link: Link, seed: int, slots: int = 4096) -> Density:
    """The closed form, and Welch's estimate from one long frame of eq. 2's waveform."""
    with quietly():
        long = link.replace(sequency_bins=slots)
    symbols = random_symbols(long, 1, generator_for(Purpose.MEASURING, seed))
    signal = long.transmitter.oversampled(symbols, _OVERSAMPLING)
    welch_frequency, welch = welch_density(link, signal[0], _OVERSAMPLING)
    frequency, closed_form_db = power_density(link, SPAN)
    edges = np.arange(SPAN * link.delay_bins + 1) / link.delay_bins
    return Density(
        frequency=(edges[:-1] + edges[1:]) / 2,
        closed_form_db=_means_db(frequency.numpy(), 10 ** (closed_form_db.numpy() / 10), edges),
        welch_db=_means_db(welch_frequency.numpy(), welch.numpy(), edges),
    )


def _means_db(frequency: NDArray, density: NDArray, edges: NDArray) -> NDArray:
    """The mean density between each two of the evenly spaced edges, over both sides of the centre."""
    is_near = np.abs(frequency) <= SPAN + 1e-9
    spline = CubicSpline(frequency[is_near], density[is_near])
    half_step = (edges[1] - edges[0]) / 128
    midpoints = np.linspace(edges[:-1], edges[1:], 64, endpoint=False) + half_step
    means = (spline(midpoints) + spline(-midpoints)).mean(0) / 2
    return 10 * np.log10(np.maximum(means, 1e-30))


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
        with studying(job) as study:
            small = self._curves(study, "Figure 2", figure_2_links(), ML(max_log=True), SMALL_EFFORTS, widest_step_db=4)
            coded = {}
            for level, efforts in CODED_EFFORTS.items():
                step_db = 1 if level < 1 else 3  # Strong phase noise turns the waterfall into a slope.
                name = f"Figure 4, {level:g} deg²"
                coded[level] = self._curves(study, name, figure_4_links(level), LMMSE(), efforts, step_db)
        if not job.writes:
            return Results()

        lead = f'Sui, Zhang, Ngo, Matthaiou and Hanzo, "{_TITLE}": its Figures 2 to 4, with nothing tuned to agree.'
        page = Page(job.draft, "The paper, reproduced", lead)
        with status("Working out the bounds and the spectra, and writing the report"):
            claims = _add_figure_2(page, small, self.seed) + _add_figure_3(page, self.seed) + _add_figure_4(page, coded)
        write_csv(job.draft / "claims.csv", claims)
        reach = _reach(small, coded)
        page.section("How far each curve got", "A curve stops at its goal, on a floor, or when its frames run out.")
        page.table(reach)
        gaps = "A gap is given at the lowest BER that both curves were measured to. None is extrapolated."
        page.section("Claims", gaps)
        page.table([{name.capitalize(): value for name, value in row.items()} for row in claims])
        page.finish(job.settings_text())
        stated = [
            {"Claim": f"Fig. {row['figure']}: {row['claim']}", "Paper": row["paper"], "Measured": row["measured"]}
            for row in claims
            if row["paper"].startswith(("about", "up to")) and row["reading"] == _READINGS[row["figure"]]
        ]
        return job.finish(
            "The numbers that the paper states; claims.csv has the rest, and each one's reading.",
            f"{as_text(stated)}\n\n{as_text(reach)}",
        )

    def _curves(
        self,
        study: Study,
        figure: str,
        links: Links,
        detector: nn.Module,
        efforts: Sequence[Effort],
        widest_step_db: float,
    ) -> Curves:
        goal = Descent(efforts if self.full else efforts[:1], widest_step_db)
        cases = [Case(link, detector, seed=self.seed, former_name=f"{figure}, {name}") for name, link in links.items()]
        return {outcome.case.window_name: outcome.points for outcome in study.measure(cases, goal)}


def _opening() -> str:
    mild, strong = CODED_EFFORTS
    small = figure_2_links()["Rectangular"]
    coded = figure_4_links(mild)["Rectangular"]
    return "\n".join(
        [
            opening_lines(small, ML(), "Figure 2, with each of the paper's windows"),
            opening_lines(coded, LMMSE(), f"Figure 4, with each of them, and also at {strong:g} deg²"),
        ]
    )


def _add_figure_2(page: Page, small: Curves, seed: int) -> list[Claim]:
    """Like the two that follow, it writes a figure's numbers and its section, and returns its claims."""
    sums = {form: bound_figure_2(form, False, BOUND_DRAWS, seed) for form in FORMS}
    rows = [row for window, points in small.items() for row in ber_rows(window, "ML", points)]
    write_csv(page.folder / "figure2.csv", rows)
    rows = []
    for window in small:
        for index, snr_db in enumerate(BOUND_SNRS_DB):
            values = {column: sums[form][window][index] for form, column in COLUMNS.items()}
            rows.append({"window": window, "snr_db": snr_db, **values})
    write_csv(page.folder / "figure2_bounds.csv", rows)

    last_db = max(points[-1].snr_db for points in small.values()) + 8
    snrs_db = [snr_db for snr_db in BOUND_SNRS_DB if snr_db <= last_db]
    bounds = {class_words(window): (snrs_db, bers[: len(snrs_db)]) for window, bers in sums["chernoff"].items()}
    page.section("Figure 2: ML detection and the union bound", f"M = 4, N = 2, BPSK, two paths; {_READINGS[2]}.")
    page.figures({"figure2": ber_plot("Figure 2: ML, and eq. 21", _labelled(small), bounds)})
    return list(_figure_2_claims(small, sums, received_sums=bound_figure_2("chernoff", True, BOUND_DRAWS, seed)))


def _add_figure_3(page: Page, seed: int) -> list[Claim]:
    densities = {window: measure_density(link, seed) for window, link in figure_3_links().items()}
    rows = []
    for window, density in densities.items():
        for index in range(len(density.frequency)):
            values = {column: float(array[index]) for column, array in vars(density).items()}
            rows.append({"window": window, **values})
    write_csv(page.folder / "figure3.csv", rows)
    text = "M = 16, interior sampling. Each value is the mean over one subcarrier's width."
    page.section("Figure 3: power density", text)
    page.figures({"figure3": _figure_3(densities)})
    return list(_figure_3_claims(densities))


def _add_figure_4(page: Page, coded: dict[float, Curves]) -> list[Claim]:
    rows = []
    figures = {}
    for name, (level, curves) in zip(("figure4", "figure4_strong_phase_noise"), coded.items(), strict=True):
        figures[name] = ber_plot(f"Figure 4: σ² = {level:g} deg²", _labelled(curves))
        for window, points in curves.items():
            rows += ber_rows(window, "LMMSE", points, phase_noise_deg2=level)
    write_csv(page.folder / "figure4.csv", rows)
    page.section("Figure 4: LDPC-coded, with the turbo LMMSE receiver", f"The default link; {_READINGS[4]}.")
    page.figures(figures)
    return list(_figure_4_claims(coded))


def _labelled(curves: Curves) -> Curves:
    return {class_words(window): points for window, points in curves.items()}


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


def _claim(figure: int, claim: str, paper: str, measured: str, reading: str = "") -> Claim:
    """A row of ``claims.csv``."""
    reading = reading or _READINGS[figure]
    return {"figure": figure, "claim": claim, "paper": paper, "measured": measured, "reading": reading}


def _figure_2_claims(small: Curves, sums: dict[str, Sums], received_sums: Sums) -> Iterator[Claim]:
    """``sums`` come by form. ``received_sums`` are eq. 21 under the other reading, with the receive window."""
    bound = sums["chernoff"]
    sources: dict[str, dict[str, Any]] = {"eq. 21": bound, "simulated ML": small}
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
            gap = _gap(received_sums[window], received_sums["Rectangular"])
            other_reading = _READINGS[2].replace("no receive", "receive")
            yield _claim(2, f"{window} behind Rectangular (eq. 21)", stated, gap, other_reading)

    for window in ("Rectangular", "Blackman"):
        simulated = small[window]
        yield _claim(2, f"Eq. 21 behind simulated ML, {window}", "tight at high SNR", _gap(bound[window], simulated))
        gap = _gap(sums["exact"][window], simulated)
        yield _claim(2, f"Exact-PEP sum behind simulated ML, {window}", "not given", gap)


def _figure_3_claims(densities: dict[str, Density]) -> Iterator[Claim]:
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
        share = f"a share of {oobe_db(figure_3_links()[window]):.1f} dB"
        yield _claim(3, f"OOBE of {window}", "almost none", share, "interior sampling; excess bandwidth 0.25")

    worst_db = 0.0
    for density in densities.values():
        errors_db = np.abs(density.welch_db - density.closed_form_db)
        worst_db = max(worst_db, errors_db[density.closed_form_db > -80].max())
    claim = "Welch's estimate from the closed form, down to -80 dB"
    yield _claim(3, claim, "not given", f"{worst_db:.2f} dB at most", "interior sampling; 64 times oversampled")


def _figure_4_claims(coded: dict[float, Curves]) -> Iterator[Claim]:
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


def _reach(small: Curves, coded: dict[float, Curves]) -> Rows:
    """How far each simulated curve got, beside the paper's lowest BER."""
    figures = {"2": small} | {f"4, σ² = {level:g}": curves for level, curves in coded.items()}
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
