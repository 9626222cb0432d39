"""The one EP loop: its equations, a user's own step, and what a detector takes."""

import runpy
from dataclasses import replace
from functools import partial

import pytest
import torch
from helpers import ROOT, measure, seeded, small_link

import otsm_torch as otsm

DETECTORS = [
    *(otsm.LMMSE(), otsm.LMMSE(True), otsm.ML(), otsm.GaussSeidel(), otsm.MatchedFilterBound(), otsm.EP()),
    *(otsm.VAMP(), otsm.PhaseTrackingEP(), otsm.CancellingEP(), otsm.JointEP(), otsm.UnfoldedEP(1)),
    *(otsm.CancellingNetwork(1), otsm.PhaseTrackingNetwork(1), otsm.JointNetwork(), otsm.ConvolutionalDetector(1)),
]


def with_steps(kind, make_steps, **settings):
    return type("Mine", (kind,), {"extra_steps": lambda self: make_steps()})(**settings)


def test_the_loop_is_textbook_ep():
    """Beside dense algebra, with a variance for each symbol as under OFDM, and at an SNR where no guard acts."""
    link = small_link(waveform=otsm.OFDM(3), sequency_bins=2).double()
    observation = link.sample(1, 0, seeded()).observation
    h, received = observation.dense()[0], observation.received.flatten()
    mean, variance = h.new_zeros(8), torch.ones(8).double()
    for _ in range(3):
        covariance = torch.linalg.inv(h.mH @ h + torch.diag(1 / variance))
        linear, linear_variance = covariance @ (h.mH @ received + mean / variance), covariance.diagonal().real
        cavity_variance = 1 / (1 / linear_variance - 1 / variance)
        cavity = cavity_variance * (linear / linear_variance - mean / variance)
        llr = 8**0.5 * torch.view_as_real(cavity / cavity_variance)
        soft = torch.view_as_complex((llr / 2).tanh()) / 2**0.5
        soft_variance = 1 - soft.abs().square()
        precision = 0.6 * (1 / soft_variance - 1 / cavity_variance) + 0.4 / variance
        information = 0.6 * (soft / soft_variance - cavity / cavity_variance) + 0.4 * mean / variance
        usable = soft_variance < 0.99 * cavity_variance
        mean, variance = (information / precision).where(usable, mean), (1 / precision).where(usable, variance)
    torch.testing.assert_close(otsm.EP(3)(observation)[0], llr.flatten(), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (otsm.EP, {"modulation": "64qam"}),
        (otsm.VAMP, {}),
        (otsm.CancellingEP, {"amplifier": otsm.Rapp(3)}),
        (otsm.PhaseTrackingEP, {"phase_known": False}),
    ],
)
def test_a_step_is_called_in_order_and_changes_nothing_by_looking(kind, settings):
    calls = []

    class Watch(otsm.EPStep):
        def before_equalising(self, state):
            calls.append(f"equalise {state.iteration}")

        def before_deciding(self, state):
            calls.append(f"decide {state.iteration}")

        def after_deciding(self, state):
            calls.append(f"learn {state.iteration}")

    observation = small_link(**settings).sample(2, 15, seeded()).observation
    assert torch.equal(with_steps(kind, lambda: [Watch()], iterations=2)(observation), kind(2)(observation))
    assert calls[:5] == ["equalise 0", "decide 0", "learn 0", "equalise 1", "decide 1"]


@pytest.mark.parametrize("kind", [otsm.UnfoldedEP, otsm.CancellingNetwork, otsm.PhaseTrackingNetwork])
def test_a_network_runs_a_step(kind):
    iterations = []

    class Watch(otsm.EPStep):
        def before_deciding(self, state):
            iterations.append(state.iteration)

    link = small_link(amplifier=otsm.Rapp(3), phase_known=False)
    with_steps(kind, lambda: [Watch()], solves=3)(link.sample(2, 15, seeded()).observation)
    assert iterations == [0, 1, 2]


