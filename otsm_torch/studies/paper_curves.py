"""The links and the measurements of the paper's Figures 2 to 4.

The paper leaves open where the window is sampled, whether the receiver applies it, and whether the
detector knows the phase. No one reading fits all its figures, so each figure names its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from torch import nn

from ..channel.paths import RandomPaths
from ..coding.ldpc import LDPC
from ..detection.lmmse import LMMSE
from ..detection.ml import ML
from ..link.link import Link
from ..pulses.classical import CLASSICAL_WINDOWS
from ..runs.ledger import Ledger
from ..simulation.case import Case, Outcome
from ..simulation.counts import Point
from ..simulation.monte_carlo import Tally
from ..support.errors import quietly
from ..support.seeding import Purpose, generator_for
from ..theory.bounds import union_bound
from ..theory.spectrum import power_density
from ..theory.waveform_statistics import random_symbols, welch_density
from .study import Goal, Study

BOUND_SNRS_DB = [2.0 * step for step in range(41)]
SPAN = 6
_READING: dict[str, Any] = {"sampling": "interior", "normalize": "peak", "noise": "white"}
_OVERSAMPLING = 64

Curves = dict[str, list[Point]]


@dataclass(frozen=True)
class Effort:
    """How far a curve is followed: to the BER ``goal``, each point stopping as in `simulate`."""

    goal: float
    min_errors: int
    max_frames: int


@dataclass(frozen=True)
class Descent(Goal):
    """A study's goal: the curve down to each effort's BER in turn, a decade a step where it is steep, or to a floor."""

    efforts: Sequence[Effort]
    widest_step_db: float

    def measure(self, case: Case, ledger: Ledger) -> Outcome:
        points: list[Point] = []
        for stage, effort in enumerate(self.efforts):
            points = [point for point in points if not point.upper_limit]
            tally = ledger.tally(case, ", further" * stage)
            points = self._follow(case, points, effort, tally, is_tail=stage > 0)
        return Outcome(case, points)

    def _follow(self, case: Case, points: list[Point], effort: Effort, tally: Tally, is_tail: bool) -> list[Point]:
        sweep = case.sweep()

        def measure(snr_db: float) -> Point:
            return sweep.measure([snr_db], effort.min_errors, effort.max_frames, tally)[0]

        points = points or [measure(0)]
        while points[-1].ber > effort.goal and not _has_levelled(points):
            if is_tail:
                step_db = _tail_step_db(points, effort.goal)
            else:
                step_db = _next_step_db(points, effort.goal, self.widest_step_db)
            points.append(measure(round(points[-1].snr_db + max(0.2, step_db), 1)))

        # A last step may overshoot every error. Halve it, twice at most, for a point that has some.
        for _ in range(2):
            if len(points) < 2 or not points[-1].upper_limit or points[-2].ber <= effort.goal:
                break
            before, last = points[-2:]
            decimals = 1 if last.snr_db - before.snr_db > 0.15 else 2
            middle = measure(round((before.snr_db + last.snr_db) / 2, decimals))
            points[-1:] = [middle] if middle.upper_limit else [middle, last]
        return points


def _has_levelled(points: list[Point]) -> bool:
    last = points[-1]
    if last.snr_db >= 80:
        return True
    earlier = [point for point in points if point.snr_db <= last.snr_db - 12]
    return bool(earlier) and earlier[-1].ber < min(2 * last.ber, 1e-2)


def _tail_step_db(points: list[Point], goal: float) -> float:
    """Past the knee, points are dear and noisy: take the slope of the last decade or so, and go a decade at a time."""
    last = points[-1]
    before = next((point for point in reversed(points) if point.ber > 8 * last.ber), None)
    if before is None:
        return 4
    decades = min(1.1, math.log10(last.ber / goal) + 0.1)
    db_a_decade = (last.snr_db - before.snr_db) / math.log10(before.ber / last.ber)
    steepening = 0.6 if db_a_decade < 1 else 1  # A waterfall keeps growing steeper.
    return min(8, decades * db_a_decade * steepening)


def _next_step_db(points: list[Point], goal: float, widest_db: float) -> float:
    if len(points) < 2:
        return widest_db
    before, last = points[-2:]
    last_step_db = last.snr_db - before.snr_db
    last_decades = max(math.log10(before.ber / last.ber), 1e-9)
    # A waterfall grows steeper than its last two points say, so a step aims at no more than twice the last fall.
    decades = min(1.0, math.log10(last.ber / goal) + 0.05, 2 * last_decades + 0.1)
    most_growth = 2 if last.ber > 0.2 or last_decades < 0.15 else 1
    return min(last_step_db * min(decades / last_decades, most_growth), widest_db)


# The stages of each curve: a quick run takes the first, and a full run goes on with the second.
SMALL_EFFORTS = Effort(1e-5, 100, 10**6), Effort(1e-6, 100, 5 * 10**6)
CODED_EFFORTS = {
    0.3: (Effort(1e-5, 20, 30_000), Effort(1e-6, 20, 60_000)),
    3.0: (Effort(1e-4, 20, 8_000), Effort(1e-6, 20, 20_000)),
}
BOUND_DRAWS = 200


def _for_each_window(**settings: Any) -> dict[str, Link]:
    with quietly():
        return {window.__name__: Link(window=window(), **_READING, **settings) for window in CLASSICAL_WINDOWS}


def figure_2_links(receive_window: bool = False) -> dict[str, Link]:
    channel = RandomPaths(num_paths=2, max_delay=3, max_doppler=1.5, doppler="uniform")
    return _for_each_window(
        delay_bins=4, sequency_bins=2, modulation="bpsk", channel=channel, receive_window=receive_window
    )


def figure_3_links() -> dict[str, Link]:
    return _for_each_window()


def figure_4_links(phase_noise_deg2: float) -> dict[str, Link]:
    return _for_each_window(receive_window=True, phase_known=False, phase_noise_deg2=phase_noise_deg2, code=LDPC())


def simulate_figure_2(study: Study, stages: int, seed: int) -> Curves:
    goal = Descent(SMALL_EFFORTS[:stages], widest_step_db=4)
    return _curves(study, "Figure 2", figure_2_links(), ML(max_log=True), goal, seed)


def simulate_figure_4(study: Study, phase_noise_deg2: float, stages: int, seed: int) -> Curves:
    widest_step_db = 1 if phase_noise_deg2 < 1 else 3  # Strong phase noise turns the waterfall into a slope.
    goal = Descent(CODED_EFFORTS[phase_noise_deg2][:stages], widest_step_db)
    return _curves(study, f"Figure 4, {phase_noise_deg2:g} deg²", figure_4_links(phase_noise_deg2), LMMSE(), goal, seed)


def _curves(study: Study, figure: str, links: dict[str, Link], detector: nn.Module, goal: Descent, seed: int) -> Curves:
    cases = [Case(link, detector, seed=seed, former_name=f"{figure}, {window}") for window, link in links.items()]
    return {outcome.case.window_name: outcome.points for outcome in study.measure(cases, goal)}


@torch.no_grad()
def bound_figure_2(form: str, receive_window: bool, draws: int, seed: int) -> dict[str, list[float]]:
    """Each window's union sum at `BOUND_SNRS_DB`."""
    links = figure_2_links(receive_window).items()
    return {
        window: union_bound(link, BOUND_SNRS_DB, form, draws=draws, seed=seed).ber.tolist() for window, link in links
    }


