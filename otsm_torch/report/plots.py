"""The figures of error ratios, and those of the SNR needed."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox
from numpy.typing import NDArray

from ..detection.matched_filter import MatchedFilterBound
from ..io.tables import Rows
from ..simulation.case import Case, Outcome
from ..simulation.counts import Point
from ..simulation.search import Target
from .curves import Mark, Series, draw_curves, y_words
from .rows import best_rival, wider_side_db
from .style import Line, canvas, looks_by_label, looks_of, plain
from .words import axis_words, class_words, design_label, marked_label, receiver_label

_OVER_THE_LIMIT = "#A0A0A0"
_SAVED = "#D62728"
_LOST = "#7F7F7F"
MOST_NAMED_CURVES = 12
_GAP_POINTS = 7
# Where a name may stand from its mark, the best first: the direction, and the name's alignment.
_PLACES = (
    ((1, 0), "left", "center"),
    ((0, -1), "center", "top"),
    ((0, 1), "center", "bottom"),
    ((-1, 0), "right", "center"),
    ((0.7, -0.7), "left", "top"),
    ((-0.7, 0.7), "right", "bottom"),
    ((0.7, 0.7), "left", "bottom"),
    ((-0.7, -0.7), "right", "top"),
)
_INK_STEPS = 30  # For each stretch of a line.
_COST_OF_COVERING_A_NAME = 500  # If all of the new name lies on it. A point of ink costs 1.


def ber_plot(
    title: str,
    curves: Mapping[str, Sequence[Point]],
    bounds: Mapping[str, Line] | None = None,
    target: Target | None = None,
) -> Figure:
    """One curve for each label, with any bound as a thin line of the same dash. A target's kind sets the ratio."""
    kind = "ber" if target is None else target.kind
    drawn = []
    for label, points in curves.items():
        marks = [Mark.of(vars(point), point.snr_db, kind) for point in points]
        drawn.append(Series({"name": label}, sorted(marks, key=lambda mark: mark.x)))
    with canvas(title, axis_words("snr_db"), y_words(kind)) as (figure, axes):
        looks = looks_by_label(curves)
        draw_curves(axes, drawn, kind, list(looks.values()))
        lowest = axes.get_ylim()[0]
        if bounds and kind == "ber":
            for label, line in bounds.items():
                axes.plot(*line, color=looks[label]["color"], linestyle=looks[label]["linestyle"], linewidth=0.7)
            axes.plot([], [], color="grey", linewidth=0.7, label="without markers: union bound")
            axes.set_ylim(lowest, 1)
        if target is not None:
            axes.axhline(target.ratio, color="grey", linewidth=0.8, zorder=1)
    return figure


def tradeoff_plot(
    outcomes: Sequence[Outcome], target: Target, panel_of: Callable[[Case], str] = receiver_label
) -> Figure:
    """The SNR needed against OOBE or, under one ACLR or mask, against the margin. What breaks its limit is grey."""
    limits = {str(outcome.case.limit): outcome.case.limit for outcome in outcomes if outcome.case.limit is not None}
    oobe_limits_db = [limit.max_oobe_db for limit in limits.values() if limit.max_oobe_db is not None]
    by_margin = len(limits) == 1 and not oobe_limits_db
    excesses = dict.fromkeys(f"{outcome.case.band.excess_bandwidth:g}" for outcome in outcomes)
    x_words = "Margin to the limit (dB)" if by_margin else f"OOBE at excess {' or '.join(excesses)} (dB)"

    panels = list(dict.fromkeys(panel_of(outcome.case) for outcome in outcomes))
    designs = {marked_label(outcome.case): outcome.case for outcome in outcomes}
    with canvas("", x_words, y_words("snr", str(target)), panels=len(panels)) as (figure, _):
        looks = looks_by_label(designs)
        for label, look in looks.items():
            look["linestyle"] = "none"
            if not designs[label].meets_limit:
                look["color"] = _OVER_THE_LIMIT
        for axes, panel in zip(figure.axes, panels, strict=True):
            marks = {}
            for outcome in outcomes:
                case = outcome.case
                if panel_of(case) == panel:
                    place_db = case.margin_db if by_margin else case.oobe_db
                    marks[marked_label(case)] = [Mark.of(vars(outcome.crossing), place_db, "snr")]
            _draw_needed(axes, marks, looks)
            for edge_db in [0.0] if by_margin else oobe_limits_db:
                axes.axvline(edge_db, color="grey", linewidth=0.8, zorder=1, label="The limit")
            axes.set_title(plain(panel))
    return figure


