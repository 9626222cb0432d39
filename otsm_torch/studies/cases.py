"""The cases of a sweep: every combination of the varied settings, built and checked."""

import hashlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from torch import nn

from ..coding.decoder import Decoder
from ..detection.lmmse import LMMSE
from ..link.link import Link
from ..runs.case_files import as_first_named
from ..runs.trained import StoredRun, System, fingerprint, parts_of, weights_of
from ..runs.values import guess
from ..runs.variation import files_digest, unusual_settings, varied
from ..simulation.bench import same_detector
from ..simulation.case import Case
from ..support.errors import SettingError, check_count, warn

MAX_CASES = 10_000
_LISTS = ("snr_db", "ebn0_db")


@dataclass(frozen=True)
class Combination:
    """One value of each varied setting.

    Attributes:
        cells: Each key as it was typed, with its value as a table holds it.
        changes: Each key in lower case, with its value as it was given.
        columns: A preset's own columns, in place of ``cells``.
        former_name: What formats 1 to 3 called the counts of a preset's case.
    """

    cells: dict[str, Any]
    changes: dict[str, Any]
    columns: dict[str, Any] = field(default_factory=dict)
    former_name: str = ""

    @property
    def title(self) -> str:
        settings = [f"{key}={value}" for key, value in (self.columns | self.cells).items() if key != "curve"]
        return ", ".join(settings) or "the only case"

    def digest(self, case: Case) -> str:
        """Changes with anything that the counts depend on and the folder's own settings do not hold."""
        weights = fingerprint(weights_of(case.link, case.detector))
        parts = [self.title, repr(self.changes), files_digest(case.link), weights]
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:12]

    def case(self, link: Link, detector: nn.Module | None, decoder: Decoder, seed: int) -> Case:
        """Those parts with its changes. If they cannot run, they are refused by its title."""
        changes = dict(self.changes)
        try:
            seed = check_count("seed", guess(changes.pop("seed", seed)), 0, 2**63)
            system = System(link, LMMSE() if detector is None else detector, decoder)
            if (run := changes.pop("run", None)) is not None:
                # What the user set lies over the run, and the combination over both.
                system = StoredRun(run).build()
                own = unusual_settings(link, "link") | unusual_settings(decoder, "decoder")
                if detector is not None:
                    own["detector"] = detector
                self._warn_of_replaced_parts(system, own)
                changes = own | changes
            if changes:
                system = varied(system, changes, Path())
            case = Case(system.link, system.detector, system.decoder, seed, columns=self.columns, varied=self.cells)
            case.check()
        except SettingError as error:
            raise SettingError(
                f"in the case {self.title}: {error}" if self.cells or self.columns else str(error)
            ) from None
        return case

    def _warn_of_replaced_parts(self, run: System, own: dict[str, Any]) -> None:
        """A curve under a run's name would pass for that of the run's detector, and of all that the run has learned."""
        telling = {f"link.{name}": part for name, part in parts_of(run.link, None).items() if part.state_dict()}
        for key, part in (telling | {"detector": run.detector}).items():
            is_replaced = key in own and not same_detector(part, own[key])
            if is_replaced and key not in self.changes:
                warn(
                    f"in the case {self.title}, the sweep's own {key} takes the place of the run's "
                    f"{type(part).__name__}: to keep the run's, set {key} only in the cases that want another"
                )


def combinations(vary: dict[str, list[Any]], named: dict[str, dict[str, Any]]) -> Iterator[Combination]:
    """Each named case with each combination of the varied values."""
    count = math.prod(map(len, vary.values())) * max(1, len(named))
    if count > MAX_CASES:
        raise SettingError(f"this sweep has {count:,} cases, over the limit of {MAX_CASES:,}: vary fewer values")
    axes = [_axis(key, values) for key, values in vary.items()]
    has_curves = any("curve" in dotted(settings, "cases") for settings in named.values())
    for name, settings in (named or {"": {}}).items():
        for picks in itertools.product(*axes):
            cells = {"case": name} if named else {}
            changes = dotted(settings, "cases")
            curve = changes.pop("curve", name)
            if has_curves:
                cells["curve"] = str(curve)
            for key, (cell, value) in zip(vary, picks, strict=True):
                cells[key] = cell
                changes[key.lower()] = value
            yield Combination(cells, changes)


def dotted(settings: dict[str, Any], owner: str) -> dict[str, Any]:
    """A case's or a rival's settings by dotted key. They may nest the link's as a config does."""
    if not isinstance(settings, dict):
        raise SettingError(f"{owner} must give each name its settings, such as 'Mine: {{link.window: Hann}}'")
    flat = {key.lower(): value for key, value in settings.items()}
    for section in ("link", "decoder"):
        if isinstance(flat.get(section), dict):
            flat |= {f"{section}.{key.lower()}": value for key, value in flat.pop(section).items()}
    return flat


def _axis(key: str, values: list[Any]) -> list[tuple[Any, Any]]:
    """Each value with its cell. Two networks of one class and size differ only in their weights, and are numbered."""
    if key.lower() in _LISTS:
        raise SettingError(f"vary: {key} takes a list by itself: give --{key.lower()} 0:5:20")
    names_folders = key.lower() == "run"  # Such a name is text, even if it is 1.10.
    cells = [value if names_folders and isinstance(value, str) else _cell(value) for value in values]
    has_modules = any(isinstance(value, nn.Module) for value in values)
    if len(set(cells)) < len(cells) and not has_modules:
        raise SettingError(f"vary: {key} has one value twice: list each once")
    cells = [as_first_named(cell) if isinstance(cell, str) else cell for cell in cells]
    axis = []
    for index, (cell, value) in enumerate(zip(cells, values, strict=True)):
        number = cells[: index + 1].count(cell)
        axis.append((f"{cell} #{number}" if cells.count(cell) > 1 else cell, value))
    return axis


def _cell(value: Any) -> Any:
    """A value as a table holds it: a number, or text."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    read = guess(value) if isinstance(value, str) else value
    if isinstance(read, bool) or read is None:
        return str(read).lower()
    if isinstance(read, int | float | str):
        return read
    return " ".join(repr(value).removesuffix("()").split())