def test_the_example_step_removes_a_mixers_floor_and_does_no_harm_without_one():
    detector = runpy.run_path(ROOT / "examples/my_ep_step.py")["MirrorCancellingEP"]()

    def errors(link, snr_db):
        frames = link.sample(48, snr_db, seeded())
        return [int(((rival(frames.observation) < 0) != frames.bits).sum()) for rival in (otsm.EP(), detector)]

    plain, cancelling = errors(otsm.Link(modulation="16qam", before_channel=otsm.IQImbalance(2, 10)), 24)
    assert cancelling < plain / 8
    plain, cancelling = errors(otsm.Link(), 8)
    assert cancelling < 1.05 * plain


def with_pilots(**settings):
    return otsm.Link(pilots=otsm.SuperimposedPilots(), **settings)


LOOPS = {
    "EP": (otsm.EP, otsm.Link),
    "UnfoldedEP": (otsm.UnfoldedEP, otsm.Link),
    "PhaseTrackingEP": (otsm.PhaseTrackingEP, partial(otsm.Link, phase_known=False)),
    "JointEP": (otsm.JointEP, with_pilots),
    "JointNetwork": (otsm.JointNetwork, with_pilots),
}


def errors_of(detector, frames):
    return int(((detector(frames.observation) < 0) != frames.bits).sum())


@pytest.mark.parametrize("name", LOOPS)
@torch.no_grad()
def test_one_step_that_keeps_its_own_tensors_helps_every_loop(name):
    step = runpy.run_path(ROOT / "examples/my_ep_step.py")["MirrorCancelling"]
    kind, link_of = LOOPS[name]
    modulation, imbalance, snr_db = ("qpsk", (4, 25), 16) if link_of is with_pilots else ("16qam", (2, 10), 24)
    frames = link_of(modulation=modulation, before_channel=otsm.IQImbalance(*imbalance)).sample(32, snr_db, seeded())
    assert errors_of(with_steps(kind, lambda: [step()]), frames) < errors_of(kind(), frames) / 1.5


@pytest.mark.parametrize("kind", [otsm.JointEP, otsm.JointNetwork, otsm.LMMSE, otsm.ConvolutionalDetector])
@pytest.mark.parametrize("link_of", [otsm.Link, with_pilots])
@torch.no_grad()
def test_a_step_that_only_looks_sees_whole_batches_and_changes_nothing(kind, link_of):
    sizes = set()

    class Watch(otsm.EPStep):
        def before_equalising(self, state):
            sizes.add(len(state.received))

    observation = link_of().sample(8, 14, seeded()).observation
    torch.testing.assert_close(
        with_steps(kind, lambda: [Watch()])(observation), kind()(observation), rtol=0.01, atol=0.01
    )
    assert sizes == {8}


def test_steps_that_no_loop_would_call_are_named():
    with pytest.warns(otsm.SettingWarning, match=r"Mine\.extra_steps is never called"):
        measure(small_link(waveform=otsm.OTSM(3)), with_steps(otsm.GaussSeidel, list), 10, 2)
    with pytest.raises(otsm.SettingError, match="exact_variances"):
        with_steps(otsm.LMMSE, lambda: [otsm.EPStep()], exact_variances=True)(small_link().sample(1, 5).observation)


@torch.no_grad()
def test_one_detector_both_cancels_and_tracks():
    link = otsm.Link(modulation="16qam", amplifier=otsm.Rapp(3), phase_known=False)
    frames = link.sample(64, 26, seeded())
    without_distortion = replace(frames, observation=replace(frames.observation, distortion=None))
    tracking_alone = errors_of(otsm.PhaseTrackingEP(), without_distortion)
    cancelling_alone = errors_of(otsm.CancellingEP(), frames)
    both = errors_of(otsm.PhaseTrackingEP(), frames)
    assert both < min(tracking_alone, cancelling_alone) / 2
    assert errors_of(otsm.JointEP(), frames) == both


MATRICES = {
    "diagonals": {},
    "two far clusters": {"window": otsm.Overlapped(2)},
    "slots": {"waveform": otsm.OFDM(3)},
    "antennas": {"receive_antennas": 2},
    "blocks": {"window": otsm.Hann(), "sampler": otsm.Sampler(2)},
    "a filter": {"window": otsm.RootRaisedCosine(4), "sampler": otsm.Sampler(2)},
    "a plain band": {"window": otsm.RootRaisedCosine(4), "sampler": otsm.Sampler(2), "framing": otsm.Framing()},
}


