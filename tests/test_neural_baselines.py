"""The published networks beside dense forms of their equations, and beside their classical rivals."""

import pytest
import torch
from helpers import measure, seeded, small_link

import otsm_torch as otsm

COMB = {"waveform": otsm.OFDM(3), "pilots": otsm.CombPilots(4)}


def test_oamp_net_is_the_papers_recursion():
    """With the paper's two traces. The last layer's LLRs are those of QPSK."""
    link = small_link(channel=otsm.RandomPaths(3, 3, 1.5))
    observation = link.sample(1, 6, seeded()).observation.double()
    network = otsm.OAMPNet(2).double()
    network.changes[0].data = 0.2 * torch.randn(2, 4, dtype=torch.float64, generator=seeded(1))

    h, r, noise = observation.dense()[0], observation.received[0], observation.noise_variance[0]
    eye = torch.eye(16)
    x = torch.zeros_like(r)
    for gamma, theta, phi, xi in network.changes[0].detach() + torch.tensor([1, 1, 1, 0]):
        v = ((r - h @ x).norm() ** 2 - 16 * noise).clamp_min(0.16 * noise) / h.norm() ** 2
        w = v * h.mH @ torch.linalg.inv(v * h @ h.mH + noise * eye)
        w = 16 * w / (w @ h).trace()
        z = x + gamma * w @ (r - h @ x)
        tau = ((eye - theta * w @ h).norm() ** 2 * v + theta**2 * w.norm() ** 2 * noise) / 16
        llr = 8**0.5 * torch.view_as_real(z) / tau
        x = phi * (torch.view_as_complex((llr / 2).tanh()) / 2**0.5 - xi * z)
    torch.testing.assert_close(network(observation)[0].detach(), llr.flatten(), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(("modulation", "levels"), [("qpsk", 2), ("16qam", 4), ("64qam", 8)])
def test_without_interference_the_untrained_networks_give_the_exact_llrs(modulation, levels):
    frames = small_link(modulation=modulation, channel=otsm.AWGN()).sample(3, 8, seeded())
    prior = torch.randn(frames.bits.shape, generator=seeded(1))
    exact = otsm.LMMSE()(frames.observation, prior)
    for network in (otsm.GEPNet(3, levels=levels), otsm.OAMPNet(3)):
        torch.testing.assert_close(network(frames.observation, prior).detach(), exact, rtol=1e-2, atol=1e-2)


def test_least_squares_is_exact_on_a_flat_channel_and_its_llrs_are_honest():
    link = otsm.Link(modulation="16qam", channel=otsm.RandomPaths(1, 0, 0), phase_noise_deg2=0, **COMB)
    assert measure(link, otsm.LeastSquares(), 70, 32).bit_errors == 0
    frames = link.replace(modulation="qpsk", channel=otsm.AWGN()).sample(64, 5, seeded())
    llr = otsm.LeastSquares(3, 2)(frames.observation)
    assert ((llr < 0) != frames.bits).float().mean() == pytest.approx(float((-llr.abs()).sigmoid().mean()), rel=0.15)
    assert not frames.observation._was_read


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        ("--detector GEPNet", "up to 64 a frame"),
        ("--config gepnet --link.modulation 16qam", "set it to 4"),
        ("--config gepnet --link.modulation 8psk", "square QAM"),
        ("--detector DeepRx", "CombPilots"),
        ("--config deeprx --link.receive_antennas 2", "detector.antennas"),
        ("--config deeprx --link.delay_bins 32 --link.sampler Sampler(2)", "link.sampler"),
    ],
)
def test_what_a_baseline_cannot_take_is_refused_before_any_folder(otsm_command, tmp_path, flags, cure):
    assert cure in otsm_command(f"train {flags} --out run", code=2) and not (tmp_path / "run").exists()


def test_the_trained_oamp_net_beats_oamp():
    link, network = otsm.load_run("oamp_net")
    learned, plain = (measure(link, each, 12, 1024, seed=77) for each in (network, otsm.OAMPNet(learn=False)))
    assert learned.ber < 0.9 * plain.ber


def test_the_trained_deeprx_beats_least_squares_by_2_db():
    link, network = otsm.load_run("deeprx")
    draws = link.draw(128, 19, seeded(77))
    frames = link(draws)
    louder = link(draws._replace(snr_db=draws.snr_db + 2)).observation
    with torch.no_grad():
        errors = [
            ((llr < 0) != frames.bits).sum() for llr in (network(frames.observation), otsm.LeastSquares()(louder))
        ]
    assert errors[0] < errors[1]


def test_the_trained_gepnet_is_level_with_ep_on_real_parts_and_beats_the_complex_one():
    link, network = otsm.load_run("gepnet")
    detectors = network, otsm.GEPNet(learn=False), otsm.EP()
    learned, real, plain = (measure(link, each, 10, 512, seed=77) for each in detectors)
    assert learned.ber < min(1.1 * real.ber, plain.ber) and learned.bmi > real.bmi
