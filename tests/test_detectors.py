"""Detectors beside dense algebra and brute force."""

import itertools
import math

import pytest
import torch
from helpers import covers, measure, near, seeded, small_link

import otsm_torch as otsm
from otsm_torch.detection.matched_filter import symbol_energy
from otsm_torch.simulation.trial import why_no_bound


@pytest.mark.parametrize("snr_db", [-10, 10, 30, 50, 80])
@pytest.mark.parametrize(
    "link",
    [
        otsm.Link(),
        otsm.Link(window=otsm.Blackman()),
        otsm.Link(8, 4, window=otsm.Hamming(), channel=otsm.RandomPaths(9, 31)),
        otsm.Link(8, 8, window=otsm.Overlapped(8)),
    ],
    ids=["default", "deep taper", "delays near the frame's length", "overlap"],
)
def test_lmmse_equals_the_dense_float64_answer(link, snr_db):
    observation = link.sample(4, snr_db, seeded()).observation
    h, noise = observation.double().dense(), 10 ** (-snr_db / 10)
    inverse = torch.linalg.inv(h.mH @ h + noise * torch.eye(h.shape[-1], dtype=h.dtype))
    mean = (inverse @ h.mH @ observation.received.to(h)[..., None]).view(4, link.sequency_bins, -1)
    variance = noise * inverse.diagonal(0, 1, 2).real.view(mean.shape).mean(1, keepdim=True)
    expected = torch.view_as_real(math.sqrt(8) * mean / variance).flatten(1)
    llr = otsm.LMMSE()(observation)
    assert llr.dtype == torch.float32
    torch.testing.assert_close(llr.double(), expected, rtol=2e-3, atol=2e-3)


def test_lmmse_with_priors_equals_the_dense_one_where_rows_share_a_variance():
    # At rest and with one path, a row's symbols are alike, so sharing their variance is exact.
    link = small_link(window=otsm.Hamming(), channel=otsm.FixedPaths([1], [0])).double()
    observation = link.sample(3, 5, seeded()).observation
    prior = 1.5 * torch.randn(3, 32, generator=seeded()).sign().double()
    torch.testing.assert_close(otsm.LMMSE()(observation, prior), otsm.LMMSE(True)(observation, prior))


def test_sure_priors_take_lmmse_to_the_matched_filter_bound():
    frames = otsm.Link(window=otsm.Hamming()).sample(8, 12, seeded())
    prior = (1 - 2.0 * frames.bits) * torch.inf
    bound = otsm.MatchedFilterBound()(frames.observation, prior.sign())
    torch.testing.assert_close(otsm.LMMSE()(frames.observation, prior), bound, rtol=0.02, atol=0.1)


@pytest.mark.parametrize("noise", ["physical", "white"])
@pytest.mark.parametrize(
    "settings",
    [
        {"modulation": "bpsk", "delay_bins": 4},
        {"modulation": "8psk", "delay_bins": 3, "sequency_bins": 1},
        {"delay_bins": 4, "index_modulation": otsm.IndexModulation(1, 4)},
        {"delay_bins": 2, "index_modulation": otsm.IndexModulation(2, 4)},
    ],
)
@pytest.mark.filterwarnings("ignore:link.receive_window has no effect", "ignore:link.channel has Dopplers over")
def test_ml_equals_brute_force_on_eq_11(settings, noise):
    common = {"sequency_bins": 2, "window": otsm.Hamming(), "channel": otsm.RandomPaths(2, 2), "receive_window": True}
    link = otsm.Link(**common | settings, noise=noise).double()
    draws = link.draw(5, 4, seeded())
    labels = torch.tensor(list(itertools.product((0.0, 1.0), repeat=link.bits_per_frame)), dtype=torch.float64)
    misses = (
        link.demodulated(draws).flatten(1)[..., None] - link.dense_matrix(draws) @ link.mapping(labels, torch.float64).T
    )
    colour = link.receiver.samples().repeat(link.sequency_bins)[:, None] if noise == "physical" else 1
    metric = -(misses / colour).abs().square().sum(1) * 10**0.4
    prior = torch.randn(5, link.bits_per_frame, dtype=torch.float64, generator=seeded())
    chances = (metric - prior @ labels.T).softmax(1)
    observation = link(draws).observation
    torch.testing.assert_close(
        otsm.ML()(observation, prior), (chances @ (1 - labels) / (chances @ labels)).log() - prior
    )
    assert torch.equal((otsm.ML(max_log=True)(observation) < 0).double(), labels[metric.argmax(1)])


def test_ml_refuses_a_large_frame_and_names_what_fits():
    with pytest.raises(otsm.SettingError, match=r"2\^512.*2\^20.*LMMSE, EP"):
        otsm.ML()(otsm.Link().sample(1, 10, seeded()).observation)


@pytest.mark.parametrize(
    "settings",
    [
        {"window": otsm.Overlapped(4)},
        {"channel": otsm.RandomPaths(5, 15), "waveform": otsm.OTFS(1)},
        {"waveform": otsm.OFDM(3)},
    ],
)
def test_symbol_energies_are_exact(settings):
    frames = small_link(**settings).double().sample(3, 10, seeded())
    expected = frames.observation.dense().abs().square().sum(1).view(frames.symbols.shape)
    torch.testing.assert_close(symbol_energy(frames.observation).expand_as(expected), expected)


