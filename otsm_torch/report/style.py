"""The plot styles. Every curve has a marker and a dash of its own, so that it reads without colour."""

import io
import itertools
import math
import textwrap
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.image import imread
from numpy.typing import NDArray

from ..io.files import replacing
from ..support.errors import check_choice


class _Look(NamedTuple):
    colour: str
    marker: str
    dash: int  # Its place in _DASHES.


# A window looks the same in every figure.
_WINDOWS = {
    "Rectangular": _Look("#222222", "o", 1),
    "Hamming": _Look("#0072B2", "s", 2),
    "Hann": _Look("#009E73", "^", 3),
    "Blackman": _Look("#8E44AD", "D", 4),
    "Bartlett-Hann": _Look("#E69F00", "<", 5),
    "Kaiser": _Look("#3D9BD1", "P", 6),
    "Learned": _Look("#D62728", "*", 0),
    "Learned filter": _Look("#D62728", "*", 0),
    "Tukey": _Look("#8C564B", "X", 7),
}
_COLOURS = "#0072B2", "#D55E00", "#009E73", "#8E44AD", "#222222", "#E69F00", "#CC79A7", "#17A2B8", "#8C564B", "#7F7F7F"
_MARKERS = "o", "s", "^", "D", "P", "X", "<", ">", "p", "h", "*", "d"
_DASH_LENGTHS = (4, 1.6), (1, 1.3), (5, 1.4, 1, 1.4), (9, 2), (4, 1.2, 1, 1.2, 1, 1.2), (2, 2), (7, 1.5, 3, 1.5)
_DASHES: tuple[Any, ...] = "-", *((0, lengths) for lengths in _DASH_LENGTHS)
_TRUETYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}  # Publishers refuse Type 3, which is Matplotlib's default.
_COMMON = {
    "axes.grid": True,
    "grid.color": "#E0E0E0",
    "grid.linewidth": 0.5,
    "axes.axisbelow": True,
    "legend.handlelength": 3.2,
    "legend.columnspacing": 1.2,
    **_TRUETYPE,
}
_SIZES = "font.size", "axes.titlesize", "axes.labelsize", "legend.fontsize", "xtick.labelsize", "ytick.labelsize"
_STYLES: dict[str, dict[str, Any]] = {
    "screen": dict.fromkeys(_SIZES, 10)
    | {"figure.figsize": (5.6, 3.8), "legend.fontsize": 9, "lines.markersize": 5.5, "lines.linewidth": 1.3},
    "ieee": dict.fromkeys(_SIZES, 8)
    | {"figure.figsize": (3.5, 2.45), "lines.markersize": 4, "lines.linewidth": 0.9, "lines.markeredgewidth": 0.7}
    | {"font.family": "STIXGeneral", "mathtext.fontset": "stix", "axes.linewidth": 0.6, "legend.labelspacing": 0.25},
}
FORMATS = ".png", ".pdf", ".svg"
Line = tuple[Sequence[float], Sequence[float]]


class _TrueTypeFigure(Figure):
    """Matplotlib chooses the fonts' type when it saves, which a user may do long after our style has ended."""

    def savefig(self, fname: Any, **options: Any) -> None:
        # A file of several pages embeds its fonts when it closes, and they must be of the type that its pages used.
        with matplotlib.rc_context({} if isinstance(fname, PdfPages) else _TRUETYPE):
            super().savefig(fname, **options)


def looks_of(curves: Sequence[Sequence[str]]) -> list[dict[str, Any]]:
    """Each curve's look, from the parts of its label.

    Where the labels cross a few first parts with a few others, as windows with detectors, the first part sets the
    colour and the marker, and the rest sets the dash. Otherwise every curve has all three to itself.
    """
    families = list(dict.fromkeys(tuple(parts[:1]) for parts in curves))
    variants = list(dict.fromkeys(tuple(parts[1:]) for parts in curves))
    are_crossed = len(curves) > max(len(families), len(variants)) and len(variants) <= len(_DASHES)
    if not are_crossed:
        looks = _distinct_looks(curves)
        return [_line_options(look if len(curves) > 1 else look._replace(dash=0), filled=False) for look in looks]
    family_looks = dict(zip(families, _distinct_looks(families), strict=True))
    options = []
    for parts in curves:
        dash = variants.index(tuple(parts[1:]))
        look = family_looks[tuple(parts[:1])]._replace(dash=dash)
        options.append(_line_options(look, filled=dash % 2 == 0))
    return options