def front_plot(outcomes: Sequence[Outcome], target: Target, title: str) -> Figure:
    """The SNR needed against OOBE, with the windows of each family joined by a line."""
    marks: dict[str, list[Mark]] = {}
    for outcome in sorted(outcomes, key=lambda outcome: outcome.case.oobe_db):
        window = outcome.case.link.window
        family = class_words(type(window).__name__)
        if outcome.case.role == "subject" and window.overlap:
            family += ", overlapping"
        marks.setdefault(family, []).append(Mark.of(vars(outcome.crossing), outcome.case.oobe_db, "snr"))
    with canvas(title, "OOBE (dB)", y_words("snr", str(target))) as (figure, axes):
        _draw_needed(axes, marks, looks_by_label(marks))
    return figure


def _draw_needed(axes: Axes, marks: dict[str, list[Mark]], looks: dict[str, dict[str, Any]]) -> None:
    curves = [Series({"name": label}, own) for label, own in marks.items()]
    draw_curves(axes, curves, "snr", [looks[label] for label in marks])
    # One legend serves all panels, and the table says what is not reached.
    named_lines = [line for line in axes.lines if not str(line.get_label()).startswith("_")]
    for line, label in zip(named_lines, marks, strict=False):
        line.set_label(plain(label))


def progress_plot(rows: Rows, target: Target) -> Figure:
    """The SNR needed, or the power cost, as training goes on, from ``progress.csv``. Each detector has a panel."""
    detectors = list(dict.fromkeys(row["detector_label"] for row in rows))
    by_cost = all("power_cost_db" in row for row in rows)
    column = "power_cost_db" if by_cost else "snr_db"
    words = f"Power cost for {target} (dB)" if by_cost else y_words("snr", str(target))
    with canvas("Training", "Training step", words, panels=len(detectors)) as (figure, _):
        for axes, detector, dash in zip(figure.axes, detectors, ("--", ":"), strict=False):
            own = [row for row in rows if row["detector_label"] == detector]
            steps = [row["step"] for row in own]
            learned = np.array([row[column] for row in own], float)
            rival = np.array([row.get(f"rival_{column}") for row in own], float)
            axes.plot(steps, learned, "o-", color="#D62728", markerfacecolor="white", label="As it learns")
            axes.plot(steps, rival, dash, color="#222222", label=plain(own[-1]["rival"] or "No rival"))
            axes.set_title(plain(detector))
    return figure


def gain_plot(outcomes: Sequence[Outcome], subject: Case, target: Target) -> Figure | None:
    """The SNR saved under each receiver with which the subject and a rival reach the target. None if there is none."""
    on_grid = ", on the grid" if any("rate" in outcome.case.columns for outcome in outcomes) else ""
    groups: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        case = outcome.case
        if not isinstance(case.detector, MatchedFilterBound):
            place = f", off the grid at rate {case.columns['rate']}" if "rate" in case.columns else on_grid
            groups.setdefault(receiver_label(case) + place, []).append(outcome)

    pairs = {}
    for receiver, peers in groups.items():
        own = next((peer for peer in peers if peer.case.window_name == subject.window_name), None)
        if own is not None and own.snr_db is not None and (rival := best_rival(peers, subject)):
            pairs[receiver] = own, rival
    if not pairs or not subject.meets_limit:
        return None

    title = f"{design_label(subject)}, beside the best classical rival within its limit"
    with canvas("", f"SNR saved at {target} (dB), with 95% intervals", "") as (figure, axes):
        figure.set_label(title)
        figure.suptitle(plain(title, 76), fontsize="medium")
        figure.set_size_inches(6.8, 1.3 + 0.62 * len(pairs))
        for row, (own, rival) in enumerate(pairs.values()):
            _draw_bar(axes, row, own, rival)
        axes.set_yticks(range(len(pairs)), [plain(receiver, 22) for receiver in pairs])
        axes.set_ylim(len(pairs) - 0.5, -0.5)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.grid(axis="y", visible=False)
    return figure


