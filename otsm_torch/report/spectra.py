"""The files and the figures that describe pulses: their shapes, their spectra and their peaks."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from ..io.files import write_arrays
from ..io.tables import Rows, write_csv
from ..link.link import Link
from ..pulses.filter import Filter
from ..pulses.mask import Mask
from ..pulses.quadrature import EXCESS_BANDWIDTH, band_edge
from ..simulation.case import Case
from ..theory.limits import mask_margin_db, relative_density
from ..theory.spectrum import aclr_db, amplifier_figures, power_density
from ..theory.waveform_statistics import papr_db
from .opening import centre_notes
from .rows import band_columns
from .style import Line, canvas, looks_by_label, plain
from .words import file_words, setting_words

_STEPS_A_SAMPLE = 64
_TAPS_A_SYMBOL = 16
_HEADINGS = {
    "oobe_db": "OOBE, dB",
    "aclr_db": "ACLR, dB",
    "papr_db": "PAPR, dB",
    "evm_percent": "EVM, %",
    "output_back_off_db": "Output back-off, dB",
    "mask_margin_db": "Mask margin, dB",
    "occupied_bandwidth": "Occupied bandwidth",
}


@torch.no_grad()
def write_spectra(folder: Path, cases: Mapping[str, Case], mask: Mask | None = None) -> Rows:
    """``spectrum.csv``, whose rows it returns, and ``psd.csv``. The cases come by their windows' names."""
    figures = []
    densities = []
    for window, case in cases.items():
        link = case.link
        row = {
            "window": window,
            "oobe_db": case.oobe_db,
            "aclr_db": float(aclr_db(link, case.band.excess_bandwidth)),
            "papr_db": papr_db(link, case.seed),
            **amplifier_figures(link),
        }
        if mask is not None:
            row["mask_margin_db"] = float(mask_margin_db(link, mask))
        figures.append(row | band_columns(case))
        frequencies, density_db = power_density(link)
        for frequency, psd_db in zip(frequencies.tolist(), density_db.tolist(), strict=True):
            densities.append({"window": window, "frequency": frequency, "psd_db": psd_db})
    write_csv(folder / "spectrum.csv", figures)
    write_csv(folder / "psd.csv", densities)
    return figures


def band_words(cases: Sequence[Case]) -> str:
    """The terms in which these cases' spectra are stated."""
    excesses = dict.fromkeys(case.band.excess_bandwidth for case in cases)
    levels_db = dict.fromkeys(case.band.max_oobe_db for case in cases)
    edges = " or ".join(f"{band_edge(excess):g}" for excess in excesses)
    terms = (
        f"The OOBE is the share of the power beyond {edges} bandwidths from the centre, which is an excess bandwidth "
        f"of {' or '.join(f'{excess:g}' for excess in excesses)}. The occupied bandwidth, in symbol rates, leaves out "
        f"{' or '.join(f'{level_db:g}' for level_db in levels_db)} dB of the power."
    )
    return " ".join([terms, *centre_notes(case.link for case in cases)])


def describe_spectra(spectra: Rows, labels: Sequence[str]) -> Rows:
    """The rows of ``spectrum.csv`` for people, each under its label."""
    table = []
    for label, row in zip(labels, spectra, strict=True):
        cells = {heading: f"{row[name]:.2f}" for name, heading in _HEADINGS.items() if name in row}
        table.append({"Window": label} | cells)
    return table


@torch.no_grad()
def write_window(folder: Path, link: Link) -> None:
    """The continuous window or filter as ``window.csv``, and with its samples as ``window.npz`` and ``window.mat``.

    A filter's taps go into ``taps.csv``, and into those two as well.
    """
    transmitter = link.transmitter
    time, amplitude = transmitter.shaper.outline(_STEPS_A_SAMPLE)
    pairs = zip(time.tolist(), amplitude.tolist(), strict=True)
    write_csv(folder / "window.csv", [{"t": t, "amplitude": value} for t, value in pairs])
    tensors = {"t": time, "amplitude": amplitude, "g_tx": transmitter.samples()}
    if isinstance(link.window, Filter):
        taps = link.window.taps(_TAPS_A_SYMBOL)
        times = [index / _TAPS_A_SYMBOL - link.window.span / 2 for index in range(len(taps))]
        write_csv(
            folder / "taps.csv", [{"t": t, "amplitude": tap} for t, tap in zip(times, taps.tolist(), strict=True)]
        )
        tensors["taps"] = taps
    arrays = {name: tensor.cpu().numpy() for name, tensor in tensors.items()}
    for suffix in (".npz", ".mat"):
        write_arrays(folder / f"window{suffix}", arrays)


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
