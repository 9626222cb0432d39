"""The links and the measurements of the paper's Figures 2 to 4.

The paper leaves open where the window is sampled, whether the receiver applies it, and whether the
detector knows the phase. No one reading fits all its figures, so each figure names its own.
"""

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
from ..simulation.case import Case
from ..simulation.counts import Point
from ..support.errors import quietly
from ..support.seeding import Purpose, generator_for
from ..theory.bounds import union_bound
from ..theory.spectrum import power_density
from ..theory.waveform_statistics import random_symbols, welch_density
from .goals import Descent, Effort
from .study import Study

BOUND_SNRS_DB = [2.0 * step for step in range(41)]
SPAN = 6
_READING: dict[str, Any] = {"sampling": "interior", "normalize": "peak", "noise": "white"}
_OVERSAMPLING = 64

Curves = dict[str, list[Point]]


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
