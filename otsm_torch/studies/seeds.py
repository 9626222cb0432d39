"""Training one design from several fresh starts, and the spread of what they reach."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import nn

from ..io.tables import Rows
from ..models import Training
from ..report.curves import Series
from ..simulation.case import SEED_COLUMN, Case
from ..support.described import arguments_of
from ..support.errors import SettingError, quietly

_FIGURES = "mean", "deviation", "least", "greatest"


def fresh_starts(case: Case, training: Training, count: int) -> list[Case]:
    """Copies in which all that will learn has new first weights. A case that will learn nothing stays as it is."""
    if not training._learning_parts(case.link, case.detector):
        return [case]
    return [_fresh_start(case, training, seed) for seed in range(case.seed, case.seed + count)]


def _fresh_start(case: Case, training: Training, seed: int) -> Case:
    link, detector = copy.deepcopy((case.link, case.detector))
    with quietly(), torch.random.fork_rng([]):
        torch.manual_seed(seed)
        for part in training._learning_parts(link, detector).values():
            try:
                part.load_state_dict(_anew(part).state_dict())
            except (RuntimeError, TypeError, AttributeError):
                raise SettingError(
                    f"seeds: {type(part).__name__} cannot be made again from its settings: "
                    "keep each argument of your class as an attribute of the same name"
                ) from None
    return replace(case, link=link, detector=detector, columns=case.columns | {SEED_COLUMN: seed})


def _anew(part: nn.Module) -> nn.Module:
    """As its constructor makes it. A layer that is given to the constructor is reset first."""
    if type(part) is nn.Sequential:
        return nn.Sequential(*map(_anew, part))
    arguments = copy.deepcopy(arguments_of(part))
    given = nn.ModuleList(argument for argument in arguments.values() if isinstance(argument, nn.Module))
    for layer in given.modules():
        if callable(reset := getattr(layer, "reset_parameters", None)):
            reset()
    return type(part)(**arguments)


def spread_rows(curves: list[Series], x: str, y: str) -> list[dict[str, Any]]:
    """The rows of ``seeds.csv``. Its figures are empty unless some seed has errors, and all reach any target."""
    rows = []
    for curve in curves:
        for mark in curve.marks:
            if not (values := mark.by_seed):
                continue
            figures = float(np.mean(values)), float(np.std(values, ddof=1)), min(values), max(values)
            row = {"curve": curve.label, x: mark.x, "quantity": "snr_db" if y == "snr" else y, "seeds": len(values)}
            for name, figure in zip(_FIGURES, figures, strict=True):
                row[name] = None if math.isnan(mark.y) else figure
            rows.append(row)
    return rows


def describe_spread(rows: Rows) -> Rows:
    """For printing."""
    return [{**row, **{name: "" if row[name] is None else f"{row[name]:.4g}" for name in _FIGURES}} for row in rows]
