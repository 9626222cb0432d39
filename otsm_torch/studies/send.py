"""``otsm send``."""

import time
from dataclasses import dataclass
from pathlib import Path

from ..io.files import check_file, check_not_inputs, is_stream
from ..io.tables import as_text
from ..modem.modem import Modem
from ..modem.recordings import Destination
from ..modem.transmission import SpectrumMeter
from ..pulses.quadrature import band_edge
from ..report.rows import Results
from ..runs.folder import make_writable
from ..support.errors import SettingError
from ..theory.limits import Limit
from .job import Job
from .on_air import OnAir, progress_bar

_LARGEST_FILE_MEGABYTES = 64


@dataclass(kw_only=True)
class Command(OnAir):
    """Write the signal that carries a file to the recording that ``--out`` names.

    Args:
        file: The file to send. It may also be given without a flag.
        sample_rate_hz: Any rate that holds the band. By default four times the symbol rate.
        repeat: How often the message is sent, at least. A short one is repeated until it fills six frames.
    """

    file: str | None = None
    sample_rate_hz: float | None = None
    repeat: int = 1
    IDLE = ("detector", "decoder")

    def execute(self, job: Job) -> Results:
        if self.file is None:
            raise SettingError("otsm send needs a file: try otsm send photo.jpg --out sent.sigmf-data")
        source = check_file(self.file, "file", _LARGEST_FILE_MEGABYTES)
        out = job.out or Path("runs") / f"send-{time.strftime('%Y%m%d-%H%M%S')}"
        if out.is_dir():
            raise SettingError(f"--out must name the recording to write, and not {out}: try sent.sigmf-data")
        destination = Destination.of(out, self.format or (None if job.out else "sigmf"))
        check_not_inputs(destination.files, [source])
        data = source.read_bytes()
        modem, _ = self.modem(job)
        signal = modem._transmission(data, self.sample_rate_hz, self.repeat)
        if not job.writes:
            return Results()

        if not is_stream(destination.path):
            make_writable(out.parent)
        meter = SpectrumMeter(signal.sample_rate_hz / modem.symbol_rate_hz)
        with progress_bar("Sending") as progress:
            destination.write(
                pieces=signal.pieces(progress),
                count=signal.samples,
                sample_rate_hz=signal.sample_rate_hz,
                description=f"{signal.frames} frames of otsm-torch at {modem.symbol_rate_hz:g} symbols a second",
                on_written=meter.add,
            )
        seconds = signal.samples / signal.sample_rate_hz
        row = {
            "Bytes": f"{len(data):,}",
            "Frames": f"{signal.frames:,}",
            "Samples": f"{signal.samples:,}",
            "Sample rate, Hz": f"{signal.sample_rate_hz:.10g}",
            "Seconds": f"{seconds:.3g}",
            "kbit/s": f"{8e-3 * len(data) * self.repeat / seconds:.0f}",
        }
        spectrum = self._spectrum_words(meter, modem, signal.sample_rate_hz)
        return Results(summary=f"{as_text([row])}\n\n{spectrum}\n\nFile: {destination.path}")

    def _spectrum_words(self, meter: SpectrumMeter, modem: Modem, sample_rate_hz: float) -> str:
        edge = band_edge((self.run_limit() or Limit()).excess_bandwidth)
        edge_hz = edge * modem.symbol_rate_hz
        beyond = f"beyond {edge_hz / 1e3:g} kHz from the band's centre"
        if edge_hz >= sample_rate_hz / 2:
            return f"This sample rate holds nothing {beyond}, so the OOBE is set by the radio's own filter."
        centre = modem.link.transmitter.shaper.centre
        words = f"The samples as written have an OOBE of {meter.oobe_db(edge, centre):.1f} dB, {beyond}."
        if centre:
            words += (
                f" That centre lies half a subcarrier, {-centre * modem.symbol_rate_hz:g} Hz, below the carrier."
                f" About the carrier itself, the OOBE is {meter.oobe_db(edge, 0):.1f} dB."
            )
        return words
