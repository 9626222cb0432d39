"""What an observation holds of the raw samples, and that an estimate is made only for those who read it."""

import copy

import pytest
import torch
from helpers import measure, seeded, small_link
from torch import nn

import otsm_torch as otsm

PILOTS = {"pilots": otsm.SuperimposedPilots()}


class Raw(nn.Module):
    def forward(self, observation, prior=None):
        return torch.view_as_real(observation.samples[:, 0]).flatten(1)


def counted(link):
    calls = []
    link.estimator.register_forward_hook(lambda *call: calls.append(torch.is_grad_enabled()))
    return calls


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("pilots", [None, otsm.SuperimposedPilots(), otsm.EmbeddedPilot(pilot_snr_db=30)])
@pytest.mark.parametrize(
    "settings", [{}, {"window": otsm.Hann(), "sampler": otsm.Sampler(2), "framing": otsm.Framing()}]
)
def test_the_raw_fields_have_their_axes_and_explain_each_other(settings, pilots, antennas):
    channel = otsm.FixedPaths([0], [0], rician_k=1e12)
    link = otsm.Link(8, 4, channel=channel, phase_noise_deg2=0, pilots=pilots, receive_antennas=antennas, **settings)
    draws = link.draw(3, 10, seeded())
    seen = link(draws).observation
    length = link.samples_per_frame * link.rate
    assert seen.samples.shape == (3, antennas, length)
    assert seen.thermal_variance.tolist() == pytest.approx([0.1 * link.rate] * 3)
    assert (seen.pilot is None) == (pilots is None)

    # QPSK changes its sign with its bits, so the data drops out of a sum, and leaves the pilot and the noise.
    opposite = link(draws._replace(bits=1 - draws.bits)).observation
    noise = seen.thermal_variance.sqrt()[:, None, None] * draws.noise.view(3, antennas, length)
    gains = draws.paths.gains.view(3, antennas, 1) * torch.exp(1j * draws.phase[:, None])
    pilot = torch.zeros(1, length) if pilots is None else seen.pilot
    assert pilot.shape == (1, length)
    assert torch.allclose((seen.samples + opposite.samples) / 2, gains * pilot + noise, atol=1e-3)


def test_ofdm_has_the_same_raw_axes():
    seen = otsm.Link(waveform=otsm.OFDM(6), pilots=otsm.CombPilots()).sample(3, 10).observation
    assert seen.samples.shape == (3, 1, 352) and seen.pilot.shape == (1, 352) and seen.received.shape == (3, 16, 16)


@pytest.mark.parametrize("settings", [{}, {"code": otsm.NRLDPC(16, 32)}, {"window": otsm.LearnedWindow(-10)}])
def test_a_receiver_of_raw_samples_pays_for_no_estimate(settings):
    link = small_link(**PILOTS, **settings)
    calls = counted(link)
    assert measure(link, Raw(), 10, 8).channel_nmse_db is None and not calls
    assert measure(link, otsm.LMMSE(), 10, 8).channel_nmse_db is not None and len(calls) == 1


def test_an_estimate_that_waited_is_the_one_that_would_have_been_made():
    link = small_link(**PILOTS)
    draws = link.draw(4, 10, seeded())
    at_once = link.estimator(link.received(draws), link.model, torch.full((4,), 0.1))
    calls = counted(link)
    with torch.no_grad():
        seen = link(draws).observation
    part, copied = seen[1:3], copy.deepcopy(seen)
    assert len(part) == 2 and part.bits_per_frame == 32 and not calls
    assert torch.allclose(part.received, at_once.received[1:3]) and torch.equal(part.samples, seen.samples[1:3])
    assert torch.allclose(otsm.LMMSE()(seen), otsm.LMMSE()(at_once)) and calls == [False]
    assert torch.equal(copied.noise_variance, seen.noise_variance)


def test_a_link_that_is_learning_estimates_before_its_weights_move():
    link = small_link(pilots=otsm.SuperimposedPilots(learn=True, length=16))
    calls = counted(link)
    link.sample(2, 10)
    assert calls
