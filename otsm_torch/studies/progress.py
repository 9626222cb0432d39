"""Showing what training gains. The loss cannot, because the SNR that it trains at follows the target."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.loggers import TensorBoardLogger
from torch import nn

from ..estimation.known import KnownChannel
from ..io.tables import Table, as_text, read_csv, write_csv
from ..report.plots import marked_label
from ..report.words import detector_label, receiver_label
from ..simulation.bench import classical_stand_in
from ..simulation.case import Case, Outcome
from ..simulation.counts import Point
from ..simulation.ledger import Ledger
from ..simulation.monte_carlo import Sweep, Tally, small_batches
from ..simulation.search import Target, search, why_not_reached
from ..simulation.status import status
from ..support.errors import warn
from ..support.seeding import Purpose
from ..theory.limits import implied_limit
from .rivals import best_classical_design, learns, rival_start
from .tuner import FLOOR_SNR_DB, Tuner

_ERRORS = 100
_FIXED_FRAMES = 1024
_FLOOR_ERRORS = 5
_UNREACHED_SNR_DB = 28.0  # The fixed SNR where nothing reaches the target.
# TensorBoard sorts its cards by name.
_TAGS = {"snr_db": "1_snr_needed_db", "ber": "2_ber_at_fixed_snr", "power_cost_db": "3_power_cost_db"}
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


class Progress(Callback):
    """Before training and after each epoch: the SNR needed and the BER at one SNR, beside the best classical rival's.

    Every epoch is measured on the same draws, which are neither trained on nor used in the report. The rival is tuned
    once, and a resumed run reads it from the file.

    Attributes:
        rows: Those of ``progress.csv``.
    """

    def __init__(self, path: Path | None) -> None:
        self.rows = Table()
        self._path = path
        self._rivals: dict[str, _Rival] = {}
        self._fixed_snr_db: dict[str, float] = {}
        self._last_snr_db: dict[str, float] = {}
        self._rivals_named = 0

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
        self.on_train_epoch_end(trainer, module)

    @torch.no_grad()
    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        step = trainer.global_step
        if not (trainer.is_global_zero and trainer.limit_val_batches) or any(row["step"] == step for row in self.rows):
            return
        for judge, detector in module.judges().items():
            with status(f"Measuring step {step}"):
                self.rows.append({"step": step} | self._row(module, judge, detector))
            _log(trainer, judge, self.rows[-1])
        if isinstance(trainer.logger, TensorBoardLogger) and len(self._rivals) > self._rivals_named:
            self._name_the_rivals(trainer.logger, module)
        if self._path:
            write_csv(self._path, self.rows)

    def _rows_of(self, detector: nn.Module) -> list[dict[str, Any]]:
        return [row for row in self.rows if row["detector_label"] == detector_label(detector)]

    def _row(self, module: Any, judge: str, detector: nn.Module) -> dict[str, Any]:
        link = module.link
        case = Case(link, detector, module.decoder, module.seed, limit=module.emission.limit or implied_limit(link))
        outcome = self._needed(module, judge, case)
        assert outcome.crossing is not None
        fixed_snr_db = self._fixed_snr_db.get(judge)
        if fixed_snr_db is None or judge not in self._rivals:
            fixed_snr_db = self._fixed_snr_db[judge] = self._find_rival(module, judge, outcome, fixed_snr_db)
        rival_cells = dict(vars(self._rivals.get(judge, _Rival())))
        if link.amplifier is None:
            del rival_cells["rival_power_cost_db"]
        for earlier in self._rows_of(detector):
            earlier.update(rival_cells)

        point = _at_fixed_snr(case, fixed_snr_db)
        row = {
            "detector_label": detector_label(detector),
            "snr_db": outcome.snr_db,
            "snr_low_db": outcome.crossing.snr_low_db,
            "snr_high_db": outcome.crossing.snr_high_db,
            "fixed_snr_db": fixed_snr_db,
            "ber": point.ber or None,
            "ber_low": point.ber_low,
            "ber_high": point.ber_high,
            **rival_cells,
            "meets_limit": case.meets_limit,
        }
        if link.amplifier is not None:
            row["power_cost_db"] = _cost_db(outcome)
        return row

    def _find_rival(self, module: Any, judge: str, subject: Outcome, fixed_snr_db: float | None) -> float:
        """Tune classical parts in place of those that learn, under the same limit. Returns the fixed SNR.

        While the link stays on a floor there is no SNR to set a rival's beside, and the tuning waits.
        """
        case = subject.case
        is_first_row = fixed_snr_db is None
        classical = classical_stand_in(case.link, case.detector) if learns(case.detector) else case.detector
        start = rival_start(case, classical)
        target = Target(module.target_ber)
        # An untrained network says nothing of its link, so the classical detector stands in for it.
        needs_stand_in = is_first_row and learns(case.detector)
        if subject.floor and (not needs_stand_in or _stays_on_a_floor(start, target)):
            if is_first_row:
                warn(f"{subject.floor}. No rival is tuned until training reaches the target")
            return fixed_snr_db if fixed_snr_db is not None else module.settings.snr_db or _UNREACHED_SNR_DB

        as_it_stands = self._needed(module, judge, start) if needs_stand_in else subject
        design = best_classical_design(start, tunes_back_off=learns(case.link.amplifier))
        ledger = Ledger(None, "", lambda *counted: None)
        tuner = Tuner(target, _ERRORS, ledger, Purpose.PROGRESS, frame_share=0.25)
        with status("Tuning the best classical rival"):
            best = tuner.best(design) or start
            is_measured = best.link is case.link and best.detector is as_it_stands.case.detector
            rival = as_it_stands if is_measured else self._needed(module, judge, best)
        if fixed_snr_db is None:
            # A little under where the better of the two meets the target, so that both BERs can be seen.
            needed_db = [outcome.snr_db for outcome in (as_it_stands, rival) if outcome.snr_db is not None]
            fixed_snr_db = float(round(min(needed_db) - 2)) if needed_db else _UNREACHED_SNR_DB
        self._rivals[judge] = _Rival(
            rival=f"{marked_label(best)}, {receiver_label(best)}",
            rival_snr_db=rival.snr_db,
            rival_ber=_at_fixed_snr(best, fixed_snr_db).ber or None,
            rival_limit=str(best.limit),
            rival_settings=best.tuned_settings or None,
            rival_power_cost_db=_cost_db(rival),
        )
        return fixed_snr_db

    def _needed(self, module: Any, judge: str, case: Case) -> Outcome:
        target = Target(module.target_ber)
        start_db = self._last_snr_db.get(judge, module.settings.snr_db or 0)
        fine = None if case.link.code else Tally()
        crossing = search(_sweep(case), target.ratio, _ERRORS, Tally(), fine, start_db=start_db)
        if crossing.snr_db is not None:
            self._last_snr_db[judge] = crossing.snr_db
        return Outcome(case, crossing.points, crossing, why_not_reached(_sweep(case), crossing, target))

    def _name_the_rivals(self, logger: TensorBoardLogger, module: Any) -> None:
        """In the titles of the charts that draw both lines, and as text."""
        self._rivals_named = len(self._rivals)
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


def _sweep(case: Case) -> Sweep:
    sweep = case.sweep(Purpose.PROGRESS)
    return sweep if isinstance(case.link.estimator, KnownChannel) else small_batches(sweep)


def _stays_on_a_floor(case: Case, target: Target) -> bool:
    """Whether a few errors without noise put it above the target."""
    sweep = _sweep(case)
    (point,) = sweep.measure([FLOOR_SNR_DB], _FLOOR_ERRORS, target.most_frames(sweep, _FLOOR_ERRORS), Tally())
    return point.ber > target.ratio


def _at_fixed_snr(case: Case, snr_db: float) -> Point:
    frames = _FIXED_FRAMES
    if case.link.code is not None:
        frames //= 16
    elif not isinstance(case.link.estimator, KnownChannel):
        frames //= 2
    return _sweep(case).measure([snr_db], 10**9, frames, Tally())[0]


def _log(trainer: Trainer, judge: str, row: dict[str, Any]) -> None:
    values = {}
    for column, tag in _TAGS.items():
        values[f"{tag}/{judge}"] = row.get(column)
        values[f"{tag}/{judge}_classical_rival"] = row.get(f"rival_{column}")
    measured = {tag: value for tag, value in values.items() if value is not None}
    for logger in trainer.loggers:
        logger.log_metrics(measured, row["step"])


def _cost_db(outcome: Outcome) -> float | None:
    return None if outcome.snr_db is None else outcome.cost_db


def _snr_words(snr_db: float | None) -> str:
    return "not reached" if snr_db is None else f"{snr_db:.1f}"
