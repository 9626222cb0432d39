"""``otsm front``."""

from dataclasses import dataclass, replace

from ..coding.ldpc import LDPC
from ..link.link import Link
from ..models import LearnedWindow, Training
from ..report.comparison import FrontReport
from ..report.opening import opening_lines
from ..report.rows import Results
from ..simulation.case import Case
from ..simulation.search import Target
from ..simulation.workers import world_size
from ..support.errors import SettingError, check_count, check_number
from ..theory.limits import Limit
from .compare import Comparison
from .fitting import train_briefly
from .job import Job, WithReceiver
from .rivals import family_designs, paper_designs, rival_start
from .study import AtTarget
from .tuning import Design

_LIMITS_DB = [-30.0, -37.3, -48.2, -58.2]


@dataclass(kw_only=True)
class Command(WithReceiver):
    """Learn windows across OOBE limits, with and without overlap, uncoded and coded, and draw the front.

    Args:
        oobe_limits_db: By default -30, and the OOBEs of Hamming, Hann and Blackman.
        steps: Training steps for each window.
        target_ber: The BER at which to compare SNRs.
        min_errors: Frames in error at the points around the target.
    """

    oobe_limits_db: list[float] | None = None
    steps: int = 300
    target_ber: float = 1e-3
    min_errors: int = 300
    IDLE = ("link.window",)

    def execute(self, job: Job) -> Results:
        if world_size() > 1:
            raise SettingError("otsm front trains in one process: start it without torchrun or srun")
        goal = AtTarget(Target(self.target_ber), self.min_errors)
        check_count("steps", self.steps)
        limits_db = [check_number("oobe_limits_db", limit, -120, 0) for limit in self.oobe_limits_db or _LIMITS_DB]
        weights = self.load(job, self.detector, announces=False)
        uncoded = self._subjects(self.link.replace(code=None), limits_db)
        coded = self._subjects(self.link.replace(code=self.link.code or LDPC()), limits_db)
        coded[0].sweep().trial.rehearse()
        varied = "that is the first. They differ in the window, and in the code"
        job.tell(opening_lines(uncoded[0].link, self.detector, varied))
        job.open(weights, extendable=("min_errors",))
        return _Front(uncoded + coded, goal, self.steps).run(job, weights)

    def _subjects(self, link: Link, limits_db: list[float]) -> list[Case]:
        """A window to learn for each limit: within its slot and, if the link allows it, overlapping."""
        overlaps = [0]
        if not (link.transmitter.waveform.zero_padding or link.receiver.receive_window):
            overlaps.append(link.delay_bins)
        start = Case(link, self.detector, self.decoder, self.seed, columns={"coded": link.code is not None})
        cases = []
        for overlap in overlaps:
            for limit_db in dict.fromkeys(limits_db):
                variant = f"{limit_db:g} dB, overlap {overlap}" if overlap else f"{limit_db:g} dB"
                learning = link.replace(window=LearnedWindow(limit_db, overlap))
                cases.append(replace(start, link=learning, limit=Limit(limit_db), variant=variant))
        return cases


@dataclass
class _Front(Comparison):
    """Each subject's window is trained for ``steps`` steps before it is measured."""

    steps: int
    REPORT = FrontReport

    def designs(self) -> list[Design]:
        """Without the code and with it: the paper's windows under no limit, each family's best, and the subjects."""
        designs = []
        for is_coded in (False, True):
            subjects = [subject for subject in self.subjects if subject.columns["coded"] == is_coded]
            detector = subjects[0].detector
            unlimited = replace(rival_start(subjects[-1], detector), limit=None)
            designs += paper_designs(unlimited, [], tunes_back_off=False)
            designs += family_designs(subjects, detector)
            designs += map(Design, subjects)
        return designs

    def _prepared(self, job: Job, case: Case) -> Case:
        if case.role == "rival":
            return case
        coding = "coded" if case.link.code else "uncoded"
        job.tell(f"Learning {coding}: {case.window_name}")
        window = case.link.window
        folder = job.folder / "windows" / f"{coding}_{window.max_oobe_db:g}dB_overlap{window.overlap}"
        train_briefly(case, Training("window"), self.goal.target.ratio, self.steps, folder)
        return replace(case)  # A new case, for this one remembers the figures of the untrained window.
