"""``otsm front``."""

from dataclasses import dataclass, replace

from torch import nn

from ..coding.decoder import Decoder
from ..coding.ldpc import LDPC
from ..io.tables import Rows, as_text
from ..link.link import Link
from ..models import LearnedWindow, Training
from ..report.opening import cyclic_notes, opening_lines
from ..report.plots import marked_label, windows_plot
from ..report.rows import Results, describe_snr, results_of, write_results
from ..report.sections import open_page
from ..report.tradeoff import front_plot
from ..report.words import class_words, design_label, detector_label
from ..runs.trained import System
from ..simulation.case import Case, Outcome
from ..simulation.processes import world_size
from ..simulation.search import Target
from ..simulation.status import status
from ..support.errors import SettingError, check_count, check_number
from ..theory.limits import Limit
from .fitting import train_briefly
from .goals import AtTarget
from .job import Job, OnLink
from .rivals import families_for, family_design, limit_variant, paper_designs, rival_start
from .study import Study, studying
from .tuner import Design

_HEADINGS = {"uncoded": "Uncoded", "coded": "LDPC-coded"}
_LIMITS_DB = [-30.0, -37.3, -48.2, -58.2]


@dataclass(kw_only=True)
class Command(OnLink):
    """Learn windows across OOBE limits, with and without overlap, uncoded and coded, and draw the front.

    Args:
        oobe_limits_db: By default -30, and the OOBEs of Hamming, Hann and Blackman.
        steps: Training steps for each window.
        target_ber: The BER at which to compare SNRs.
        min_errors: Frames in error at the points around the target.
    """

    detector: nn.Module
    decoder: Decoder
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
        links = {"uncoded": self.link.replace(code=None), "coded": self.link.replace(code=self.link.code or LDPC())}
        subjects = {coding: self._subjects(link, limits_db) for coding, link in links.items()}
        subjects["coded"][0].sweep().trial.rehearse()
        varied = "that is the first. They differ in the window, and in the code"
        link_lines = opening_lines(subjects["uncoded"][0].link, self.detector, varied)
        job.tell(link_lines)
        job.open(weights, extendable=("min_errors",))

        with studying(job, weights) as study:
            outcomes = {coding: self._measure(job, study, cases, goal) for coding, cases in subjects.items()}
        results = results_of(study.outcomes, goal.target, with_efficiency=False)
        lead = f"The SNR in dB that {detector_label(self.detector)} needs for {goal.target}, with 95% intervals."
        table = _table(outcomes)
        with status("Writing the report"):
            write_results(job.draft, results)
            method = "Each window is learned for its own limit, and each rival is tuned to it, coded and uncoded apart."
            page = open_page(job.draft, lead, [method, *cyclic_notes(self.link)], link_lines)
            fronts = {
                coding: front_plot(found, goal.target, f"The front, {coding}") for coding, found in outcomes.items()
            }
            page.figures({f"tradeoff_{coding}": figure for coding, figure in fronts.items()})
            page.table(table)
            page.section("The learned windows")
            windows = {}
            for coding, cases in subjects.items():
                learned = {design_label(case): case.link for case in cases}
                windows[f"windows_{coding}"] = windows_plot(learned, f"Learned {coding}")
            page.figures(windows)
            page.finish(job.settings_text())
        return job.finish(lead, as_text(table), results)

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

    def _measure(self, job: Job, study: Study, subjects: list[Case], goal: AtTarget) -> list[Outcome]:
        rivals = [rival for rival in study.tune(_rival_designs(subjects), goal) if rival is not None]
        outcomes = study.measure(rivals, goal)
        return outcomes + study.measure(subjects, goal, prepare=lambda index: self._trained(job, subjects[index]))

    def _trained(self, job: Job, case: Case) -> Case:
        coding = "coded" if case.link.code else "uncoded"
        job.tell(f"Learning {coding}: {case.window_name}")
        window = case.link.window
        folder = job.folder / "windows" / f"{coding}_{window.max_oobe_db:g}dB_overlap{window.overlap}"
        system = System(case.link, case.detector, self.decoder)
        with status("Training"):
            train_briefly(system, Training("window"), self.target_ber, self.seed, self.steps, folder)
        return case


def _rival_designs(subjects: list[Case]) -> list[Design]:
    """The paper's windows, which are held to no limit here, and each family's best under each limit."""
    has_several_limits = len({subject.limit for subject in subjects}) > 1
    designs = {}
    for subject in subjects:
        assert subject.limit is not None
        start = replace(rival_start(subject, subject.detector), columns=subject.columns)
        for family in families_for(subject.link, subject.limit):
            variant = limit_variant(subject.limit) if has_several_limits or family.kind.is_filter else ""
            designs[family.kind, subject.limit] = family_design(replace(start, variant=variant), family, False)
    return [*paper_designs(replace(start, limit=None), [], tunes_back_off=False), *designs.values()]


def _table(outcomes: dict[str, list[Outcome]]) -> Rows:
    """A row for each window. A rival may be tuned otherwise with the code than without it."""
    rows: dict[str, dict[str, str]] = {}
    for coding, found in outcomes.items():
        for outcome in found:
            case = outcome.case
            label = f"{class_words(type(case.link.window).__name__)}, tuned" if case.is_fitted else marked_label(case)
            row = rows.setdefault(case.window_name, {"Window": label, "OOBE, dB": f"{case.oobe_db:.1f}"})
            row[_HEADINGS[coding]] = describe_snr(outcome.crossing)
    return list(rows.values())
