"""No estimate of the channel worsens as the noise falls or as the rounds go on, under any pilot."""

import pytest
import torch
from helpers import measure, seeded

import otsm_torch as otsm

FRACTIONAL = otsm.RandomPaths(2, 1, fractional_delays=True)
FILTERED = {"channel": FRACTIONAL, "window": otsm.RootRaisedCosine(8), "sampler": otsm.Sampler(2)}
EMBEDDED = {"delay_bins": 32, "pilots": otsm.EmbeddedPilot(30)}
STRONG = {"pilots": otsm.SuperimposedPilots(0.9)}
LINKS = {
    "embedded": EMBEDDED | {"delay_bins": 64},
    "embedded, aliased Dopplers": EMBEDDED | {"sequency_bins": 4, "waveform": otsm.OTFS()},
    "embedded, overlap": EMBEDDED | {"window": otsm.Overlapped()},
    "embedded, sinc": EMBEDDED | {"channel": FRACTIONAL},
    "embedded, sampler": EMBEDDED | FILTERED,
    "embedded, stream": EMBEDDED | {"framing": otsm.Framing()},
    "strong, taper, stream": STRONG | {"window": otsm.Hann(), "framing": otsm.Framing()},
    "comb": {"pilots": otsm.CombPilots(8, 20), "waveform": otsm.OFDM()},
    "comb, sinc": {"pilots": otsm.CombPilots(4, 10), "waveform": otsm.OFDM(), "channel": FRACTIONAL},
    "superimposed": {"pilots": otsm.SuperimposedPilots()},
    "superimposed, deep taper": {"pilots": otsm.SuperimposedPilots(), "window": otsm.Blackman()},
    "strong, taper, sinc": STRONG | {"window": otsm.Hann(), "channel": FRACTIONAL},
    "strong, small frame": STRONG | {"delay_bins": 8, "sequency_bins": 4},
    "strong, OFDM": STRONG | {"waveform": otsm.OFDM()},
    "strong, AFDM": STRONG | {"waveform": otsm.AFDM()},
    "strong, sampler": STRONG | FILTERED,
}
SLACK_DB = 1.0  # Six frames leave some scatter, and a lower threshold lets more echoes of a path through.


def at_snr(link, snr_db, frames=6):
    """The same frames and the same noise at each SNR."""
    draws = link.draw(frames, 0, seeded())
    return draws._replace(snr_db=draws.snr_db + snr_db)


def error_db(link, estimator, snr_db):
    """How far the estimate's copy of the data misses what the true channel makes of it, without noise."""
    link = link.replace(estimator=estimator)
    estimated = link(at_snr(link, snr_db))
    clean = link.received(at_snr(link, 200))
    values = link.model.data_values(estimated.symbols)
    arrived = link.model.matrix(at_snr(link, 0).paths) @ (values + link.model.pilot_values)
    phasors = (clean * arrived.conj()).sgn()
    truth = phasors * (link.model.matrix(at_snr(link, 0).paths) @ values)
    missed = estimated.observation.pilots.matrix[:, 0] @ values - truth
    return float(20 * (missed.norm() / truth.norm()).log10())


@pytest.mark.parametrize("name", LINKS)
def test_no_estimate_worsens_with_the_snr_or_the_rounds(name):
    link = otsm.Link(**LINKS[name])
    estimators = [otsm.SparseEstimator(), otsm.ThresholdEstimator()]
    if link.samples_per_frame * link.rate <= 256:
        estimators.append(otsm.BasisEstimator())
    for estimator in estimators:
        low, middle, high = (error_db(link, estimator, snr_db) for snr_db in (5, 25, 70))
        assert high < middle + SLACK_DB and middle < low + SLACK_DB, estimator
    once, usual, long = (error_db(link, otsm.SparseEstimator(rounds), 40) for rounds in (1, 3, 12))
    assert long < usual + SLACK_DB and usual < once + SLACK_DB and usual < -3


@pytest.mark.parametrize("name", LINKS)
@torch.no_grad()
def test_the_joint_receiver_keeps_what_the_pilot_gave(name):
    link = otsm.Link(**LINKS[name])
    frames = link(at_snr(link, 60, frames=max(6, 2048 // link.samples_per_frame)))
    plain, joint = (
        ((detector(frames.observation) < 0) != frames.bits).float().mean()
        for detector in (otsm.EP(4), otsm.JointEP(16, tolerance=0))
    )
    assert joint <= 1.1 * plain + 1e-3


FAST = otsm.TDL(delays_ns=[0, 500], powers_db=[0, -12], speed_kmh=9000, carrier_hz=2e9, rician_k=10)
CROWDED = {
    "weak embedded pilot": {"sequency_bins": 8, "pilots": otsm.EmbeddedPilot(0)},
    "pilot with its own SNR": {"sequency_bins": 8, "pilots": otsm.EmbeddedPilot(pilot_snr_db=40)},
    "wide padding": {"delay_bins": 32, "sequency_bins": 8, "waveform": otsm.OTSM(26), "pilots": otsm.EmbeddedPilot(3)},
    "18 bins of Doppler": {"channel": FAST, "pilots": otsm.SuperimposedPilots()},
    "10 bins on whole delays": {"channel": otsm.RandomPaths(2, 2, 10), "pilots": otsm.SuperimposedPilots()},
}


@pytest.mark.parametrize("detector", [otsm.JointEP(20), otsm.load_run("pilots")[1]], ids=["classical", "trained"])
@pytest.mark.parametrize("name", CROWDED)
@torch.no_grad()
def test_the_joint_receiver_does_not_diverge_where_the_data_makes_paths_look_alike(name, detector):
    link = otsm.Link(**CROWDED[name])
    frames = link(at_snr(link, 40, frames=16))
    llr = detector(frames.observation)
    frames_in_error = ((llr < 0) != frames.bits).any(1).sum()
    assert llr.isfinite().all() and frames_in_error <= 1


def test_an_embedded_pilot_gives_a_better_estimate_than_the_statistics_alone_and_knows_its_error():
    link = otsm.Link(**EMBEDDED)
    sparse = measure(link, otsm.LMMSE(), 10, 32).channel_nmse_db
    assert sparse < measure(link.replace(estimator=otsm.BasisEstimator()), otsm.LMMSE(), 10, 32).channel_nmse_db - 3
    assert 10 * link.sample(32, 10, seeded()).observation.pilots.error.mean().log10() == pytest.approx(sparse, abs=2)


def test_a_taper_learns_through_the_estimate():
    link = otsm.Link(window=otsm.LearnedWindow(-30), **EMBEDDED)
    otsm.LMMSE()(link.sample(2, 15, seeded()).observation).tanh().sum().backward()
    assert 0 < link.window.weights.grad.norm() < torch.inf
