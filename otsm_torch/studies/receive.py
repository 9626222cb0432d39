"""``otsm receive``."""

from dataclasses import dataclass
from pathlib import Path

from ..io.files import write_arrays, write_text
from ..io.tables import write_csv
from ..modem.diagnosis import survey
from ..modem.formats import SampleFile
from ..modem.modem import Modem
from ..modem.reception import COLUMNS, Reception
from ..modem.sigmf_files import META_SUFFIX, annotated
from ..report.recording import outcome, write_report
from ..report.rows import Results
from ..support.errors import IncompleteError, SettingError
from .job import Job
from .on_air import OnAir, progress_bar

_MARKED = f"frames{META_SUFFIX}"
_ANY_SETTING = ("",)


@dataclass(kw_only=True)
class Command(OnAir):
    """Find the frames in a recording, and write the message, the channel and a report.

    Args:
        recording: The file of samples. It may also be given without a flag.
        sample_rate_hz: The recording's. A SigMF or WAV file states its own.
        max_offset_hz: How far apart the two radios' carriers may be. By default 20 kHz.
    """

    recording: str | None = None
    sample_rate_hz: float | None = None
    max_offset_hz: float | None = None

    def execute(self, job: Job) -> Results:
        if self.recording is None:
            raise SettingError("otsm receive needs a recording: try otsm receive heard.sigmf-meta --out runs/heard")
        modem, weights = self.modem(job, self.max_offset_hz)
        file, sample_rate_hz = modem._open_file(self.recording, self.sample_rate_hz, self.format)
        job.open(extendable=_ANY_SETTING, inputs=[Path(self.recording).expanduser(), file.path])
        if not job.writes:
            return Results()

        with progress_bar("Reading") as progress:
            seen = survey(file, progress)
        with progress_bar("Receiving") as progress:
            reception = modem._receive(file, sample_rate_hz, seen, progress)

        payload_name = "payload.partial.bin" if reception.payload is None else "payload.bin"
        (job.draft / payload_name).write_bytes(reception.partial)
        _write_tables(job.draft, reception)
        if file.metadata is not None:
            _mark_frames(job.draft, file, sample_rate_hz, modem, reception)
        write_report(job.draft, Path(self.recording).name, sample_rate_hz, seen, modem, reception, job.settings_text())

        job.publish(weights)
        words = "\n".join([outcome(reception), *reception.notes])
        results = job.finish(words, f"Payload: {job.folder / payload_name}", Results(reception.frames))
        if reception.payload is None:
            raise IncompleteError(results.summary)
        return results


def _write_tables(folder: Path, reception: Reception) -> None:
    if reception.frames:
        write_csv(folder / "frames.csv", reception.frames)
    else:
        write_text(folder / "frames.csv", ",".join(COLUMNS) + "\n")
    write_csv(folder / "missing.csv", [{"start": start, "stop": stop} for start, stop in reception.missing])
    if reception.channel:
        write_arrays(folder / "channel.npz", reception.channel)


def _mark_frames(folder: Path, file: SampleFile, sample_rate_hz: float, modem: Modem, reception: Reception) -> None:
    assert file.metadata is not None
    frame_samples = round(modem.link.samples_per_frame * sample_rate_hz / modem.symbol_rate_hz)
    text = annotated(file.metadata, reception.frames, frame_samples, len(file), modem.bandwidth_hz)
    if text is None:
        reception.notes.append("The recording's metadata breaks the SigMF standard, so no marked copy was made.")
    else:
        write_text(folder / _MARKED, text)