def looks_by_label(labels: Collection[str]) -> dict[str, dict[str, Any]]:
    """For curves whose labels have no parts."""
    return dict(zip(labels, looks_of([[label] for label in labels]), strict=True))


def _distinct_looks(labels: Sequence[Sequence[str]]) -> list[_Look]:
    """The first label that names a window gets that window's look. The others share out what is left."""
    reserved: dict[int, _Look] = {}
    for index, parts in enumerate(labels):
        window = parts[0].split(",")[0].split(" (")[0] if parts else ""
        if window in _WINDOWS and _WINDOWS[window] not in reserved.values():
            reserved[index] = _WINDOWS[window]
    colours = _cycle_of_unused(_COLOURS, [look.colour for look in reserved.values()])
    markers = _cycle_of_unused(_MARKERS, [look.marker for look in reserved.values()])
    dashes = _cycle_of_unused(range(len(_DASHES)), [look.dash for look in reserved.values()])
    return [reserved.get(index) or _Look(next(colours), next(markers), next(dashes)) for index in range(len(labels))]


def _cycle_of_unused(choices: Sequence[Any], used: Sequence[Any]) -> Iterator[Any]:
    unused = [choice for choice in choices if choice not in used]
    return itertools.cycle(unused or choices)


def _line_options(look: _Look, filled: bool) -> dict[str, Any]:
    options = {
        "color": look.colour,
        "marker": look.marker,
        "linestyle": _DASHES[look.dash],
        "markerfacecolor": look.colour if filled else "white",
    }
    if look.marker == "*":  # A star looks smaller than the other markers.
        options["markersize"] = 1.5 * matplotlib.rcParams["lines.markersize"]
    return options


def plain(text: str, width: int = 48) -> str:
    """A user's text, safe from Matplotlib's maths and from its hiding of labels that start with an underscore."""
    wrapped = textwrap.fill(text, width, break_on_hyphens=False).replace("$", r"\$")
    return f" {wrapped}" if wrapped.startswith("_") else wrapped


def styled(style: str) -> AbstractContextManager[None]:
    """A block in which new figures have that style."""
    return matplotlib.rc_context(_COMMON | _STYLES[check_choice("style", style, _STYLES)])  # type: ignore[arg-type]


@contextmanager
def canvas(
    title: str, xlabel: str, ylabel: str, style: str = "screen", panels: int = 1
) -> Iterator[tuple[Figure, Axes]]:
    """A figure that grows to hold its legend below the axes, so that the legend hides and loses nothing."""
    with styled(style):
        figure = _TrueTypeFigure(layout="constrained")
        columns = min(panels, 2)
        rows = math.ceil(panels / columns)
        for index in range(panels):
            first = figure.axes[0] if index else None
            axes = figure.add_subplot(rows, columns, index + 1, sharex=first, sharey=first)
            is_lowest = index >= panels - columns
            is_leftmost = index % columns == 0
            axes.set(xlabel=plain(xlabel) if is_lowest else "", ylabel=plain(ylabel) if is_leftmost else "")
        figure.set_figheight(figure.get_figheight() * (1 + rows) / 2)
        figure.set_label(title or f"{ylabel} against {xlabel}")
        figure.axes[0].set_title(plain(title, 56))
        yield figure, figure.axes[0]
        _add_legend(figure)


def _add_legend(figure: Figure) -> None:
    """One legend for all panels, in as many columns as fit."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if not entries:
        return
    for columns in range(min(4, len(entries)), 0, -1):
        legend = figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False)
        extent = legend.get_window_extent()
        fits = extent.width / figure.dpi < figure.get_figwidth() - 0.05
        if fits or columns == 1:
            figure.set_figheight(figure.get_figheight() + extent.height / figure.dpi)
            return
        legend.remove()


def save(figure: Figure, stem: Path, suffixes: Sequence[str] = FORMATS[:2]) -> None:
    """Write the figure in each format, with its fonts embedded. A PNG has 300 dpi."""
    for suffix in suffixes:
        with replacing(stem.with_name(stem.name + suffix)) as scratch, matplotlib.rc_context(_COMMON):
            figure.savefig(scratch, dpi=300)


def pixels(figure: Figure) -> NDArray:
    """``(height, width, 3)``."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120)
    buffer.seek(0)
    return imread(buffer)[..., :3]
