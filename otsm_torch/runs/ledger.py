"""The counts of every curve of a command, saved so that a killed run can go on."""

import contextlib
import json
import re
import time
from collections.abc import Callable
from dataclasses import astuple
from functools import partial
from pathlib import Path

from ..io.files import HeldFileError, read_text, waiting_name, write_text
from ..simulation.case import Case
from ..simulation.counts import Counts
from ..simulation.keys import changed_settings
from ..simulation.monte_carlo import Tally
from ..simulation.workers import is_leader, on_leader
from ..support.errors import SettingError, warn
from .revisions import REVISION, still_hold

_SECONDS_BETWEEN_SAVES = 0.5


class Ledger:
    """Tallies by key, in one JSON file that only the leading process touches.

    Args:
        path: The file, which need not exist yet; None to keep the counts in memory alone.
        fingerprint: Stands for the weights. Counts saved under other weights are not used.
        on_batch: Gets the SNR and the counts there after each batch.
    """

    def __init__(self, path: Path | None, fingerprint: str, on_batch: Callable[[float, Counts], None]) -> None:
        self._path = path
        self._fingerprint = fingerprint
        self._on_batch = on_batch
        self._saved_at = time.monotonic()
        # Without a file, one process may keep a ledger that the others know nothing of.
        self._tallies, self._revisions = on_leader(partial(self._read, path)) if path else ({}, {})

    def tally(self, case: Case, stage: str = "") -> Tally:
        """A case's counts. Each ``stage`` of a study has its own stopping rule, and so its own tally."""
        key = case.key + stage
        stored_as = key if key in self._tallies else f"{_former_name(case)}{stage}"
        tally = self._tallies.pop(stored_as, Tally())
        counted_at = self._revisions.pop(stored_as, REVISION)
        if (tally.whole or tally.cut) and not still_hold(counted_at, case.link, case.detector):
            warn("some stored counts predate a correction, and are counted anew. The folder keeps a copy of them")
            tally = Tally()
        self._tallies[key] = tally
        tally.on_batch = partial(self._counted, key)
        return tally

    def save(self, patience_seconds: float = 5.0) -> None:
        """If another program holds the file, the counts wait beside it, where the next start looks first."""
        if self._path and is_leader():
            curves = {name: [_as_rows(tally.whole), _as_rows(tally.cut)] for name, tally in self._tallies.items()}
            revisions = {name: self._revisions.get(name, REVISION) for name in self._tallies}
            text = json.dumps({"weights": self._fingerprint, "curves": curves, "revisions": revisions})
            with contextlib.suppress(HeldFileError):
                write_text(self._path, text, patience_seconds)
        self._saved_at = time.monotonic()

    def _counted(self, name: str, snr_db: float) -> None:
        if time.monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES:
            self.save(patience_seconds=0)
        self._on_batch(snr_db, self._tallies[name][snr_db])

    def _read(self, usual_path: Path) -> tuple[dict[str, Tally], dict[str, int]]:
        """The stored tallies, and the revision that counted each."""
        waiting = waiting_name(usual_path)
        path = waiting if waiting.exists() else usual_path
        if not path.exists():
            return {}, {}
        try:
            saved = json.loads(read_text(path, "--out", 256))
            curves = saved["curves"] if saved["weights"] == self._fingerprint else {}
            tallies = {name: Tally(_from_rows(whole), _from_rows(cut)) for name, (whole, cut) in curves.items()}
            revisions = saved.get("revisions", {})  # Format 1 has none.
            return tallies, {name: int(revisions.get(name, 1)) for name in tallies}
        except (ValueError, KeyError, TypeError, AttributeError):
            raise SettingError(f"{path} is damaged: remove it to count again, or choose another --out") from None


def _former_name(case: Case) -> str | None:
    """What formats 1 to 3 stored the case's counts under; None if that may have been another detector's name."""
    if case.former_name:
        return case.former_name
    states_its_detector = case.detector_source or re.search(r"detector \w+\(", case.tuned_settings)
    is_classical = not case.detector.state_dict()
    if is_classical and changed_settings(case.detector) and not states_its_detector:
        return None
    coding = "coded" if case.link.code else ""
    parts = [case.window_name, case.detector_name, coding, case.tuned_settings, case.former_suffix]
    return ", ".join(filter(None, parts))


def _as_rows(counts_by_snr: dict[float, Counts]) -> list[list[float]]:
    return [[snr, *astuple(counts)] for snr, counts in counts_by_snr.items()]


def _from_rows(rows: list[list[float]]) -> dict[float, Counts]:
    """An older format's rows are shorter, and the fields that they lack keep their defaults."""
    number_types = [type(default) for default in astuple(Counts())]
    counts_by_snr = {}
    for snr, *numbers in rows:
        fields = [number_type(number) for number_type, number in zip(number_types, numbers, strict=False)]
        counts_by_snr[float(snr)] = Counts(*fields)
    return counts_by_snr