@dataclass(frozen=True)
class Density:
    """A power density in dB, averaged over each subcarrier's width, by two routes."""

    frequency: NDArray
    closed_form_db: NDArray
    welch_db: NDArray


@torch.no_grad()
def measure_density(link: Link, seed: int, slots: int = 4096) -> Density:
    """The closed form, and Welch's estimate from one long frame of eq. 2's waveform."""
    with quietly():
        long = link.replace(sequency_bins=slots)
    symbols = random_symbols(long, 1, generator_for(Purpose.MEASURING, seed))
    signal = long.transmitter.oversampled(symbols, _OVERSAMPLING)
    welch_frequency, welch = welch_density(link, signal[0], _OVERSAMPLING)
    frequency, closed_form_db = power_density(link, SPAN)
    edges = np.arange(SPAN * link.delay_bins + 1) / link.delay_bins
    return Density(
        frequency=(edges[:-1] + edges[1:]) / 2,
        closed_form_db=_means_db(frequency.numpy(), 10 ** (closed_form_db.numpy() / 10), edges),
        welch_db=_means_db(welch_frequency.numpy(), welch.numpy(), edges),
    )


def _means_db(frequency: NDArray, density: NDArray, edges: NDArray) -> NDArray:
    """The mean density between each two of the evenly spaced edges, over both sides of the centre."""
    is_near = np.abs(frequency) <= SPAN + 1e-9
    spline = CubicSpline(frequency[is_near], density[is_near])
    half_step = (edges[1] - edges[0]) / 128
    midpoints = np.linspace(edges[:-1], edges[1:], 64, endpoint=False) + half_step
    means = (spline(midpoints) + spline(-midpoints)).mean(0) / 2
    return 10 * np.log10(np.maximum(means, 1e-30))
