"""The error that bad input raises, and the checks that raise it."""

import difflib
import math
import numbers
from collections.abc import Iterable


class SettingError(ValueError):
    """A setting or file that cannot be used. The message names it and says what to do."""


class SettingWarning(UserWarning):
    """A setting that works, but hardly as its user means it to."""


def nearest(word: str, names: Iterable[str]) -> str:
    """The name most like ``word``, whatever the letter case."""
    folded = {name.lower(): name for name in names}
    return folded[difflib.get_close_matches(word.lower(), folded, n=1, cutoff=0)[0]]


def check_choice(name: str, value: object, choices: Iterable[str]) -> str:
    """The choice that ``value`` spells, in any letter case."""
    folded = {choice.lower(): choice for choice in choices}
    if (typed := str(value).strip().lower()) in folded:
        return folded[typed]
    listed = ", ".join(folded.values())
    raise SettingError(f"{name} must be one of {listed}, got {value!r}: try {nearest(typed, folded.values())}")


def check_number(name: str, value: float, low: float = 0, high: float = math.inf) -> float:
    """``value``, if it is a finite number from ``low`` to ``high``."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and low <= value <= high and abs(value) < 1e300):
        raise SettingError(f"{name} must be a number {_span(low, high)}, got {value!r}")
    return float(value)


def check_count(name: str, value: int, low: int = 1, high: float = math.inf) -> int:
    """``value``, if it is a whole number from ``low`` to ``high``."""
    if not (isinstance(value, numbers.Integral) and not isinstance(value, bool) and low <= value <= high):
        raise SettingError(f"{name} must be a whole number {_span(low, high)}, got {value!r}")
    return int(value)


def _span(low: float, high: float) -> str:
    return f"of {low:.12g} or more" if high == math.inf else f"from {low:.12g} to {high:.12g}"
