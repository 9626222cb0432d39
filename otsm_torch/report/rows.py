"""Results as the rows of our files, and as words in a table."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import torch

from ..io.tables import Rows, Table, columns_of, write_csv
from ..simulation.case import Case, Outcome
from ..simulation.counts import Point
from ..simulation.search import Crossing, Target
from ..theory.spectrum import aclr_db, amplifier_figures, has_spectrum
from .words import design_label, receiver_label

# Scripts read columns by their place too, so these follow all that format 1 had.
_LATER_COLUMNS = "fer", "fer_low", "fer_high", "throughput", "few_errors", "channel_nmse_db"
_BMI_COLUMNS = "bmi", "bmi_low", "bmi_high"
BAND_COLUMNS = "bandwidth_efficiency", "occupied_bandwidth", "occupied_at_oobe_db", "excess_bandwidth"


class Results(Table):
    """The rows of a study's main table.

    Attributes:
        summary: What the command prints.
        folder: Where its files are, if it wrote any.
        x: The column that its figure has on the horizontal axis, if that is not the SNR.
        target: For a table of the SNRs needed: what they are needed for, such as ``BER 0.001``.
        points: For such a table, the measured points behind it.
        y: What its figure draws, if it is a sweep's.
    """

    def __init__(self, rows: Iterable[Mapping[str, Any]] = (), summary: str = "") -> None:
        super().__init__(map(dict, rows))
        self.summary = summary
        self.folder: Path | None = None
        self.points = Table()
        self.x: str | None = None
        self.y: str | None = None
        self.target: str | None = None


def results_of(outcomes: Sequence[Outcome], target: Target | None = None, with_efficiency: bool = True) -> Results:
    """The rows of ``ber.csv``. With a target they are those of ``tradeoff.csv``, and the others are their points.

    Args:
        with_efficiency: Whether ``ber.csv`` has the column ``spectral_efficiency``.
    """
    points = [row for outcome in outcomes for row in _point_rows(outcome, with_efficiency)]
    if target is None:
        return Results(points)
    results = Results(_crossing_row(outcome, target) for outcome in outcomes if outcome.crossing is not None)
    results.points = Table(points)
    results.target = str(target)
    results.x = "oobe_db"
    return results


def write_results(folder: Path, results: Results) -> None:
    """``ber.csv`` and, if there is a target, ``tradeoff.csv``."""
    if results.target:
        write_csv(folder / "tradeoff.csv", _ending_with(BAND_COLUMNS, results))
    write_csv(folder / "ber.csv", _ending_with(_BMI_COLUMNS, results.points if results.target else results))


def _ending_with(last: Sequence[str], rows: Rows) -> Rows:
    columns = sorted(columns_of(rows), key=lambda name: name in last)
    return [{name: row.get(name) for name in columns} for row in rows]


def ber_rows(window: str, detector: str, points: Sequence[Point], **extra: Any) -> list[dict[str, Any]]:
    """The rows of ``ber.csv``, with a command's own columns."""
    rows = []
    for point in points:
        row = {"window": window, "detector": detector, **vars(point), **extra}
        later = {name: row.pop(name) for name in (*_LATER_COLUMNS, *_BMI_COLUMNS)}
        rows.append(row | {name: cell for name, cell in later.items() if cell is not None})
    return rows


def _point_rows(outcome: Outcome, with_efficiency: bool) -> list[dict[str, Any]]:
    case = outcome.case
    columns = {"spectral_efficiency": case.link.spectral_efficiency} if with_efficiency else {}
    rows = ber_rows(case.window_name, case.detector_name, outcome.points, **columns, **case.columns)
    for row in rows:
        row |= _labels(case) | case.varied | _snr_columns(case)
        if outcome.costs and outcome.crossing is None:
            row["seconds_per_frame"] = outcome.seconds_per_frame(row["snr_db"])
    return rows


def _snr_columns(case: Case) -> dict[str, Any]:
    """They mark an SNR that is the data's alone. The spectral efficiency is then not the SNR over Eb/N0."""
    if case.link.transmitter.pilot_snr_db is None:
        return {}
    return {"spectral_efficiency": case.link.spectral_efficiency, "snr_of": "data"}


def _crossing_row(outcome: Outcome, target: Target) -> dict[str, Any]:
    case = outcome.case
    assert outcome.crossing is not None
    row = {
        "window": case.window_name,
        "detector": case.detector_name,
        "oobe_db": case.oobe_db if has_spectrum(case.link) else None,
        "snr_db": outcome.crossing.snr_db,
        "snr_low_db": outcome.crossing.snr_low_db,
        "snr_high_db": outcome.crossing.snr_high_db,
    }
    row |= case.columns | _labels(case) | case.varied | cost_columns(outcome)
    if target.kind == "fer":
        row["throughput"] = case.link.spectral_efficiency * (1 - target.ratio)
    if case.limit is not None:
        row["meets_limit"] = case.meets_limit
        row["limit_margin_db"] = case.margin_db
        row["limit"] = str(case.limit)
        row["role"] = case.role
        row["tuned_settings"] = case.tuned_settings or None
        row["spectral_efficiency"] = case.link.spectral_efficiency
    row |= _snr_columns(case)
    if has_spectrum(case.link):
        row |= {"bandwidth_efficiency": case.bandwidth_efficiency} | band_columns(case)
    return row


