"""The one plot style: a fixed colour for each window, and a line and marker for each detector."""

import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import imread
from numpy.typing import NDArray

from ..files import replacing

_WINDOWS = {
    "Rectangular": "#222222",
    "Hamming": "#0072B2",
    "Hann": "#009E73",
    "Blackman": "#8E44AD",
    "BartlettHann": "#E69F00",
    "Kaiser": "#56B4E9",
    "LearnedWindow": "#D62728",
    "Tukey": "#8C564B",
    "Overlapped": "#999933",
}
_OTHERS = "#E377C2", "#7F7F7F", "#117733", "#882255", "#17BECF", "#332288", "#CC6677", "#A6761D"
_DETECTORS = {"LMMSE": "o", "EP": "s", "ML": "P", "MatchedFilterBound": "_", "UnfoldedEP": "^", "PhaseTrackingEP": "X"}
_LINES = "-", "--", "-.", ":"
_SETTINGS = {
    "font.size": 10.5,
    "axes.titlesize": 11.5,
    "legend.fontsize": 9,
    "axes.grid": True,
    "grid.color": "#E4E4E4",
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.markersize": 4,
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,
}


def kind(label: str) -> str:
    """The class name that a label starts with."""
    return label.split(" (")[0]


def colour(window: str) -> str:
    """The same for a label in every plot. Overlap gives a learned window a colour of its own."""
    if kind(window) == "LearnedWindow" and "overlap" in window:
        return _OTHERS[0]
    return _WINDOWS.get(kind(window), _OTHERS[1 + zlib.crc32(window.encode()) % (len(_OTHERS) - 1)])


def line_styles(windows: list[str]) -> dict[str, str]:
    """Solid, but for windows whose colour an earlier one has."""
    colours = [colour(each) for each in windows]
    return {each: _LINES[colours[:index].count(colours[index]) % len(_LINES)] for index, each in enumerate(windows)}


def marker(detector: str) -> str:
    return _DETECTORS.get(detector, "D*hv<>"[zlib.crc32(detector.encode()) % 4])


def plain(text: str) -> str:
    """A user's text, safe from Matplotlib's maths and short enough for a legend."""
    return (text if len(text) <= 44 else text[:43] + "…").replace("$", r"\$")


@contextmanager
def canvas(title: str, xlabel: str, ylabel: str, width: float = 5.4) -> Iterator[tuple[Figure, Axes]]:
    """A figure that grows to hold its legend below the axes, so that the legend hides and loses nothing."""
    with matplotlib.rc_context(_SETTINGS):  # type: ignore[arg-type]
        figure = Figure(figsize=(width, 4), layout="constrained")
        axes = figure.subplots()
        axes.set(title=title, xlabel=xlabel, ylabel=ylabel)
        yield figure, axes
        handles, labels = axes.get_legend_handles_labels()
        if labels:
            order = sorted(range(len(labels)), key=lambda index: labels[index][0].islower())  # Notes after names.
            handles, labels = [handles[each] for each in order], [labels[each] for each in order]
            columns = max(1, min(4, len(labels), int(width / (0.6 + 0.075 * max(map(len, labels))))))
            figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
            figure.set_figheight(3.9 + 0.21 * -(-len(labels) // columns))


def save(figure: Figure, stem: Path) -> None:
    """Write the figure as PNG and as PDF."""
    for suffix in (".png", ".pdf"):
        with replacing(stem.with_name(stem.name + suffix)) as scratch, matplotlib.rc_context({"pdf.fonttype": 42}):
            figure.savefig(scratch, dpi=160)


def pixels(figure: Figure) -> NDArray:
    """``(height, width, 3)``."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120)
    buffer.seek(0)
    return imread(buffer)[..., :3]
