"""The files that describe pulses: their shapes, their spectra and their peaks."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import torch

from ..io.files import write_arrays
from ..io.tables import Rows, write_csv
from ..link.link import Link
from ..pulses.filter import Filter
from ..pulses.mask import Mask
from ..pulses.quadrature import band_edge
from ..simulation.case import Case
from ..theory.limits import mask_margin_db
from ..theory.spectrum import aclr_db, amplifier_figures, power_density
from ..theory.waveform_statistics import papr_db
from .opening import centre_notes
from .rows import band_columns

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