def band_columns(case: Case) -> dict[str, Any]:
    """The occupied bandwidth, the OOBE that it is taken at, and the excess bandwidth of the row's OOBE and ACLR."""
    return {
        "occupied_bandwidth": case.occupied_bandwidth,
        "occupied_at_oobe_db": case.band.max_oobe_db,
        "excess_bandwidth": case.band.excess_bandwidth,
    }


def _labels(case: Case) -> dict[str, Any]:
    """The two columns that a legend is made from."""
    return {"window_label": design_label(case), "detector_label": receiver_label(case)}


@torch.no_grad()
def cost_columns(outcome: Outcome) -> dict[str, Any]:
    """What an amplifier adds to a row of ``tradeoff.csv``."""
    link = outcome.case.link
    if link.amplifier is None:
        return {}
    return {
        **amplifier_figures(link),
        "power_cost_db": None if outcome.snr_db is None else outcome.cost_db,
        "back_off_db": -20 * math.log10(link.amplifier.drive()),
        "aclr_db": float(aclr_db(link, outcome.case.band.excess_bandwidth)),
    }


def describe_cost(row: Mapping[str, Any]) -> dict[str, str]:
    """Those columns for a printed table. The cost has the SNR's interval."""
    if "power_cost_db" not in row:
        return {}
    return {
        "Output back-off, dB": f"{row['output_back_off_db']:.2f}",
        "Power cost, dB": "not reached" if row["power_cost_db"] is None else f"{row['power_cost_db']:.2f}",
        "OOBE, dB": f"{row['oobe_db']:.1f}",
        "ACLR, dB": f"{row['aclr_db']:.1f}",
        "EVM, %": f"{row['evm_percent']:.1f}",
    }


def describe_ber(point: Point, kind: str = "ber") -> str:
    middle, low, high = point.ratios(kind)
    if point.upper_limit:
        return f"< {high:.1e} (no errors)"
    remark = " (too few errors)" if point.few_errors and kind == "ber" else ""
    return f"{middle:.2e} [{low:.1e}, {high:.1e}]{remark}"


def describe_points(outcome: Outcome, y: str = "ber") -> list[dict[str, str]]:
    """For printing beside a figure of ``y``."""
    kind = "fer" if y == "fer" else "ber"
    rows = []
    for point in outcome.points:
        cells = {
            "SNR, dB": f"{point.snr_db:.2f}",
            "Eb/N0, dB": f"{point.ebn0_db:.2f}",
            f"{kind.upper()} [95% interval]": describe_ber(point, kind),
            "Frames in error": f"{point.frame_errors} of {point.frames}",
        }
        if y == "bmi" and point.bmi is not None:
            cells["BMI [95% interval]"] = f"{point.bmi:.3f} [{point.bmi_low:.3f}, {point.bmi_high:.3f}]"
        if point.channel_nmse_db is not None:
            cells["Channel NMSE, dB"] = f"{point.channel_nmse_db:.1f}"
        cells |= describe_snr_kind(outcome.case)
        if outcome.costs:
            cells["CPU ms a frame"] = f"{1000 * outcome.seconds_per_frame(point.snr_db):.3g}"
        rows.append(cells)
    return rows


def describe_snr_kind(case: Case) -> dict[str, str]:
    return {} if case.link.transmitter.pilot_snr_db is None else {"SNR and Eb/N0 of": "the data alone"}


def describe_snr(crossing: Crossing | None, offset_db: float = 0.0) -> str:
    """The SNR, plus any offset, and the wider side of its interval."""
    if crossing is None or crossing.snr_db is None:
        return "not reached"
    wider_db = wider_side_db(crossing)
    spread = "?" if math.isnan(wider_db) else f"{max(wider_db, 0.1):.1f}"
    return f"{crossing.snr_db + offset_db:.1f} ± {spread}"


def wider_side_db(crossing: Crossing | None) -> float:
    """Of the SNR's interval. It is NaN if the interval is open at one end."""
    if crossing is None or crossing.snr_db is None or crossing.snr_low_db is None or crossing.snr_high_db is None:
        return math.nan
    return max(crossing.snr_high_db - crossing.snr_db, crossing.snr_db - crossing.snr_low_db)


def describe_margin(case: Case) -> str:
    return f"{case.margin_db:.2f}" if case.meets_limit else f"{case.margin_db:.2f}, over the limit"


def best_rival(outcomes: Sequence[Outcome], subject: Case) -> Outcome | None:
    """The cheapest rival that meets the subject's limit and reaches the target."""
    limit = subject.limit

    def competes(outcome: Outcome) -> bool:
        case = outcome.case
        if case.role != "rival" or outcome.snr_db is None:
            return False
        if str(case.limit) == str(limit):
            return case.meets_limit
        # A pulse that was fitted for another subject may have freedoms that this one lacks.
        return not case.is_fitted and (limit is None or limit.is_met_by(case.link))

    return min(filter(competes, outcomes), key=lambda outcome: outcome.cost_db, default=None)
