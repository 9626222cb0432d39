"""The channel's priors, in the first estimate and in the loop."""

import numpy as np
import pytest
import torch
from helpers import measure, seeded
from hypothesis import given, settings
from hypothesis import strategies as st

import otsm_torch as otsm
from otsm_torch.report.opening import opening_lines

RAYS = otsm.TDL("EVA", 500, rays=16)
WHOLE_RAYS = otsm.TDL("EVA", 500, rays=16, fractional_delays=False)
STREAM = {"window": otsm.RootRaisedCosine(8, 0.25), "sampler": otsm.Sampler(2), "framing": otsm.Framing()}
PILOTS = {
    "superimposed": {"pilots": otsm.SuperimposedPilots()},
    "embedded": {"pilots": otsm.EmbeddedPilot()},
    "comb": {"pilots": otsm.CombPilots(4), "waveform": otsm.OFDM(6)},
}
ESTIMATORS = [
    otsm.SparseEstimator(),
    otsm.GaussianEstimator(),
    otsm.GaussianEstimator("frames"),
    otsm.LearnedEstimator(),
    otsm.BasisEstimator(),
    otsm.ThresholdEstimator(),
]


class Wide(otsm.ChannelPrior):
    """So wide that its estimate is that of least squares."""

    def posterior(self, evidence):
        _, delays, functions = evidence.last.shape
        return evidence.posterior(torch.eye(delays), 1e6 * torch.eye(delays * functions))


def error_db(link, estimator, snr_db, frames=32):
    return measure(link.replace(estimator=estimator), otsm.LMMSE(), snr_db, frames, seed=5).channel_nmse_db


def ber(detector, frames):
    return float(((detector(frames.observation) < 0) != frames.bits).float().mean())


@torch.no_grad()
def test_a_wide_prior_gives_the_dense_least_squares_fit_of_a_cyclic_frame():
    link = otsm.Link(pilots=otsm.SuperimposedPilots(), channel=otsm.RandomPaths(3, 2, 1), estimator=Wide(rounds=6))
    received = link.received(link.draw(2, 20, seeded()))
    gains, _ = link.estimator.estimate(received, link.model, torch.full((2,), 0.01))

    pilot = link.model.delayed_pilots()[0].numpy()
    basis = link.model.grid.basis.numpy()
    columns = np.concatenate([np.roll(basis * pilot, int(delay), -1) for delay in link.model.delays])
    coefficients = np.linalg.lstsq(columns.T, received.numpy().T, rcond=None)[0].T
    expected = coefficients.reshape(2, -1, len(basis)) @ basis
    assert np.linalg.norm(gains.numpy() - expected) < 1e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize(("pilots", "snr_db"), [("superimposed", 10), ("embedded", 10), ("embedded", 30)])
def test_the_gaussian_estimate_is_as_good_as_the_dense_lmmse_one_and_knows_its_error(pilots, snr_db):
    link = otsm.Link(32, channel=WHOLE_RAYS, phase_noise_deg2=0, **PILOTS[pilots])
    found = error_db(link, otsm.GaussianEstimator(), snr_db)
    assert found == pytest.approx(error_db(link, otsm.BasisEstimator(), snr_db), abs=0.5)
    stated = link.sample(32, snr_db, seeded()).observation.pilots.error.mean()
    assert 10 * stated.log10() == pytest.approx(found, abs=1.5)


def test_the_covariance_is_learned_from_frames():
    link = otsm.Link(32, 8, channel=RAYS, pilots=otsm.SuperimposedPilots())
    draws = link.draw(64, 10, seeded())
    received = link.received(draws)
    noise = torch.full((64,), 0.1)
    truth = link.model.matrix(draws.paths) @ link.model.pilot_values

    def error(covariance, frames_at_once):
        estimator = otsm.GaussianEstimator(covariance)
        batches = zip(received.split(frames_at_once), noise.split(frames_at_once), strict=True)
        matrices = [estimator(samples, link.model, variance).pilots.matrix[:, 0] for samples, variance in batches]
        found = torch.cat([matrix @ link.model.pilot_values for matrix in matrices])
        phasors = (truth.conj() * found).sum(1, keepdim=True).sgn()
        return float(20 * (found - phasors * truth).norm().log10())

    told, from_many, from_few = error("model", 64), error("frames", 64), error("frames", 2)
    assert told < from_many < told + 0.5 and from_many < from_few - 0.2


