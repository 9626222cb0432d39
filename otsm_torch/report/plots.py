"""The figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..link import Link
from ..simulation.bench import Entry
from ..simulation.counts import Point
from ..theory.spectrum import EXCESS_BANDWIDTH, band_edge, power_density
from .style import canvas, colour, kind, line_styles, marker, plain

Line = tuple[Sequence[float], Sequence[float]]


def _draw_points(axes: Axes, placed: Sequence[tuple[float, Point]], label: str, **style: Any) -> None:
    """A BER curve with its intervals. A point with no errors is an arrowhead at its upper limit."""
    seen = [
        (x, point.ber, point.ber - point.ber_low, point.ber_high - point.ber)
        for x, point in placed
        if not point.upper_limit
    ]
    limits = [(x, point.ber_high) for x, point in placed if point.upper_limit]
    x, ber, below, above = np.reshape(seen, (-1, 4)).T
    axes.errorbar(x, ber, (below, above), elinewidth=0.9, label=plain(label), **style)
    axes.plot(*np.reshape(limits, (-1, 2)).T, "v", color=style["color"], mfc="none", ms=7)
    if limits and "no errors: upper limit" not in axes.get_legend_handles_labels()[1]:
        axes.plot([], [], "v", color="grey", mfc="none", ms=7, label="no errors: upper limit")
    axes.set_yscale("log")


def ber_plot(
    title: str,
    curves: Mapping[str, Sequence[Point]],
    bounds: Mapping[str, Line] | None = None,
    target_ber: float | None = None,
    by_ebn0: bool = False,
) -> Figure:
    """One curve for each window, with its bound, if it has one, as a dotted line."""
    with canvas(plain(title), "Eb/N0 (dB)" if by_ebn0 else "SNR (dB)", "BER, with 95% intervals") as (figure, axes):
        for (window, points), style in zip(curves.items(), line_styles([*curves]).values(), strict=True):
            placed = [(point.ebn0_db if by_ebn0 else point.snr_db, point) for point in points]
            _draw_points(axes, placed, window, color=colour(window), marker="o", ms=3, linestyle=style)
        for window, line in (bounds or {}).items():
            axes.semilogy(*line, ":", color=colour(window))
        if bounds:
            axes.plot([], [], ":", color="grey", label="union bound")
            axes.set_ylim(min(point.ber_low or point.ber_high for each in curves.values() for point in each) / 3, 1)
        if target_ber:
            axes.axhline(target_ber, color="grey", linewidth=0.8, linestyle="--", zorder=0)
    return figure


def bound_plot(title: str, window: str, snr_db: Sequence[float], sums: Mapping[str, Sequence[float]]) -> Figure:
    """One window's union sums."""
    with canvas(title, "SNR (dB)", f"BER, {plain(window)} window") as (figure, axes):
        for (name, ber), style in zip(sums.items(), ("o-", "s:", "^--"), strict=True):
            axes.semilogy(snr_db, ber, style, color=colour(window), mfc="white", label=name)
    return figure


def detectors_plot(window: str, curves: Mapping[str, Sequence[Point]], target_ber: float) -> Figure:
    """One window under every detector."""
    with canvas(f"{plain(window)}, by detector", "SNR (dB)", "BER, with 95% intervals") as (figure, axes):
        for index, (detector, points) in enumerate(curves.items()):
            style = ":" if detector == "MatchedFilterBound" else ("-", "--", "-.")[index % 3]
            looks = {"color": colour(window), "marker": marker(detector), "linestyle": style, "mfc": "white", "ms": 6}
            _draw_points(axes, [(point.snr_db, point) for point in points], detector, **looks)
        axes.axhline(target_ber, color="grey", linewidth=0.8, linestyle="--", zorder=0)
    return figure


def efficiency_plot(title: str, curves: Mapping[str, Sequence[tuple[float, Point]]]) -> Figure:
    """BER against spectral efficiency, with a curve for each waveform."""
    with canvas(plain(title), "Spectral efficiency (bit/s/Hz)", "BER, with 95% intervals") as (figure, axes):
        for name, placed in curves.items():
            shade, shape = {"OTSM": ("#0072B2", "o"), "OTFS": ("#E69F00", "x"), "OFDM": ("#222222", "s")}[name[-4:]]
            style = "--" if name.startswith("ZP") else "-"
            _draw_points(
                axes,
                sorted(placed, key=lambda pair: pair[0]),
                name,
                color=shade,
                marker=shape,
                linestyle=style,
                ms=6,
                mfc="none",
            )
    return figure


