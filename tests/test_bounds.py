"""The union bounds beside reference values, brute force and simulation."""

import itertools
import math

import numpy as np
import pytest
import torch
from helpers import WINDOWS, measure, near, seeded
from scipy.stats import norm

import otsm_torch as otsm
from otsm_torch.simulation.search import interpolate
from otsm_torch.studies import paper
from otsm_torch.support.errors import quietly
from otsm_torch.theory import bounds


def reference_link(window):
    channel = otsm.FixedPaths([0, 2], [0.4, -1.1])
    with quietly():  # These settings have no effect on the rectangular window.
        return otsm.Link(4, 2, "bpsk", window, channel, sampling="interior", normalize="peak")


@pytest.mark.parametrize("name", WINDOWS)
def test_reference_bounds(values, name):
    expected = values["union_bound"]
    bound = otsm.union_bound(reference_link(WINDOWS[name]()), expected["snr_db"])
    np.testing.assert_allclose(bound.ber, expected["ber"][name], rtol=1e-5)
    assert not bound.is_estimate


@pytest.mark.parametrize(("name", "expected"), [("rectangular", 7.9e-6), ("hamming", 6.1e-5)])
def test_the_three_sums_at_high_snr(name, expected):
    chernoff, limit, exact = (
        otsm.union_bound(reference_link(WINDOWS[name]()), [30, 60], form).ber
        for form in ("chernoff", "high_snr", "exact")
    )
    assert exact[0] == pytest.approx(expected, rel=0.01)
    assert limit[0] > chernoff[0] and limit[1] == near(chernoff[1], rel=1e-3)
    assert exact[1] / chernoff[1] == pytest.approx(3 / 8, rel=1e-3)


@pytest.mark.parametrize("settings", [{"modulation": "8psk"}, {"modulation": "16qam", "window": otsm.Overlapped(2)}])
def test_differences_give_the_sum_over_all_pairs(settings):
    link = otsm.Link(2, 1, channel=otsm.FixedPaths([0, 1, 1], [0.3, -0.4, 0.9]), **settings).double()
    draws = link.draw(3, 0, seeded())
    upsilon = link.dense_matrix(
        draws._replace(paths=draws.paths._replace(gains=torch.eye(3) + 0j), phase=0 * draws.phase)
    )
    labels = torch.tensor(list(itertools.product((0, 1), repeat=link.bits_per_frame)))
    points = link.mapping(labels, torch.float64)
    sigma = torch.einsum("psk,abk->absp", upsilon, points[:, None] - points)
    pep = 0.5 / torch.linalg.det(torch.eye(3) + sigma.mH @ sigma * 100 / (4 * 3)).real
    expected = (pep * (labels[:, None] != labels).sum(-1)).sum() / labels.numel()
    assert otsm.union_bound(link, [20]).ber == near(expected, rel=1e-6)


@pytest.mark.parametrize("rician_k", [0, 4])
def test_pairwise_errors_equal_their_averages_over_gains(rician_k, generator):
    channel = otsm.FixedPaths([0, 1], [0, 0], rician_k)
    xi = torch.tensor([[2, 0.5 + 1j], [0.5 - 1j, 3]], dtype=torch.complex128)
    conditional = otsm.conditional_pep(xi, channel.sample(400_000, 4, 2, generator).gains.to(xi), 5)
    chernoff, exact = (otsm.pep(xi, channel, torch.tensor([5.0]), form)[0] for form in ("chernoff", "exact"))
    assert chernoff == near(conditional.mean(), rel=0.01)
    assert exact == near(norm.sf((-2 * (2 * conditional).log()).sqrt()).mean(), rel=0.01)


def test_without_fading_the_exact_pep_is_the_q_function():
    exact = otsm.pep(torch.full((1, 1), 4.0 + 0j), otsm.AWGN(), torch.tensor([6.0]), "exact")
    assert exact == pytest.approx(norm.sf(math.sqrt(2 * 10**0.6)), rel=1e-4)


def test_simulated_ml_stays_under_the_sums_and_takes_their_slope():
    link = reference_link(otsm.Rectangular())
    low, high = (measure(link, otsm.ML(max_log=True), snr, 200_000) for snr in (12, 20))
    exact = otsm.union_bound(link, [12, 20], "exact").ber
    assert low.ber_high < exact[0] and high.ber_high < exact[1]
    assert math.log(low.ber / high.ber) == pytest.approx(math.log(exact[0] / exact[1]), rel=0.12)


def test_figure_2s_order_and_gaps():
    sums = paper.bound_figure_2("chernoff", False, draws=40, seed=0)
    snr = {window: interpolate(paper.BOUND_SNRS_DB, each, 1e-6) for window, each in sums.items()}
    assert sorted(snr, key=snr.get) == ["Rectangular", "Hamming", "BartlettHann", "Hann", "Blackman"]
    assert snr["Hamming"] - snr["Rectangular"] == pytest.approx(5, abs=1)
    assert snr["Blackman"] - snr["Rectangular"] == pytest.approx(10, abs=1)


def test_the_estimate_is_labelled_and_is_the_whole_sum_for_two_symbols(monkeypatch):
    assert otsm.union_bound(otsm.Link(), [20], draws=1).is_estimate
    link = otsm.Link(2, 1, "qpsk", channel=otsm.FixedPaths([0, 1], [0.3, -0.4]))
    whole = otsm.union_bound(link, [10])
    monkeypatch.setattr(bounds, "_MAX_TERMS_FIXED", 2)
    sampled = otsm.union_bound(link, [10])
    assert sampled.is_estimate and sampled.ber == near(whole.ber, rel=0.03)


def test_the_bound_has_the_right_gradient():
    link = reference_link(otsm.LearnedWindow(-14)).double()
    weights = link.window.weights
    (slope,) = torch.autograd.grad(otsm.union_bound(link, [15]).ber, weights)
    with torch.no_grad():
        before = otsm.union_bound(link, [15]).ber
        weights += 1e-6 * slope / slope.norm()
        assert (otsm.union_bound(link, [15]).ber - before) / 1e-6 == near(slope.norm(), rel=1e-3)


def test_rays_that_hardly_move_have_the_bound_of_their_taps():
    def bound(rays):
        channel = otsm.TDL(speed_kmh=1e-3, fractional_delays=False, delays_ns=[0, 33e3], powers_db=[0, -3], rays=rays)
        return otsm.union_bound(otsm.Link(2, 2, "bpsk", channel=channel), [10, 20], "exact", draws=1).ber

    torch.testing.assert_close(bound(5), bound(1), rtol=1e-4, atol=0)
