"""The Monte Carlo loop, its intervals and the search."""

import math

import numpy as np
import pytest
import torch
from helpers import measure, small_link
from scipy.stats import norm

import otsm_torch as otsm
from otsm_torch.analysis.counts import Counts
from otsm_torch.analysis.monte_carlo import Sweep, Tally
from otsm_torch.analysis.trial import frames_per_batch


@pytest.mark.parametrize("expected_bursts", [10, 100])
def test_intervals_cover_bursty_errors(expected_bursts):
    rng, frames, hits = np.random.default_rng(0), 10_000, 0
    for _ in range(1000):
        bursts = rng.geometric(1 / 12, rng.binomial(frames, expected_bursts / frames))
        counts = Counts(frames, 512 * frames, len(bursts), bursts.sum(), (bursts**2).sum(), bursts.max(initial=0))
        low, high = counts.interval()
        hits += low <= 12 * expected_bursts / (512 * frames) <= high
    assert 930 < hits < 995


def test_no_errors_is_an_upper_limit():
    point = measure(otsm.Link(channel=otsm.AWGN()), otsm.LMMSE(), 30, 100)
    assert point.upper_limit and point.frames == 100 and point.ber_high == pytest.approx(0.0362, abs=1e-4)


def test_counts_depend_on_neither_threads_nor_stops():
    sweep, rule = Sweep(otsm.Link(), otsm.LMMSE(), seed=5), ([12, 20], 150, 3000)
    whole = sweep.measure(*rule, Tally())
    assert whole[0].frames == frames_per_batch(otsm.Link()) and whole[1].frame_errors >= 150
    tally = Tally()
    try:
        torch.set_num_threads(3)
        sweep.measure([20], 150, 700, tally)
        assert sweep.measure(*rule, tally) == whole and torch.get_num_threads() == 3
    finally:
        torch.set_num_threads(1)
    assert Sweep(otsm.Link(), otsm.LMMSE(), seed=6).measure(*rule, Tally()) != whole


def test_rivals_see_the_same_draws():
    # With physical noise an invertible receive window changes nothing, so the counts are equal and not just alike.
    plain, windowed = (
        measure(small_link(window=otsm.Hamming(), receive_window=each), otsm.LMMSE(), 10, 500) for each in (False, True)
    )
    assert plain == windowed


@pytest.mark.parametrize("target", [0.2, 1e-3])
def test_the_search_finds_the_closed_forms_snr(target):
    found = otsm.required_snr(otsm.Link(channel=otsm.AWGN()), otsm.LMMSE(), target, min_errors=500)
    assert found.snr_db == pytest.approx(20 * math.log10(norm.isf(target)), abs=0.1)
    assert found.snr_low_db < found.snr_db < found.snr_high_db < found.snr_low_db + 0.5


def test_the_search_does_not_extrapolate_past_a_floor():
    found = otsm.required_snr(small_link(gain_error_variance=0.5), otsm.LMMSE(), min_errors=20)
    assert found.snr_db is None and found.points[-1].snr_db == 100


class Broken(torch.nn.Module):
    def __init__(self, spoil):
        super().__init__()
        self.spoil = spoil

    def forward(self, observation, prior=None):
        return self.spoil(otsm.LMMSE()(observation))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda llr: llr * torch.nan, "NaN"),
        (lambda llr: llr[:, :1], "shape"),
        (lambda llr: llr < 0, "bits"),
        (lambda llr: (llr < 0).float(), "bits"),
    ],
)
def test_a_broken_detector_gives_no_curve(spoil, message):
    detector = Broken(spoil)
    with pytest.raises(otsm.SettingError, match=message):
        measure(small_link(), detector, 10, 8)
    assert detector.training
