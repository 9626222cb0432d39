"""The report on a recording."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..modem.diagnosis import Survey
from ..modem.modem import Modem
from ..modem.reception import Reception
from .page import Page
from .style import canvas

_RANGES_NAMED = 8
_MOST_MARKS = 4000  # Of the good frames in one figure.
_GOOD: dict[str, Any] = {"label": "Checksum holds", "color": "#0072B2", "marker": ".", "linestyle": ""}
_BAD: dict[str, Any] = {"label": "Checksum fails", "color": "#D55E00", "marker": "x", "linestyle": ""}
_SPECTRUM_DEPTH_DB = 100
_CHANNEL_DEPTH_DB = 30


def outcome(reception: Reception) -> str:
    """What arrived, and which bytes are missing."""
    if not reception.frames:
        return "Nothing was received."
    good = sum(row["crc_ok"] for row in reception.frames)
    frames = f"{good:,} of the {len(reception.frames):,} frames that were found passed their checksums."
    if reception.payload is not None:
        return f"The whole message of {len(reception.payload):,} bytes arrived. {frames}"
    if not reception.missing:
        return f"No byte is missing, but the message's own checksum is, so nothing vouches for the whole. {frames}"
    named = [_range_words(start, stop) for start, stop in reception.missing[:_RANGES_NAMED]]
    more = len(reception.missing) - len(named)
    listed = ", ".join(named) + (f", and {more:,} more ranges in missing.csv" if more else "")
    return f"The message is incomplete. These bytes are missing, counted from 0: {listed}. {frames}"


def _range_words(start: int, stop: int | None) -> str:
    return f"all from {start} on" if stop is None else f"{start} to {stop - 1}"


def write_report(
    folder: Path, name: str, sample_rate_hz: float, seen: Survey, modem: Modem, reception: Reception, settings: str
) -> None:
    page = Page(folder, f"The recording {name}", outcome(reception))
    for note in reception.notes:
        page.paragraph(note)

    figures = {"spectrum": _spectrum(seen, sample_rate_hz, modem)}
    text = "The spectrum is that of the whole recording, without its DC offset."
    if modem.link.transmitter.shaper.centre:
        text += " This link has a window, so its band lies half a subcarrier below the carrier."
    if len(reception.symbols):
        figures["constellation"] = _constellation(reception)
        text += (
            " The constellation shows some good frames after a linear equaliser, through their measured channels. "
            "The detector cancels interference too, and so sees tighter clouds."
        )
    page.section("The signal", text)
    page.figures(figures)

    if reception.frames:
        page.section(
            "The frames over time",
            "A frame's SNR is its own power over the noise in a band of the symbol rate. The offsets are averaged over "
            "the neighbouring frames, and the carrier's includes the channel's mean Doppler shift.",
        )
        page.figures(
            {
                "snr": _over_time(reception, sample_rate_hz, "snr_db", "SNR, dB", least_span=2),
                "carrier_offset": _over_time(
                    reception, sample_rate_hz, "frequency_offset_hz", "Carrier offset, Hz", 1e3
                ),
                "clock_offset": _over_time(reception, sample_rate_hz, "clock_offset_ppm", "Clock offset, ppm", 10),
            }
        )
    if reception.channel:
        page.section(
            "The channel",
            f"This is the mean power of {len(reception.channel['gains']):,} good frames. It is blurred by about one "
            "symbol in delay and one cycle a frame in Doppler. Frames that were lost are not in it, so it flatters a "
            "weak link. To simulate or train on this channel, give --link.channel RecordedChannel "
            "--link.channel.path and the file channel.npz.",
        )
        page.figures({"delay_doppler": _delay_doppler(reception, modem)})
    page.finish(settings)


def _spectrum(seen: Survey, sample_rate_hz: float, modem: Modem) -> Figure:
    relative = seen.density / max(seen.density.max(), 1e-300)
    density_db = 10 * np.log10(np.maximum(relative, 10 ** (-_SPECTRUM_DEPTH_DB / 10)))
    edge_khz = modem.bandwidth_hz / 2e3
    with canvas("", "Frequency from the receiver's carrier, kHz", "Power density, dB from its peak") as (figure, axes):
        axes.plot(seen.frequencies * sample_rate_hz / 1e3, density_db, color=_GOOD["color"], label="The recording")
        axes.axvspan(-edge_khz, edge_khz, color="#E69F00", alpha=0.15, linewidth=0, label="The modem's band")
        axes.set_ylim(min(density_db.min() - 2, -10), 2)
    return figure


def _constellation(reception: Reception) -> Figure:
    symbols = reception.symbols
    reach = 1.3 * float(np.quantile(np.abs(symbols), 0.99))
    with canvas("", "In phase", "Quadrature") as (figure, axes):
        axes.plot(symbols.real, symbols.imag, ".", color=_GOOD["color"], markersize=2, alpha=0.5, rasterized=True)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    return figure


def _over_time(reception: Reception, sample_rate_hz: float, column: str, label: str, least_span: float) -> Figure:
    with canvas("", "Time, ms", label) as (figure, axes):
        for crc_ok, look in ((1, _GOOD), (0, _BAD)):
            rows = [row for row in reception.frames if row["crc_ok"] == crc_ok]
            rows = rows[:: 1 + len(rows) // _MOST_MARKS]
            if rows:
                axes.plot([1e3 * row["start"] / sample_rate_hz for row in rows], [row[column] for row in rows], **look)
        # An offset that hardly moves must not look as if it did.
        low, high = axes.get_ylim()
        margin = max(0.0, least_span - (high - low)) / 2
        axes.set_ylim(low - margin, high + margin)
        axes.ticklabel_format(useOffset=False)
    return figure


def _delay_doppler(reception: Reception, modem: Modem) -> Figure:
    channel = reception.channel
    delays_us = 1e6 * np.unique(channel["delays"]) / modem.symbol_rate_hz
    hz_per_bin = modem.symbol_rate_hz / modem.link.transmitter.layout.doppler_period
    dopplers_hz = hz_per_bin * np.unique(channel["dopplers"])
    powers = np.square(np.abs(channel["gains"])).mean(0).reshape(len(delays_us), len(dopplers_hz))
    powers_db = 10 * np.log10(np.maximum(powers / powers.max(), 10 ** (-_CHANNEL_DEPTH_DB / 10)))
    with canvas("", "Delay from the start of the receiver's range, µs", "Doppler shift, Hz") as (figure, axes):
        axes.grid(False)
        cells = axes.pcolormesh(delays_us, dopplers_hz, powers_db.T, vmin=-_CHANNEL_DEPTH_DB, vmax=0, shading="nearest")
        figure.colorbar(cells, label="Mean power, dB from the strongest")
    return figure
