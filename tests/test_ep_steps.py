"""The one EP loop: its equations, a user's own step, and what a detector takes."""

import runpy

import pytest
import torch
from helpers import ROOT, seeded, small_link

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
