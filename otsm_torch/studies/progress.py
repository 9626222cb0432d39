"""Showing what training gains. The loss cannot, because the SNR that it trains at follows the target."""

import copy
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.loggers import TensorBoardLogger
from torch import Tensor, nn

from ..detection.cleaning import CleaningDetector
from ..estimation.known import KnownChannel
from ..io.tables import Table, as_text, read_csv, write_csv
from ..report.cleaning import weights_plots
from ..report.style import pixels
from ..report.words import detector_label, marked_label, receiver_label
from ..runs.ledger import Ledger
from ..simulation.bench import classical_stand_in
from ..simulation.case import Case, Outcome
from ..simulation.counts import Point
from ..simulation.monte_carlo import Sweep, Tally, small_batches
from ..simulation.search import search, why_not_reached
from ..simulation.status import status
from ..support.errors import warn
from ..support.seeding import Purpose, generator_for
from ..theory.limits import implied_limit
from .rivals import best_classical_design, learns, rival_start
from .tuning import DesignTuner

_ERRORS = 100
_PICTURED_FRAMES = 24
_FIXED_FRAMES = 1024
# With the last row on top of this share, measuring stays under a third of a run.
_SHARE_OF_TRAINING = 0.3
_SPARE_SECONDS = 60.0  # So that a short run gets all its rows and its rival, unless it is on a floor.
# TensorBoard sorts its cards by name.
_TAGS = {"snr_db": "1_snr_needed_db", "ber": "2_ber_at_fixed_snr", "power_cost_db": "3_power_cost_db"}
_GAIN_TAG = "0_gain_over_rival_db"
_CHARTS = {"snr_db": "SNR needed in dB", "ber": "BER at a fixed SNR", "power_cost_db": "Power cost in dB"}


@dataclass(frozen=True)
class _Rival:
    """The best classical rival's cells in ``progress.csv``, under their columns' names."""

    rival: str | None = None
    rival_snr_db: float | None = None
    rival_ber: float | None = None
    rival_limit: str | None = None
    rival_settings: str | None = None
    rival_power_cost_db: float | None = None


@dataclass(frozen=True)
class _Tuning:
    """A rival's tuning that is under way: the weights that it began beside, and all that it has counted."""

    weights: dict[str, Tensor]
    ledger: Ledger


class _OutOfTimeError(Exception):
    """Measuring has had its share of the run."""


