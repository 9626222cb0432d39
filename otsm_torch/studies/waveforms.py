"""``otsm waveforms``: a preset of ``otsm sweep``."""

from dataclasses import dataclass

from ..report.rows import Results
from ..simulation.monte_carlo import MAX_FRAMES
from ..support.errors import check_count
from ..waveform.afdm import AFDM
from ..waveform.base import Waveform
from ..waveform.waveforms import OFDM, OTFS, OTSM
from .cases import Combination
from .job import Job, WithReceiver
from .sweep import preset

_MODULATIONS = ["bpsk", "qpsk", "16qam", "64qam"]


@dataclass(kw_only=True)
class Command(WithReceiver):
    """Plot BER against spectral efficiency, for OTSM and OTFS with and without zero padding, OFDM and AFDM.

    Args:
        ebn0_db: The one Eb/N0 of all points. Padding and prefixes count in it.
        modulations: One point of each curve for each. By default BPSK, QPSK, 16-QAM and 64-QAM.
        guard: The zero padding and the cyclic prefix, in samples. By default the span of the channel's taps.
        min_errors: Frames in error for each point.
        max_frames: The most frames for each point.
    """

    ebn0_db: float = 12.0
    modulations: list[str] | None = None
    guard: int | None = None
    min_errors: int = 300
    max_frames: int = MAX_FRAMES
    IDLE = "link.waveform", "link.modulation"

    def execute(self, job: Job) -> Results:
        grid = []
        for name, waveform in self._waveforms().items():
            for modulation in dict.fromkeys(map(str.lower, self.modulations or _MODULATIONS)):
                changes = {"link.waveform": waveform, "link.modulation": modulation}
                columns = {"waveform": name, "modulation": modulation}
                grid.append(Combination({}, changes, columns, former_name=f"{name}, {modulation}"))
        title = f"{type(self.detector).__name__} at an Eb/N0 of {self.ebn0_db:g} dB"
        return preset(self, ebn0_db=[self.ebn0_db], x="spectral_efficiency", title=title).report(job, grid)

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