def _draw_bar(axes: Axes, row: int, own: Outcome, rival: Outcome) -> None:
    """The interval takes the two SNRs as independent. They share their draws, so it errs on the wide side."""
    saved_db = rival.cost_db - own.cost_db
    axes.barh(row, saved_db, height=0.55, color=_SAVED if saved_db > 0 else _LOST)
    spread_db = math.hypot(wider_side_db(own.crossing), wider_side_db(rival.crossing))
    axes.errorbar(saved_db, row, xerr=spread_db, color="black", linewidth=0.9, capsize=3)
    rival_name = class_words(type(rival.case.link.window).__name__)
    words = f"{saved_db:.1f} dB: it needs {own.cost_db:.1f},\nand {plain(rival_name)} {rival.cost_db:.1f}"
    axes.text(1.03, row, words, transform=axes.get_yaxis_transform(), verticalalignment="center")


def bandwidth_figure(curves: Sequence[Series], title: str, style: str, target: str | None) -> Figure:
    """The SNR needed against bandwidth efficiency, with each curve's name beside it.

    A curve that never reaches the target stays in the legend, which says so.
    """
    with canvas("", axis_words("bandwidth_efficiency"), y_words("snr", target), style) as (figure, axes):
        axes.set_title(plain(title, 76 if style == "screen" else 56))
        if style == "screen":
            figure.set_size_inches(8, 5.2)
        looks = looks_of([[curve.label] for curve in curves])
        draw_curves(
            axes, curves, "snr", [look | {"linestyle": "-", "markerfacecolor": look["color"]} for look in looks]
        )
        axes.margins(0.1)
        names = [_draw_arrow_to_better(axes)]
        figure.draw_without_rendering()  # The names are placed on the finished layout.

        lines = [line for line in axes.lines if not str(line.get_label()).startswith("_")]
        lines[0].set_zorder(3)  # Where curves meet, the first one shows.
        marks = [_finite(np.asarray(line.get_xydata())) for line in lines]
        ink = np.concatenate([_ink(axes, points) for points in marks])
        # Lone marks have the fewest places for a name, so they choose first.
        for line, points in sorted(zip(lines, marks, strict=True), key=lambda pair: len(pair[1])):
            if len(points):
                names.append(_name(axes, str(line.get_label()), line.get_color(), points, ink, names))
                line.set_label("_")
    return figure


def _finite(points: NDArray) -> NDArray:
    return points[np.isfinite(points).all(axis=1)]


def _ink(axes: Axes, points: NDArray) -> NDArray:
    """Pixels along a line. Its marks count many times over."""
    pixels = axes.transData.transform(points)
    stretches = [np.linspace(start, end, _INK_STEPS) for start, end in itertools.pairwise(pixels)]
    return np.concatenate([np.repeat(pixels, _INK_STEPS, axis=0), *stretches])


def _draw_arrow_to_better(axes: Axes) -> Annotation:
    return axes.annotate(
        "better",
        xy=(0.98, 0.03),
        xytext=(0.87, 0.11),
        xycoords="axes fraction",
        color="#555555",
        arrowprops={"arrowstyle": "->", "color": "#555555"},
    )


def _name(
    axes: Axes, label: str, colour: object, points: NDArray, ink: NDArray, names: Sequence[Annotation]
) -> Annotation:
    """Write the label where it covers least, at the curve's last mark if that is free."""
    taken = [name.get_window_extent() for name in names]
    candidates = []
    for point, ((right, up), horizontal, vertical) in itertools.product(points[::-1], _PLACES):
        candidate = axes.annotate(
            plain(label.replace(r"\$", "$"), 22),
            xy=tuple(point),
            xytext=(_GAP_POINTS * right, _GAP_POINTS * up),
            textcoords="offset points",
            horizontalalignment=horizontal,
            verticalalignment=vertical,
            color=colour,
            fontsize="small",
            in_layout=False,
        )
        candidates.append(candidate)
    best = min(candidates, key=lambda candidate: _cost(axes, candidate.get_window_extent(), ink, taken))
    for candidate in candidates:
        if candidate is not best:
            candidate.remove()
    return best


def _cost(axes: Axes, box: Bbox, ink: NDArray, taken: Sequence[Bbox]) -> float:
    if axes.bbox.count_contains(box.corners()) < 4:
        return math.inf
    padded = box.padded(4)
    overlaps = [Bbox.intersection(padded, other) for other in taken]
    covered_area = sum(overlap.width * overlap.height for overlap in overlaps if overlap is not None)
    covered_share = covered_area / (padded.width * padded.height)
    return padded.count_contains(ink) + _COST_OF_COVERING_A_NAME * covered_share