class Progress(Callback):
    """At the start and after each epoch: the SNR needed and the BER at one SNR, beside the best classical rival's.

    Every epoch is measured on the same draws, which are neither trained on nor used in the report. The rival is tuned
    once, and a resumed run reads it from the file.

    Training comes first. The starting weights are set aside, and measured after the first epoch. Measuring may take a
    share of the time that training has had. While it is over that, epochs go unmeasured and the rival's tuning pauses.
    The first and the last weights are always measured.

    Attributes:
        rows: Those of ``progress.csv``.
    """

    def __init__(self, path: Path | None) -> None:
        self.rows = Table()
        self._path = path
        self._rivals: dict[str, _Rival] = {}
        self._tunings: dict[str, _Tuning] = {}
        self._fixed_snr_db: dict[str, float] = {}
        self._last_snr_db: dict[str, float] = {}
        self._floors: dict[str, str | None] = {}
        self._start: tuple[int, dict[str, Tensor]] | None = None
        self._began_at = 0.0
        self._measuring_seconds = 0.0
        self._measuring_since = 0.0

    def summary(self) -> str:
        """The rough SNR needed at the start and at the end, as a table; empty if nothing was measured."""
        if not self.rows:
            return ""
        ends = {self.rows[0]["step"], self.rows[-1]["step"]}
        shown = [
            {
                "Step": str(row["step"]),
                "Detector": row["detector_label"],
                "Rough SNR needed, dB": _snr_words(row["snr_db"]),
                "Best classical rival": row["rival"] or "not tuned",
                "Its SNR, dB": _snr_words(row["rival_snr_db"]) if row["rival"] else "",
            }
            for row in self.rows
            if row["step"] in ends
        ]
        return as_text(shown)

    def on_fit_start(self, trainer: Trainer, module: Any) -> None:
        if self._path and self._path.exists():
            self.rows = read_csv(self._path, "--out")

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        for judge, detector in module.judges().items():
            if rows := self._rows_of(detector):
                self._fixed_snr_db[judge] = rows[0]["fixed_snr_db"]
            # A row that states no limit has no rival yet, or one that was tuned without a limit.
            if stored := [row for row in rows if row.get("rival_limit")]:
                cells = {name: stored[-1].get(name) for name in _Rival.__annotations__}
                self._rivals[judge] = _Rival(**cells)
        self.rows = Table(row for row in self.rows if row["step"] <= trainer.global_step)
        if not self._has_row(trainer.global_step):
            self._start = trainer.global_step, _copy_of_weights(module)
        self._began_at = time.monotonic()

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        is_last = trainer.should_stop or 0 < trainer.estimated_stepping_batches <= trainer.global_step
        if not is_last:
            self._measure(trainer, module, is_last=False)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        module._settle()
        self.rows = Table(row for row in self.rows if row["step"] != trainer.global_step)
        self._measure(trainer, module, is_last=True)
        self._warn_of_empty_cells()

    def _warn_of_empty_cells(self) -> None:
        for judge, floor in self._floors.items():
            if floor:
                tuned = "" if judge in self._rivals else ". No rival is tuned"
                warn(f"{floor}. So training has not reached the target{tuned}")
            elif judge not in self._rivals:
                warn("the run was too short to tune a classical rival beside it: otsm compare does that in full")

    @torch.no_grad()
    def _measure(self, trainer: Trainer, module: Any, is_last: bool) -> None:
        if not (trainer.is_global_zero and trainer.limit_val_batches):
            return
        self._measuring_since = time.monotonic()
        if self._start is not None:
            step, weights = self._start
            self._start = None
            with _having(module, weights):
                self._add_rows(trainer, module, step)
        if (is_last or self._has_time()) and not self._has_row(trainer.global_step):
            self._add_rows(trainer, module, trainer.global_step)
        with suppress(_OutOfTimeError):
            for judge in self._floors:
                self._find_rival(trainer, module, judge)
        if self._path:
            write_csv(self._path, self.rows)
        self._measuring_seconds += time.monotonic() - self._measuring_since

    def _has_time(self) -> bool:
        training_seconds = self._measuring_since - self._began_at - self._measuring_seconds
        is_on_floor = self._floors and all(self._floors.values())
        spare_seconds = 0 if is_on_floor else _SPARE_SECONDS
        measuring_seconds = self._measuring_seconds + time.monotonic() - self._measuring_since
        return measuring_seconds < _SHARE_OF_TRAINING * training_seconds + spare_seconds

    def _pause_if_out_of_time(self, *counted: object) -> None:
        if not self._has_time():
            raise _OutOfTimeError

    def _has_row(self, step: int) -> bool:
        return any(row["step"] == step for row in self.rows)

    def _rows_of(self, detector: nn.Module) -> list[dict[str, Any]]:
        return [row for row in self.rows if row["detector_label"] == detector_label(detector)]

    def _add_rows(self, trainer: Trainer, module: Any, step: int) -> None:
        for judge in module.judges():
            with status(f"Measuring step {step}"):
                self.rows.append({"step": step} | self._row(module, judge))
            _log(trainer, judge, self.rows[-1], ["", "rival_"])
        if isinstance(module.detector, CleaningDetector) and isinstance(trainer.logger, TensorBoardLogger):
            _show_weights(trainer.logger, module, step)

    def _row(self, module: Any, judge: str) -> dict[str, Any]:
        case = _case_of(module, judge)
        outcome = self._needed(module, judge, case, Ledger(None, "", lambda *counted: None))
        assert outcome.crossing is not None
        self._floors[judge] = outcome.floor
        if judge not in self._fixed_snr_db:
            # A little under where the target is met, so that the BER can still be seen when it has fallen.
            needed_db = math.inf if outcome.snr_db is None else outcome.snr_db
            self._fixed_snr_db[judge] = float(round(min(needed_db - 2, module._snr_db[judge])))
        point = _at_fixed_snr(case, self._fixed_snr_db[judge], Tally())
        row = {
            "detector_label": detector_label(case.detector),
            "snr_db": outcome.snr_db,
            "snr_low_db": outcome.crossing.snr_low_db,
            "snr_high_db": outcome.crossing.snr_high_db,
            "fixed_snr_db": self._fixed_snr_db[judge],
            "ber": point.ber or None,
            "ber_low": point.ber_low,
            "ber_high": point.ber_high,
            **self._rival_cells(module, judge),
            "meets_limit": case.meets_limit,
        }
        if case.link.amplifier is not None:
            row["power_cost_db"] = _cost_db(outcome)
        return row

    def _rival_cells(self, module: Any, judge: str) -> dict[str, Any]:
        cells = dict(vars(self._rivals.get(judge, _Rival())))
        if module.link.amplifier is None:
            del cells["rival_power_cost_db"]
        return cells

    def _find_rival(self, trainer: Trainer, module: Any, judge: str) -> None:
        """Go on tuning classical parts in place of those that learn, and set the result beside every row.

        While the link stays on a floor there is no SNR to set a rival's beside, and the tuning waits.
        """
        if self._floors[judge] or judge in self._rivals:
            return
        self._pause_if_out_of_time()
        if judge not in self._tunings:
            self._tunings[judge] = _Tuning(_copy_of_weights(module), Ledger(None, "", self._pause_if_out_of_time))
        tuning = self._tunings[judge]
        with _having(module, tuning.weights), status("Tuning the best classical rival"):
            self._rivals[judge] = self._tuned(module, judge, tuning.ledger)
        for row in self._rows_of(module.judges()[judge]):
            row.update(self._rival_cells(module, judge))
            _log(trainer, judge, row, ["rival_"])
        if isinstance(trainer.logger, TensorBoardLogger):
            self._name_the_rivals(trainer.logger, module)

    def _tuned(self, module: Any, judge: str, ledger: Ledger) -> _Rival:
        """Under the same limit. After a pause it starts again, and finds its earlier counts in the ledger."""
        case = _case_of(module, judge)
        classical = classical_stand_in(case.link, case.detector) if learns(case.detector) else case.detector
        start = rival_start(case, classical)
        design = best_classical_design(start, tunes_back_off=learns(case.link.amplifier))
        tuner = DesignTuner(module._target, _ERRORS, ledger, Purpose.PROGRESS, frame_share=0.25)
        best = (tuner.best(design) if design.choices or design.tunes_back_off else None) or start
        rival = self._needed(module, f"{judge}'s rival", best, ledger)
        return _Rival(
            rival=f"{marked_label(best)}, {receiver_label(best)}",
            rival_snr_db=rival.snr_db,
            rival_ber=_at_fixed_snr(best, self._fixed_snr_db[judge], ledger.tally(best, ", fixed")).ber or None,
            rival_limit=str(best.limit),
            rival_settings=best.tuned_settings or None,
            rival_power_cost_db=_cost_db(rival),
        )

    def _needed(self, module: Any, curve: str, case: Case, ledger: Ledger) -> Outcome:
        target = module._target
        start_db = self._last_snr_db.get(curve, module.settings.snr_db or 0)
        fine = None if case.link.code else ledger.tally(case, ", fine")
        crossing = search(_sweep(case), target.ratio, _ERRORS, ledger.tally(case, ", rough"), fine, start_db=start_db)
        if crossing.snr_db is not None:
            self._last_snr_db[curve] = crossing.snr_db
        return Outcome(case, crossing.points, crossing, why_not_reached(_sweep(case), crossing, target))

    def _name_the_rivals(self, logger: TensorBoardLogger, module: Any) -> None:
        """In the titles of the charts that draw both lines, and as text."""
        charts = {}
        for judge, rival in self._rivals.items():
            for column, title in _CHARTS.items():
                if column != "power_cost_db" or module.link.amplifier is not None:
                    tag = f"{_TAGS[column]}/{judge}"
                    lines = [f"{tag}$", f"{tag}_classical_rival"]
                    charts[f"{title}, {judge}, beside {rival.rival}"] = ["Multiline", lines]
            words = f"{rival.rival}, under {rival.rival_limit}. {rival.rival_settings or ''}"
            logger.experiment.add_text(f"classical_rival/{judge}", f"    {words}", 0)  # Indented, it is no Markdown.
        logger.experiment.add_custom_scalars({"Beside the best classical rival": charts})


