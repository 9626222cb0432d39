"""``otsm compare``."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import nn

from ..io.tables import Rows
from ..link.link import Link
from ..pulses.classical import CLASSICAL_WINDOWS, Kaiser, Tukey
from ..report.rows import Results
from ..runs.config import differences
from ..runs.folder import stored_form
from ..runs.trained import StoredRun, Weights, parts_of, weights_of
from ..simulation.bench import rival_detectors, same_detector
from ..simulation.case import Case
from ..simulation.search import MIN_ERRORS, Target, check_search
from ..support.errors import SettingError
from ..support.idle import warn_if_changed
from ..theory.limits import Limit, implied_limit, least_back_off_db, own_limit
from .comparison import Comparison, Ranking, Windows
from .job import Job, WithReceiver
from .rivals import FAMILIES, shared_detector
from .study import AtTarget

_FREE_TO_DIFFER = "link.window", "detector", "decoder"
TRAINED = "trained"  # The name of a subject that is still to be trained.


@dataclass(kw_only=True)
class Comparing(WithReceiver):
    """A command that ends in a comparison.

    Args:
        target_ber: The BER at which to compare SNRs.
        min_errors: Frames in error at the two points around the target. The others get a tenth.
        max_oobe_db: The limit at the antenna, for every design. By default it is the one that the run was trained
            under, or the window's own, or else the OOBE that the link has.
        min_aclr_db: Or that limit as an ACLR.
        mask: Or as a mask: ``its-g5``, ``802.11p-a`` or a CSV file.
        bandwidth_hz: The signal's bandwidth on that mask.
        target_fer: Compare at this frame error ratio, in place of the BER.
        rivals: In a config file: named designs, in place of the usual rivals. Each gives its settings by dotted key,
            and a list holds values for the tuner to choose among.
        excess_bandwidth: Places the band of an OOBE or an ACLR. It may be negative, down to -0.5. By default it is the
            run's or the window's own, or else 0.25.
    """

    target_ber: float = 1e-3
    min_errors: int = MIN_ERRORS
    max_oobe_db: float | None = None
    min_aclr_db: float | None = None
    mask: str | None = None
    bandwidth_hz: float | None = None
    target_fer: float | None = None
    rivals: dict[str, dict[str, Any]] | None = None
    excess_bandwidth: float | None = None

    def subject(self, name: str, link: Link, detector: nn.Module, trained_under: Limit | None) -> Case:
        """A case to set beside the classical ones. The name tells it from others of its class."""
        return Case(link, detector, self.decoder, self.seed, limit=trained_under, source=name)

    def _stated_limit(self, first: Case) -> Limit | None:
        """The limit that these settings state, if any. Its level or its band may be left to the run or the window."""
        settings = self.max_oobe_db, self.min_aclr_db, self.mask, self.bandwidth_hz
        if all(setting is None for setting in settings):
            if self.excess_bandwidth is None:
                return None
            usual = first.limit or implied_limit(self.link, self.excess_bandwidth)
            return usual.at(self.excess_bandwidth)
        stated = Limit.of(*settings)
        if stated.mask is None and (own := first.limit or own_limit(self.link)):
            stated = stated.at(own.excess_bandwidth)
        return stated.at(self.excess_bandwidth)

    def check(self, subjects: list[Case]) -> None:
        """Refuse what cannot work, before there is a folder."""
        check_search(self.target_ber, self.min_errors)
        self._goal()
        stated = self._stated_limit(subjects[0])
        will_train = subjects[0].source == TRAINED
        if stated is not None and will_train and self.link.amplifier is None:
            raise SettingError(
                "in training, max_oobe_db, min_aclr_db, mask and excess_bandwidth limit an amplifier's output: give "
                "link.amplifier, or give the limit to the window, as in --link.window.max_oobe_db, or to the training, "
                "as in --training.max_oobe_db"
            )
        for subject in subjects:
            if stated is not None and self.link.amplifier is not None and not will_train:
                least_back_off_db(subject.link, stated)
            subject.check()
        if self.rivals:
            with torch.no_grad():
                self._comparison(subjects).designs()

    @torch.no_grad()
    def measure(self, job: Job, subjects: list[Case], progress: Rows = ()) -> Results:
        """Measure the subjects and their rivals, and write the report. It shows any rows of ``progress.csv``."""
        if self.mask and (stated := self._stated_limit(subjects[0])) and stated.mask is not None and stated.mask.note:
            job.tell(stated.mask.note)
        return self._comparison(subjects).run(job, _weights(subjects), progress, self.target_ber)

    def _comparison(self, subjects: list[Case]) -> Comparison:
        cases = self._cases(subjects)
        if self._ranks_designs:
            return Ranking(cases, self._goal(), self.rivals or {})
        return Windows(cases, self._goal(), self._reference_errors)

    @property
    def _reference_errors(self) -> int:
        """The frames in error for those of the paper's windows that are shown only for reference."""
        return self.min_errors

    @property
    def _ranks_designs(self) -> bool:
        """Whether each design has one row, at its best. If not, every window is measured under every detector."""
        return self.link.amplifier is not None or bool(self.rivals)

    def _goal(self) -> AtTarget:
        target = Target(self.target_ber) if self.target_fer is None else Target(self.target_fer, "fer")
        return AtTarget(target, self.min_errors)

    def _cases(self, subjects: list[Case]) -> list[Case]:
        """Each subject with its limit, and with the words that tell it from the others and from the rivals."""
        stated = self._stated_limit(subjects[0])
        taken = self._taken_window_classes()
        classical = self._classical_detectors(subjects)
        cases = []
        for subject in subjects:
            owner = subjects[0] if self._ranks_designs else subject  # Designs are ranked under one limit.
            limit = stated or owner.limit or implied_limit(owner.link)
            case = replace(subject, limit=limit, source="")
            case = _with_window_name(case, subject, subjects, taken)
            cases.append(_with_detector_name(case, subject, subjects, classical))
        return cases

    def _taken_window_classes(self) -> list[type]:
        """Those whose plain name goes to one of the usual rivals. A subject of such a class carries its run's name."""
        if self.rivals:
            return []
        if self.link.amplifier is not None:
            return [family.kind for family in FAMILIES if family.is_rival_of(self.link)]
        return [] if self.link.sampler is None else [Tukey]

    def _classical_detectors(self, subjects: list[Case]) -> list[nn.Module]:
        detectors = [subject.detector for subject in subjects]
        if self._ranks_designs:
            return [shared_detector(self.link, detectors, are_named=bool(self.rivals))]
        return list(rival_detectors(self.link, *detectors).values())