def tradeoff_plot(entries: Sequence[Entry], target_ber: float, title: str = "", fronts: bool = False) -> Figure:
    """Required SNR against OOBE: colour gives the window and shape the detector. ``fronts`` joins each family."""
    labels = "OOBE (dB): cleaner to the left", f"SNR for BER {target_ber:g} (dB)"
    with canvas(title or "The trade-off: lower left is better", *labels, width=6.4) as (figure, axes):
        reached = [(each, each.crossing.snr_db) for each in entries if each.crossing.snr_db is not None]
        for entry, snr in reached:
            low, high = entry.crossing.snr_low_db, entry.crossing.snr_high_db
            bar = [[0 if low is None else max(0, snr - low)], [0 if high is None else max(0, high - snr)]]
            size = 14 if entry.detector == "MatchedFilterBound" else 7
            looks = {"color": colour(entry.window), "marker": marker(entry.detector), "ms": size, "mew": 1.5}
            axes.errorbar(entry.oobe_db, snr, bar, mfc="none", elinewidth=0.9, **looks)  # type: ignore[arg-type]
        families = {colour(entry.window): entry.window for entry, _ in reversed(reached)}
        for shade, window in reversed(families.items()):
            members = sorted((each.oobe_db, snr, each.window) for each, snr in reached if colour(each.window) == shade)
            alone = len({name for _, _, name in members}) == 1
            name = window if alone else kind(window) + (" (overlap)" if "overlap" in window else "")
            line = [*zip(*members, strict=True)][:2] if fronts else ([], [])
            axes.plot(*line, color=shade, linewidth=1.4 if fronts else 4, label=plain(name))
        for detector in dict.fromkeys(entry.detector for entry, _ in reached):
            axes.plot([], [], marker(detector), color="grey", mfc="none", ms=7, mew=1.5, label=plain(detector))
        if missing := len(entries) - len(reached):
            axes.plot([], [], " ", label=f"{missing} never reach it")
    return figure


@torch.no_grad()
def windows_plot(links: Mapping[str, Link], title: str = "Windows") -> Figure:
    """Each continuous window, with dots on its samples."""
    with canvas(title, "Time from the slot's centre (samples)", "Amplitude") as (figure, axes):
        reach = max(link.transmitter.duration for link in links.values()) / 2 * 1.04
        for (window, link), style in zip(links.items(), line_styles([*links]).values(), strict=True):
            sender = link.transmitter
            time = torch.linspace(-reach, reach, 2001, dtype=torch.float64, device=sender.like.device)
            axes.plot(time.cpu(), sender.amplitude(time).cpu(), style, color=colour(window), label=plain(window))
            if sender.slot.length <= 32:
                instants = sender.instants()
                axes.plot(instants.cpu(), sender.samples().cpu(), ".", color=colour(window))
        axes.set_xlim(-reach, reach)
    return figure


@torch.no_grad()
def spectra_plot(
    links: Mapping[str, Link],
    excess_bandwidth: float = EXCESS_BANDWIDTH,
    span: float = 2.0,
    estimates: Mapping[str, Line] | None = None,
) -> Figure:
    """The upper half of each spectrum, with any estimates of it as circles. Fine sidelobes are shown by their peaks."""
    title = "Power density: peaks of the sidelobes"
    with canvas(title, "Frequency from the centre (bandwidths)", "Power density (dB)") as (figure, axes):
        lowest = -40.0
        for (window, link), style in zip(links.items(), line_styles([*links]).values(), strict=True):
            frequency, density = (each.cpu().numpy() for each in power_density(link, span + 4 / link.delay_bins))
            is_peak = density >= np.maximum.accumulate(density[::-1])[::-1]
            shown = (frequency >= 0) & (is_peak | (frequency < 0.5))
            # The last few points only look like peaks, because what follows them is cut off.
            shown &= frequency <= span + 1 / link.delay_bins
            axes.plot(frequency[shown], density[shown], style, color=colour(window), label=plain(window))
            lowest = min(lowest, density[shown].min())
        for window, line in (estimates or {}).items():
            axes.plot(
                *line,
                "o" if window in links else "x",
                color=colour(window),
                mfc="none",
                ms=4,
                label=None if window in links else plain(window),
            )
        if estimates:
            axes.plot([], [], "o", color="grey", mfc="none", label="measured on the stream")
        axes.axvline(band_edge(excess_bandwidth), color="grey", linewidth=0.8, linestyle="--", label="OOBE starts")
        axes.set(xlim=(0, span), ylim=(max(lowest - 5, -160), 8))
    return figure