def weighted_case(name):
    observation = small_link(**MATRICES[name]).double().sample(2, 10, seeded()).observation
    return observation, (4 * torch.rand(observation.received.shape, generator=seeded(1)) - 3).exp().double()


def weighted_estimate(observation, variance):
    equaliser = otsm.Equaliser(observation)
    equaliser.weigh(variance)
    estimate = equaliser.estimate(None)
    return estimate.mean, estimate.variance


@pytest.mark.parametrize("name", MATRICES)
def test_a_weighted_solve_is_lmmse_under_those_variances(name):
    observation, variance = weighted_case(name)
    variance.view(2, -1)[:, 3] = torch.inf
    h = observation.dense()
    weighted = h.mH / variance.flatten(1)[:, None]
    covariance = torch.linalg.inv(weighted @ h + torch.eye(h.shape[-1]))
    mean = (covariance @ weighted @ observation.received.flatten(1)[..., None]).view(2, *observation.spreading.shape)
    error = observation.spreading.share(covariance.diagonal(0, 1, 2).real.view(mean.shape))
    torch.testing.assert_close(weighted_estimate(observation, variance), (mean / (1 - error), error / (1 - error)))


@pytest.mark.parametrize("name", MATRICES)
def test_a_weighted_solve_has_the_right_gradient(name):
    observation, variance = weighted_case(name)

    def estimate(variance, taps, received):
        changed = replace(observation, matrix=observation.matrix.with_taps(taps), received=received)
        return weighted_estimate(changed, variance)

    inputs = [each.detach().requires_grad_() for each in (variance, observation.matrix.taps, observation.received)]
    assert torch.autograd.gradcheck(estimate, inputs, fast_mode=True)


@pytest.mark.parametrize("name", LOOPS)
@pytest.mark.parametrize("waveform", [otsm.OTSM(), otsm.OFDM()], ids=["OTSM", "OFDM"])
@torch.no_grad()
def test_every_loop_leaves_out_the_samples_that_a_step_calls_noisy(name, waveform):
    class Clicks(otsm.Impairment):
        def forward(self, samples):
            return samples + 4 * (torch.arange(samples.shape[-1]) % 61 == 10)

    class Told(otsm.EPStep):
        def before_equalising(self, state):
            state.noise_variance = state.noise_variance + 16 * is_hit

    kind, link_of = LOOPS[name]
    draws = link_of(waveform=waveform).draw(24, 18, seeded())
    clean, frames = (link_of(waveform=waveform, after_noise=stage)(draws) for stage in (None, Clicks()))
    is_hit = (frames.observation.received - clean.observation.received).abs() > 2.5
    assert errors_of(with_steps(kind, lambda: [Told()]), frames) < errors_of(kind(), frames) / 1.5


@pytest.mark.parametrize("variance", [torch.ones(16), torch.ones(2, 5), torch.zeros(2, 16), torch.tensor(torch.nan)])
def test_a_noise_variance_must_fit_the_samples(variance):
    with pytest.raises(otsm.SettingError, match="noise_variance must"):
        otsm.Equaliser(small_link().sample(2, 10, seeded()).observation).weigh(variance)


@pytest.mark.parametrize("steps", [None, otsm.EPStep(), [otsm.EPStep]])
def test_steps_must_be_a_list_of_objects(steps):
    with pytest.raises(otsm.SettingError, match=r"Mine\.extra_steps must return a list"):
        with_steps(otsm.EP, lambda: steps)(small_link().sample(1, 10, seeded()).observation)


@pytest.mark.parametrize("detector", DETECTORS, ids=repr)
def test_a_detector_says_what_it_takes(detector):
    frames = small_link().sample(2, 10, seeded())
    for arguments, message in [
        ([frames], r"got a Frames: give it frames\.observation"),
        ([frames.observation.received], r"got a Tensor: give it link\.receive"),
        ([frames.observation, frames.bits.numpy()], "prior must be a tensor"),
        ([frames.observation, frames.bits.long()], "not bits"),
        ([frames.observation, torch.zeros(2, 5)], "32 LLRs a frame"),
    ]:
        with pytest.raises(otsm.SettingError, match=message):
            detector(*arguments)