def test_the_bound_is_six_branch_combining_and_ep_comes_near_it():
    snr = 10 / 2 / 6
    miss = (1 - math.sqrt(snr / (1 + snr))) / 2
    combined = miss**6 * sum(math.comb(5 + k, k) * (1 - miss) ** k for k in range(6))
    bound, ep, vamp, lmmse = (
        measure(otsm.Link(), each(), 10, 1024) for each in (otsm.MatchedFilterBound, otsm.EP, otsm.VAMP, otsm.LMMSE)
    )
    assert covers(bound, combined)
    assert (
        bound.ber < ep.ber < 2.5 * bound.ber and ep.ber < lmmse.ber / 3 and vamp.ber == pytest.approx(ep.ber, rel=0.1)
    )


def test_ep_converges_at_the_snr_of_a_deep_taper():
    bound, ep = (
        measure(otsm.Link(window=otsm.Blackman()), each, 53, 512) for each in (otsm.MatchedFilterBound(), otsm.EP())
    )
    assert ep.ber < 1.1 * bound.ber


def test_gauss_seidel_beats_lmmse_on_padded_frames():
    link = otsm.Link(32, 16, waveform=otsm.OTSM(2), channel=otsm.TDL("ETU", fractional_delays=False))
    sweeps, linear = (measure(link, each, 15, 512) for each in (otsm.GaussSeidel(), otsm.LMMSE()))
    assert sweeps.ber < 0.8 * linear.ber
    assert measure(link.replace(modulation="64qam"), otsm.GaussSeidel(), 40, 64).ber < 0.01


def test_index_modulation_scales_and_nears_ml():
    assert measure(otsm.Link(index_modulation=otsm.IndexModulation(2, 4)), otsm.EP(), 16, 64).ber < 1e-3
    link = small_link(sequency_bins=2, index_modulation=otsm.IndexModulation(1, 4))
    best, scalable = (measure(link, each, 8, 4000) for each in (otsm.ML(), otsm.EP()))
    assert best.ber < scalable.ber < 1.6 * best.ber


def test_several_starts_remove_the_phase_trackers_floor():
    link = otsm.Link(phase_known=False, phase_noise_deg2=3, modulation="16qam")
    detectors = otsm.EP(), otsm.PhaseTrackingEP(starts=1), otsm.PhaseTrackingEP()
    blind, one, five = (measure(link, each, 23, 128).ber for each in detectors)
    assert blind > 2 * one > 20 * five


@pytest.mark.parametrize(
    ("settings", "snr_db"),
    [
        ({}, 4),
        ({"window": otsm.Hann(), "modulation": "16qam"}, 14),
        ({"phase_known": False, "phase_noise_deg2": 3}, 8),
        ({"waveform": otsm.OFDM()}, 6),
    ],
)
@pytest.mark.parametrize("prior_mean", [0, 3])
def test_llrs_are_calibrated(settings, snr_db, prior_mean, generator):
    """Bits are wrong as often as their LLRs say, and knowing a bit's prior says no more of its extrinsic LLR."""
    frames = otsm.Link(**settings).sample(256, snr_db, generator)
    signs = 1 - 2.0 * frames.bits
    noise = torch.randn(signs.shape, generator=generator)
    margin = signs * otsm.LMMSE()(frames.observation, signs * (prior_mean + math.sqrt(2 * prior_mean) * noise))
    assert (margin < 0).float().mean() == near(torch.sigmoid(-margin.abs()).mean(), rel=0.12)
    assert torch.corrcoef(torch.stack([margin.flatten(), noise.flatten()]))[0, 1].abs() < 0.05


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"before_channel": otsm.IQImbalance()}, "link.before_channel"),
        ({"after_channel": otsm.IQImbalance()}, "link.after_channel"),
        ({"amplifier": otsm.Rapp()}, "link.amplifier"),
        ({"waveform": otsm.OFDM(), "channel": otsm.TDL()}, "link.sampler"),
        ({"waveform": otsm.AFDM(), "channel": otsm.TDL()}, "link.sampler"),
        ({"waveform": otsm.OFDM(), "channel": otsm.TDL(), "sampler": otsm.Sampler(1)}, None),
        ({"waveform": otsm.OFDM(), "pilots": otsm.CombPilots()}, None),
        ({"channel": otsm.TDL(), "phase_known": False}, None),
        ({"sampler": otsm.Sampler(2, 0.3), "window": otsm.Overlapped(), "receive_antennas": 2}, None),
    ],
)
def test_the_bound_is_given_only_where_the_matrix_explains_the_samples(settings, reason):
    link = otsm.Link(**settings)
    frames = link.with_known_channel().sample(4, 140, seeded())
    seen = frames.observation
    missed = (seen.received - seen.matrix @ seen.spreading.spread(frames.symbols)).abs().max()
    assert (missed < 1e-3) == (reason is None) == (why_no_bound(link) is None)
    assert reason is None or reason in why_no_bound(link)
