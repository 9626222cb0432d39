"""``otsm waveforms``."""

from dataclasses import dataclass

from torch import nn

from ..coding.decoder import Decoder
from ..io.tables import as_text
from ..report.curves import curves_figure, save_curves
from ..report.opening import opening_lines
from ..report.rows import Results, describe_ber, results_of, write_results
from ..report.series import series_of, telling_parts
from ..simulation.case import Case
from ..simulation.monte_carlo import MAX_FRAMES, check_sweep
from ..support.errors import check_count
from ..waveform.afdm import AFDM
from ..waveform.base import Waveform
from ..waveform.waveforms import OFDM, OTFS, OTSM
from .goals import AtPoints
from .job import Job, OnLink
from .study import studying

_MODULATIONS = ["bpsk", "qpsk", "16qam", "64qam"]


@dataclass(kw_only=True)
class Command(OnLink):
    """Plot BER against spectral efficiency, for OTSM and OTFS with and without zero padding, OFDM and AFDM.

    Args:
        ebn0_db: The one Eb/N0 of all points. Padding and prefixes count in it.
        modulations: One point of each curve for each. By default BPSK, QPSK, 16-QAM and 64-QAM.
        guard: The zero padding and the cyclic prefix, in samples. By default the span of the channel's taps.
        min_errors: Frames in error for each point.
        max_frames: The most frames for each point.
    """

    detector: nn.Module
    decoder: Decoder
    ebn0_db: float = 12.0
    modulations: list[str] | None = None
    guard: int | None = None
    min_errors: int = 300
    max_frames: int = MAX_FRAMES
    IDLE = "link.waveform", "link.modulation"

    def execute(self, job: Job) -> Results:
        waveforms = self._waveforms()
        check_sweep([self.ebn0_db], self.min_errors, self.max_frames)
        weights = self.load(job, self.detector, announces=False)
        cases = [
            self._case(name, waveform, modulation)
            for name, waveform in waveforms.items()
            for modulation in dict.fromkeys(map(str.lower, self.modulations or _MODULATIONS))
        ]
        varied = f"that is the first of {len(cases)}, which differ in waveform and modulation"
        job.tell(opening_lines(cases[0].link, self.detector, varied))
        job.open(weights, extendable=("min_errors", "max_frames"))
        with studying(job, weights) as study:
            outcomes = study.measure(cases, AtPoints(None, [self.ebn0_db], self.min_errors, self.max_frames, kind=None))

        results = results_of(outcomes)
        title = f"{type(self.detector).__name__} at an Eb/N0 of {self.ebn0_db:g} dB"
        if job.writes:
            write_results(job.draft, results)
            curves = telling_parts(series_of(results, "spectral_efficiency", "ber"))
            save_curves(curves_figure(curves, "spectral_efficiency", title=title), curves, job.draft / "ber")
        table = [
            {
                "Waveform": outcome.case.columns["waveform"],
                "Modulation": outcome.case.columns["modulation"],
                "bit/s/Hz": f"{outcome.case.link.spectral_efficiency:.3f}",
                "BER [95% interval]": describe_ber(outcome.points[0]),
            }
            for outcome in outcomes
        ]
        return job.finish(title, as_text(table), results)

    def _waveforms(self) -> dict[str, Waveform]:
        offsets = self.link.channel.offsets(self.link.delay_bins)
        guard = offsets[-1] - offsets[0] if self.guard is None else self.guard
        check_count("guard", guard, 0, self.link.delay_bins - 1)
        return {
            "OTSM": OTSM(),
            "OTFS": OTFS(),
            "ZP-OTSM": OTSM(guard),
            "ZP-OTFS": OTFS(guard),
            "OFDM": OFDM(guard),
            "AFDM": AFDM(cyclic_prefix=guard),
        }

    def _case(self, name: str, waveform: Waveform, modulation: str) -> Case:
        link = self.link.replace(waveform=waveform, modulation=modulation)
        columns = {"waveform": name, "modulation": modulation}
        case = Case(link, self.detector, self.decoder, self.seed, columns=columns, former_name=f"{name}, {modulation}")
        case.check()
        return case
