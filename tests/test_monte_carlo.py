"""The Monte Carlo loop, its intervals and the search."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import measure, small_link
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest, norm

import otsm_torch as otsm
from otsm_torch.coding.interleaver import Interleaver
from otsm_torch.simulation.counts import Counts, Packing, Point
from otsm_torch.simulation.monte_carlo import Sweep, Tally
from otsm_torch.simulation.trial import frames_per_batch

BURSTS = {
    "calm": lambda rng, count: rng.geometric(0.9, count),
    "bursty": lambda rng, count: rng.geometric(1 / 12, count),
    "rare heavy frames": lambda rng, count: np.where(rng.random(count) < 0.03, 80, 1),
}


def counts_of(errors, frames, bits=512):
    errors = np.asarray(errors, int)
    return Counts(
        frames, bits * frames, np.count_nonzero(errors), errors.sum(), (errors**2).sum(), errors.max(initial=0)
    )


@pytest.mark.parametrize("stop", [10, 30, 100])
@pytest.mark.parametrize("bursts", BURSTS.values(), ids=BURSTS)
def test_intervals_cover(bursts, stop):
    rng = np.random.default_rng(0)
    ber = bursts(rng, 10**6).mean() / 100 / 512
    intervals = [counts_of(bursts(rng, stop), stop + rng.negative_binomial(stop, 0.01)).interval() for _ in range(1000)]
    assert sum(low <= ber <= high for low, high in intervals) >= 930
    assert stop < 100 or np.median([high for _, high in intervals]) < 3.5 * ber


@settings(max_examples=300)
@given(
    st.sampled_from([1, 8, 512]), st.lists(st.floats(0, 1), min_size=1, max_size=40), st.integers(0, 10**4), st.data()
)
def test_the_upper_limit_never_falls_as_errors_are_added(bits, shares, clean, data):
    errors = [int(share**4 * (bits - 1)) for share in shares]
    before = counts_of(errors, len(errors) + clean, bits).interval()[1]
    errors[data.draw(st.integers(0, len(errors) - 1))] += 1
    assert counts_of(errors, len(errors) + clean, bits).interval()[1] >= before


@given(st.integers(1, 40), st.integers(1, 40), st.lists(st.integers(0, 9), min_size=1, max_size=30))
def test_the_pairs_are_those_codewords_that_the_interleaver_puts_in_one_frame(length, frame_bits, errors):
    interleaver = Interleaver(length, frame_bits)
    numbers = torch.arange(len(errors))[:, None].expand(-1, length)
    frames = interleaver.interleave(numbers, torch.full((interleaver.frames_for(len(errors)), frame_bits), -1))
    groups = [set(frame) - {-1} for frame in frames.tolist()]
    pairs = {pair for group in groups for pair in itertools.permutations(group, 2)}
    counts = Counts.of_errors(torch.tensor(errors), 9, Packing(length, frame_bits))
    assert counts.pairs == len(pairs)
    assert counts.pair_products == sum(errors[i] * errors[j] for i, j in pairs)
    assert counts.pairs_in_error == sum(errors[i] * errors[j] > 0 for i, j in pairs)
    assert counts.worst_frame == max(sum(errors[i] for i in group) for group in groups)
    point = Point.of(0, 0, counts)
    assert point.ber_low <= point.ber <= point.ber_high and point.fer_low <= point.fer <= point.fer_high


@pytest.mark.parametrize("lost", [0, 3, 40])
def test_codewords_that_fail_together_count_as_one_trial(lost):
    errors = 20 * (torch.arange(40) < lost).repeat_interleave(16)
    exact = binomtest(lost, 40).proportion_ci()
    assert Counts.of_errors(errors, 50, Packing(100, 1600)).frame_interval() == pytest.approx(tuple(exact))


@pytest.mark.parametrize("frame_bits", [120, 480, 1920, 15, 310, 77])
def test_intervals_cover_when_codewords_share_frames(frame_bits):
    """A codeword of 120 bits fails when the mean capacity of its bits' frames, with some luck of its own, is low."""
    rng = np.random.default_rng(0)
    codewords = max(16, 16 * frame_bits // 120)
    fading = rng.exponential(size=(200, codewords * 120 // frame_bits + 1)).repeat(frame_bits, 1)
    capacity = np.log2(1 + 10 * fading[:, : codewords * 120]).reshape(200, codewords, 120).mean(2)
    failed = capacity + 0.2 * rng.normal(size=capacity.shape) < np.quantile(capacity, 0.05)
    errors = torch.tensor(failed * rng.integers(5, 25, failed.shape))
    batches = [Counts.of_errors(batch, 60, Packing(120, frame_bits)) for batch in errors]
    truth = Point.of(0, 0, sum(batches, Counts()))
    points = []
    for _ in range(300):
        counts = Counts()
        while counts.frame_errors < 30:
            counts += batches[rng.integers(200)]
        points.append(Point.of(0, 0, counts))
    assert np.mean([point.ber_low <= truth.ber <= point.ber_high for point in points]) >= 0.93
    assert np.mean([point.fer_low <= truth.fer <= point.fer_high for point in points]) >= 0.93
    assert np.median([point.fer_high / point.fer for point in points]) < 3.5


def test_a_coded_links_interval_is_that_of_its_frames():
    link = otsm.Link(16, 8, channel=otsm.RandomPaths(1, 0, 0), code=otsm.LDPC(32))
    point = measure(link, otsm.LMMSE(), 4, 512)
    by_codeword = binomtest(point.frame_errors, 512).proportion_ci()
    by_frame = binomtest(round(point.frame_errors / 8), 64).proportion_ci()
    width = point.fer_high - point.fer_low
    assert 2 * (by_codeword.high - by_codeword.low) < width < 1.05 * (by_frame.high - by_frame.low)


def test_no_errors_is_an_upper_limit_and_few_errors_are_flagged():
    point = measure(otsm.Link(channel=otsm.AWGN()), otsm.LMMSE(), 30, 100)
    assert point.upper_limit and point.few_errors and point.ber_high == pytest.approx(-math.log(0.025) * 64 / 51200)
    assert [counts_of(each, 10**4).few_errors for each in ([1] * 30, [200, 1, 150], [1] * 100)] == [True, True, False]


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


@pytest.mark.filterwarnings("ignore:link.receive_window has no effect")
def test_rivals_see_the_same_draws():
    # With physical noise an invertible receive window changes nothing, so the counts are equal and not just alike.
    plain, windowed = (
        measure(small_link(window=otsm.Hamming(), receive_window=each), otsm.LMMSE(), 10, 500) for each in (False, True)
    )
    assert windowed.bmi == pytest.approx(plain.bmi)  # A sum of real numbers, which rounds.
    assert plain == replace(windowed, bmi=plain.bmi, bmi_low=plain.bmi_low, bmi_high=plain.bmi_high)


@pytest.mark.parametrize("target", [0.2, 1e-3])
def test_the_search_finds_the_closed_forms_snr(target):
    found = otsm.required_snr(otsm.Link(channel=otsm.AWGN()), otsm.LMMSE(), target, min_errors=500)
    assert found.snr_db == pytest.approx(20 * math.log10(norm.isf(target)), abs=0.1)
    assert found.snr_low_db < found.snr_db < found.snr_high_db < found.snr_low_db + 0.5


def test_the_search_does_not_extrapolate_past_a_floor():
    with pytest.warns(otsm.SettingWarning, match="levels off"):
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
