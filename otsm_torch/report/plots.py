"""The figures of error ratios, windows, spectra and peaks."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from ..link.link import Link
from ..pulses.mask import Mask
from ..pulses.quadrature import EXCESS_BANDWIDTH, band_edge
from ..simulation.counts import Point
from ..simulation.search import Target
from ..theory.limits import relative_density
from ..theory.spectrum import power_density
from .curves import draw_curves, y_words
from .series import Mark, Series
from .style import canvas, looks_by_label, plain
from .words import axis_words, file_words, setting_words

Line = tuple[Sequence[float], Sequence[float]]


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
