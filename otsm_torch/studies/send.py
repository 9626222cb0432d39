"""``otsm send``."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..io.files import check_file
from ..io.tables import as_text
from ..modem.modem import Transmission
from ..modem.recordings import Destination
from ..report.rows import Results
from ..runs.folder import make_writable
from ..simulation.workers import is_leader
from ..support.errors import SettingError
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
        if out.is_dir() or (out.exists() and out.samefile(source)):
            raise SettingError(f"--out must name the recording to write, and not {out}: try sent.sigmf-data")
        data = source.read_bytes()
        modem, _ = self.modem(job)
        signal = modem._transmission(data, self.sample_rate_hz, self.repeat)
        if not is_leader():
            return Results()

        make_writable(out.parent)
        destination = Destination.of(out, self.format or (None if job.out else "sigmf"))
        destination.write(
            pieces=_with_progress(signal),
            count=signal.samples,
            sample_rate_hz=signal.sample_rate_hz,
            description=f"{signal.frames} frames of otsm-torch at {modem.symbol_rate_hz:g} symbols a second",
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
        return Results(summary=f"{as_text([row])}\n\nFile: {destination.path}")


def _with_progress(signal: Transmission) -> Iterator[NDArray[np.complex64]]:
    with progress_bar("Sending") as progress:
        done = 0
        for piece in signal.pieces:
            yield piece
            done += len(piece)
            progress(done / signal.samples)
