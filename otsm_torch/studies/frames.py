"""``otsm frames``."""

from dataclasses import dataclass
from pathlib import Path

from torch import nn

from ..channel.noise import SNR_RANGE_DB
from ..datasets import export_frames
from ..datasets.export import check_export
from ..io.files import write_text
from ..io.tables import as_text
from ..report.rows import Results
from ..runs.folder import as_yaml, make_writable
from ..simulation.status import status
from ..simulation.trial import Trial
from ..support.errors import SettingError, check_number
from .job import Job, OnLink


@dataclass(kw_only=True)
class Command(OnLink):
    """Export frames to the ``.npz`` or ``.mat`` file that ``--out`` names.

    Args:
        count: How many frames.
        snr_db: Their SNR.
    """

    detector: nn.Module | None = None
    count: int = 100
    snr_db: float = 15.0
    IDLE = ("link.code",)

    def execute(self, job: Job) -> Results:
        check_number("snr_db", self.snr_db, *SNR_RANGE_DB)
        check_export(self.link, self.count)
        weights = self.load(job, self.detector)
        if self.detector is not None:
            Trial(self.link.replace(code=None), self.detector, None).rehearse()
        if job.out is None:
            job.open(weights)
        if not job.writes:
            return Results()
        path = job.draft / "frames.npz" if job.out is None else _check_new(job.out)
        with status("Exporting the frames"):
            export_frames(path, self.link, self.count, self.snr_db, self.detector, self.seed)
        if job.out is not None and job.config is not None:
            write_text(path.with_name(f"{path.name}.config.yaml"), as_yaml(job.config.dump()))
        if job.out is None:
            job.publish()
            path = job.folder / path.name
        table = {"Frames": self.count, "Bits a frame": self.link.bits_per_frame, "SNR, dB": f"{self.snr_db:g}"}
        return Results(summary=f"{as_text([table])}\n\nFile: {path}")


def _check_new(path: Path) -> Path:
    if path.suffix.lower() not in (".npz", ".mat"):
        raise SettingError(f"--out must name a .npz or .mat file, got {path}: try frames.npz")
    make_writable(path.parent)
    if path.exists():
        raise SettingError(f"--out: {path} exists already: choose another name, or remove it")
    return path