def _with_window_name(case: Case, subject: Case, subjects: Sequence[Case], taken: Collection[type]) -> Case:
    window = subject.link.window
    if type(window) in CLASSICAL_WINDOWS:
        return case
    if type(window) is Kaiser:
        return replace(case, variant=f"β = {window.in_slot(subject.link.transmitter.slot).beta:g}")
    peers = [other for other in subjects if type(other.link.window) is type(window)]
    return replace(case, source=subject.source) if type(window) in taken or len(peers) > 1 else case


def _with_detector_name(case: Case, subject: Case, subjects: Sequence[Case], classical: Sequence[nn.Module]) -> Case:
    detector = subject.detector
    if any(same_detector(detector, other) for other in classical):
        return case
    others = [*classical, *(other.detector for other in subjects if other is not subject)]
    return replace(case, detector_source=subject.source) if type(detector) in map(type, others) else case


def _weights(subjects: list[Case]) -> Weights:
    return {
        f"{index}{name}": weights
        for index, subject in enumerate(subjects)
        for name, weights in weights_of(subject.link, subject.detector).items()
    }


@dataclass(kw_only=True)
class Command(Comparing):
    """Set runs beside classical rivals that are tuned under the same limit.

    Args:
        runs: Run folders, also given as plain words. Flags for the window and the detector change the first.
    """

    runs: list[str] | None = None

    def execute(self, job: Job) -> Results:
        names = [str(name) for name in (self.run, *(self.runs or [])) if name]
        names = list(dict.fromkeys(names))
        self.run = names[0] if names else None
        weights = self.load(job, self.detector)
        stored = [StoredRun(name) for name in names]
        titles = [run.folder.resolve().name for run in stored]
        if len(set(titles)) < len(titles):
            titles = names

        trained_under = stored[0].limit() if stored else None
        subjects = [self.subject(titles[0] if names else "yours", self.link, self.detector, trained_under)]
        for title, run in zip(titles[1:], stored[1:], strict=True):
            _check_comparable(stored[0], run)
            system = run.build()
            link = self.link.replace(**parts_of(system.link, None))
            subjects.append(self.subject(title, link, system.detector, run.limit()))
        self.check(subjects)
        if self.target_fer is not None:
            warn_if_changed(Comparing, "", "beside target_fer", target_ber=self.target_ber)
        job.open(weights, extendable=("min_errors", "rivals"))
        return self.measure(job, subjects)


def _check_comparable(first: StoredRun, other: StoredRun) -> None:
    for key, (old, new) in differences(stored_form(first.config)[0], stored_form(other.config)[0]).items():
        if not key.startswith(_FREE_TO_DIFFER):
            raise SettingError(
                f"runs must share a link to be compared, but {key} is {old} in {first.folder.name} and {new} in "
                f"{other.folder.name}: compare them one at a time, or with otsm sweep --vary run=..."
            )