def _case_of(module: Any, judge: str) -> Case:
    limit = module.emission.limit or implied_limit(module.link)
    return Case(module.link, module.judges()[judge], module.decoder, module.seed, limit=limit)


def _copy_of_weights(module: nn.Module) -> dict[str, Tensor]:
    return copy.deepcopy(module.state_dict())


@contextmanager
def _having(module: nn.Module, weights: dict[str, Tensor]) -> Iterator[None]:
    """The module has these weights for the time of the block."""
    present = _copy_of_weights(module)
    module.load_state_dict(weights)
    try:
        yield
    finally:
        module.load_state_dict(present)


def _sweep(case: Case) -> Sweep:
    sweep = case.sweep(Purpose.PROGRESS)
    return sweep if isinstance(case.link.estimator, KnownChannel) else small_batches(sweep)


def _at_fixed_snr(case: Case, snr_db: float, tally: Tally) -> Point:
    frames = _FIXED_FRAMES
    if case.link.code is not None:
        frames //= 16
    elif not isinstance(case.link.estimator, KnownChannel):
        frames //= 2
    return _sweep(case).measure([snr_db], 2 * _ERRORS, frames, tally)[0]


def _log(trainer: Trainer, judge: str, row: dict[str, Any], prefixes: list[str]) -> None:
    """Those of the row's figures whose columns have these prefixes."""
    values = {}
    for column, tag in _TAGS.items():
        for prefix in prefixes:
            values[f"{tag}/{judge}{'_classical_rival' if prefix else ''}"] = row.get(prefix + column)
    if row.get("snr_db") is not None and row.get("rival_snr_db") is not None:
        values[f"{_GAIN_TAG}/{judge}"] = row["rival_snr_db"] - row["snr_db"]
    measured = {tag: value for tag, value in values.items() if value is not None}
    for logger in trainer.loggers:
        logger.log_metrics(measured, row["step"])


def _show_weights(logger: TensorBoardLogger, module: Any, step: int) -> None:
    """Those that its cleaning gives to the same few frames each time."""
    generator = generator_for(Purpose.PROGRESS, module.seed)
    frames = module.link.sample(_PICTURED_FRAMES, module._snr_db["detector"], generator)
    for name, figure in weights_plots(module.detector, frames.observation).items():
        logger.experiment.add_image(name, pixels(figure), step, dataformats="HWC")


def _cost_db(outcome: Outcome) -> float | None:
    return None if outcome.snr_db is None else outcome.cost_db


def _snr_words(snr_db: float | None) -> str:
    return "not reached" if snr_db is None else f"{snr_db:.1f}"
