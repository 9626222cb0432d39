"""The figures of error ratios, windows, spectra and peaks, and those of the SNR needed."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from ..detection.matched_filter import MatchedFilterBound
from ..io.tables import Rows
from ..link.link import Link
from ..pulses.mask import Mask
from ..pulses.quadrature import EXCESS_BANDWIDTH, band_edge
from ..simulation.case import Case, Outcome
from ..simulation.counts import Point
from ..simulation.search import Target
from ..theory.limits import relative_density
from ..theory.spectrum import power_density
from .curves import draw_curves, y_words
from .rows import best_rival, wider_side_db
from .series import Mark, Series
from .style import canvas, looks_by_label, plain
from .words import axis_words, class_words, design_label, file_words, marked_label, receiver_label, setting_words

Line = tuple[Sequence[float], Sequence[float]]
_OVER_THE_LIMIT = "#A0A0A0"
_SAVED = "#D62728"
_LOST = "#7F7F7F"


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


def _dense_looks(labels: Collection[str], markers: int = 7) -> list[dict[str, Any]]:
    """Looks for dense lines: a few markers each, staggered so that none covers another."""
    looks = looks_by_label(labels).values()
    return [look | {"markevery": (index / len(looks) / markers, 1 / markers)} for index, look in enumerate(looks)]


@torch.no_grad()
def windows_plot(links: Mapping[str, Link], title: str = "Windows") -> Figure:
    """Each continuous window or filter. A window alone also shows its samples."""
    outlines = {label: link.transmitter.shaper.outline(64) for label, link in links.items()}
    reach = 1.04 * max(float(time[-1]) for time, _ in outlines.values())
    with canvas(title, "Time from the pulse's centre (samples)", "Amplitude") as (figure, axes):
        for (label, link), look in zip(links.items(), _dense_looks(links, 3), strict=True):
            transmitter = link.transmitter
            time, amplitude = (tensor.tolist() for tensor in outlines[label])
            shows_samples = len(links) == 1 and transmitter.slot.length <= 32 and link.window._FILLS_SLOT
            if shows_samples:
                look["marker"] = ""
            # Outside its duration a pulse is zero.
            axes.plot([-reach, time[0], *time, time[-1], reach], [0, 0, *amplitude, 0, 0], label=plain(label), **look)
            if shows_samples:
                instants = transmitter.instants().cpu()
                axes.plot(instants, transmitter.samples().cpu(), ".", color=look["color"], label="its samples")
        axes.set_xlim(-reach, reach)
    return figure


def peaks_plot(ratios: Mapping[str, Tensor]) -> Figure:
    """The share of frames whose peak exceeds each level, from each frame's peak power over the mean power."""
    with canvas("Peaks", "Peak power over mean power (dB)", "Share of frames with a higher peak") as (figure, axes):
        for (label, peaks), look in zip(ratios.items(), _dense_looks(ratios, 4), strict=True):
            levels_db = 10 * peaks.sort().values.log10().cpu().numpy()
            share_above = 1 - np.arange(len(levels_db)) / len(levels_db)
            axes.semilogy(levels_db, share_above, label=plain(label), **look)
        axes.set_xlim(0, axes.get_xlim()[1] + 0.5)
    return figure


@torch.no_grad()
def _drawn_density(link: Link, span: float, mask: Mask | None) -> Line:
    """In dB, as a mask judges it. With none it is averaged over a subcarrier, which takes out the sidelobes' ripple."""
    if mask is not None:
        offsets, relative_db = relative_density(link, span)
        return offsets.tolist(), relative_db.tolist()
    frequency, density_db = (tensor.cpu().numpy() for tensor in power_density(link, span + 1 / link.delay_bins))
    steps = round(1 / (link.delay_bins * (frequency[1] - frequency[0])))
    trapezoid = np.convolve(np.ones(steps) / steps, [0.5, 0.5])
    centres = np.convolve(frequency, trapezoid, "valid")
    mean_density = np.convolve(10 ** (density_db / 10), trapezoid, "valid")
    return centres.tolist(), (10 * np.log10(mean_density)).tolist()


def spectra_plot(
    links: Mapping[str, Link],
    excess_bandwidth: float = EXCESS_BANDWIDTH,
    span: float = 2.0,
    estimates: Mapping[str, Line] | None = None,
    mask: Mask | None = None,
) -> Figure:
    """The upper half of each spectrum. With ``estimates``, the markers stand where those were measured."""
    lowest_db = -40.0
    x_label = "Frequency from the band's centre (bandwidths)"
    if any(link.transmitter.shaper.centre for link in links.values()):
        x_label += "\nA window's centre is Δf/2 below the carrier"
    with canvas("Spectra", x_label, "Power density (dB)") as (figure, axes):
        for (label, link), look in zip(links.items(), _dense_looks(links), strict=True):
            frequency, density_db = _drawn_density(link, span, mask)
            lowest_db = min([lowest_db, *density_db])
            if estimates:
                look["markevery"] = []
            elif mask is not None:
                look["markevery"] = len(frequency) // 13
            axes.plot(frequency, density_db, label=plain(label), **look)
            if estimates:
                look.update(linestyle="none", markevery=None)
                axes.plot(*estimates[label], **look)
        if estimates:
            axes.plot([], [], " ", label="markers: measured on the stream")
        if mask is not None:
            _draw_mask(axes, mask, span)
            lowest_db = min(lowest_db, *mask.levels_db)
        edge_label = f"OOBE starts ({setting_words('excess_bandwidth', excess_bandwidth)})"
        axes.axvline(band_edge(excess_bandwidth), color="grey", linewidth=0.8, label=edge_label)
        # Beside a mask, what lies far under it does not matter.
        bottom_db = -140 if mask is None else min(mask.levels_db) - 30
        axes.set(xlim=(0, span), ylim=(max(lowest_db - 5, bottom_db), 8))
    return figure


def _draw_mask(axes: Axes, mask: Mask, span: float) -> None:
    offsets = [0, mask.offsets[0], *mask.offsets, max(span, mask.offsets[-1])]
    top_db = max(mask.levels_db[0], 0)
    levels_db = [top_db, top_db, *mask.levels_db, mask.levels_db[-1]]
    axes.plot(offsets, levels_db, color="black", linewidth=2.4, zorder=3, label=plain(f"Mask {file_words(mask.name)}"))
    axes.set_ylabel("Power density over that in the band (dB)")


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