def test_a_large_frames_separate_problems_give_the_coupled_estimate(monkeypatch):
    link = otsm.Link(64, 32, channel=RAYS, pilots=otsm.SuperimposedPilots())
    coupled = measure(link, otsm.JointEP(4), 8, 4)
    monkeypatch.setattr("otsm_torch.estimation.gaussian._MOST_COUPLED", 0)
    separate = measure(link, otsm.JointEP(4), 8, 4)
    assert separate.channel_nmse_db == pytest.approx(coupled.channel_nmse_db, abs=0.3)
    assert separate.ber == pytest.approx(coupled.ber, rel=0.1)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, otsm.SparseEstimator),
        ({"channel": otsm.RandomPaths(20, 24), "delay_bins": 32}, otsm.SparseEstimator),
        ({"channel": otsm.TDL("EVA"), "delay_bins": 256, "sequency_bins": 2}, otsm.SparseEstimator),
        ({"channel": otsm.TDL("EVA")}, otsm.GaussianEstimator),
        ({"channel": RAYS, "delay_bins": 256, "sequency_bins": 2}, otsm.GaussianEstimator),
    ],
)
def test_the_default_suits_the_channel(settings, expected):
    assert type(otsm.Link(pilots=otsm.SuperimposedPilots(), **settings).estimator) is expected


@pytest.mark.parametrize(
    ("estimator", "words"),
    [
        (None, "covariance comes from the channel model"),
        (otsm.GaussianEstimator("frames"), "covariance comes from each batch of frames"),
        (otsm.ThresholdEstimator(), "in the loop with a Gaussian prior"),
        (otsm.LearnedEstimator(), "a learned prior"),
    ],
)
def test_the_opening_lines_name_the_prior(estimator, words):
    link = otsm.Link(channel=RAYS, pilots=otsm.SuperimposedPilots(), estimator=estimator)
    assert words in " ".join(opening_lines(link, otsm.JointEP()).split())


@settings(max_examples=24)
@given(
    pilots=st.sampled_from(list(PILOTS)),
    channel=st.sampled_from([otsm.RandomPaths(), otsm.RandomPaths(3, 2, fractional_delays=True), RAYS, WHOLE_RAYS]),
    modulation=st.sampled_from(["qpsk", "16qam", "64qam"]),
    estimator=st.sampled_from(ESTIMATORS),
    snr_db=st.integers(0, 50),
)
@torch.no_grad()
def test_the_loop_never_ends_worse_than_it_began(pilots, channel, modulation, estimator, snr_db):
    link = otsm.Link(32, 8, modulation, channel=channel, estimator=estimator, **PILOTS[pilots])
    frames = link.sample(8, snr_db, seeded())
    one_burst = 2e-3
    assert ber(otsm.JointEP(8), frames) <= 1.1 * ber(otsm.EP(), frames) + one_burst


@torch.no_grad()
def test_64_qam_has_no_floor_on_many_rays():
    """Under the sparse prior, the BER stays over 1e-2."""
    link = otsm.Link(48, 16, "64qam", channel=RAYS, phase_noise_deg2=0, pilots=otsm.EmbeddedPilot(), **STREAM)
    assert ber(otsm.JointEP(), link.sample(8, 28, seeded())) < 3e-3
    assert ber(otsm.JointEP(), link.sample(8, 40, seeded())) < 1e-4


@pytest.mark.parametrize("channel", [otsm.RandomPaths(), otsm.TDL("ETU", 500, rays=16)], ids=["few paths", "unseen"])
def test_the_learned_prior_is_near_the_better_classical_one(channel):
    link = otsm.Link(32, channel=channel, pilots=otsm.SuperimposedPilots())
    estimators = otsm.LearnedEstimator(), otsm.SparseEstimator(), otsm.GaussianEstimator()
    learned, *classical = (error_db(link, estimator, 10) for estimator in estimators)
    assert learned < min(classical) + 0.7 and learned < max(classical) - 0.5


def test_the_learned_prior_trains_on_a_users_recording(otsm_command, few_draws, tmp_path):
    numbers = np.random.default_rng(0)
    gains = numbers.normal(size=(16, 3, 2)) @ [1, 1j]
    np.savez("mine.npz", gains=gains, delays=np.tile([0, 1, 3], (16, 1)), dopplers=numbers.uniform(-1, 1, (16, 3)))
    otsm_command(
        "train --config estimator --link.channel RecordedChannel --link.channel.path mine.npz --link.delay_bins 8 "
        "--training.batch_size 2 --trainer.max_steps 2 --trainer.limit_val_batches 0 --compare false --out mine"
    )
    trained = otsm.load_run(tmp_path / "mine")[0].estimator.state_dict()
    changes = [(weights - trained[name]).abs().max() for name, weights in otsm.LearnedEstimator().state_dict().items()]
    assert 0 < max(changes) < 0.01


def test_the_learned_prior_refuses_a_frame_that_it_cannot_bear():
    with pytest.raises(otsm.SettingError, match=r"set link.estimator to GaussianEstimator"):
        otsm.Link(
            256,
            128,
            channel=otsm.RandomPaths(2, 200),
            pilots=otsm.SuperimposedPilots(),
            estimator=otsm.LearnedEstimator(),
        )
