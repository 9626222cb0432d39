"""The statistics of generated channels, and the channel layer."""

import math

import numpy as np
import pytest
import torch
from helpers import seeded
from scipy.special import j0

import otsm_torch as otsm

SPREADS_NS = {"EPA": 43.13, "EVA": 356.65, "ETU": 990.94, "TDL-A": 300, "TDL-B": 300, "TDL-C": 300}


@pytest.mark.parametrize("profile", SPREADS_NS)
def test_profiles_have_unit_power_and_their_delay_spread(profile, generator):
    model = otsm.TDL(profile.lower(), delay_spread_ns=300 if "-" in profile else None)
    paths = model.sample(20_000, 64, 4, generator)
    powers, delays_ns = paths.gains.abs().square().mean(0), paths.delays[0] / (64 * 15e3) * 1e9
    assert powers.sum() == pytest.approx(1, rel=0.02)
    assert np.sqrt(np.cov(delays_ns, aweights=powers, ddof=0)) == pytest.approx(SPREADS_NS[profile], rel=0.02)
    sent = torch.randn(2000, 256, dtype=torch.complex64, generator=generator)
    arrived = otsm.Channel()(sent, otsm.Paths(*(each[:2000] for each in paths)))
    assert arrived.abs().square().mean() == pytest.approx(1, rel=0.06)


@pytest.mark.parametrize(
    ("model", "most"),
    [(otsm.RandomPaths(), 2.53), (otsm.TDL("EVA", 800, 4e9, 18.75e3, fractional_delays=False), 2.5302)],
)
def test_the_doppler_autocorrelation_is_jakess(model, most, generator):
    gain = otsm.Channel()(torch.ones(256, dtype=torch.complex64), model.sample(8000, 16, 16, generator))[:, 8:]
    correlation = (gain * gain[:, :1].conj()).mean(0)
    np.testing.assert_allclose(correlation, j0(2 * math.pi * most * np.arange(248) / 256), atol=0.04)


def test_random_paths_are_distinct_and_take_their_switches(generator):
    paths = otsm.RandomPaths(4, 6, 2.2, "uniform", rician_k=3, integer_dopplers=True).sample(20_000, 16, 16, generator)
    assert (paths.delays[:, 0] == 0).all() and (paths.delays.sort().values.diff() > 0).all()
    np.testing.assert_allclose(paths.delays[:, 1:].flatten().long().bincount()[1:] / 20_000, 0.5, atol=0.015)
    assert paths.dopplers.unique().tolist() == [-2, -1, 0, 1, 2]
    assert paths.gains.mean().abs() ** 2 / paths.gains.var() == pytest.approx(3, rel=0.03)
    assert paths.gains.abs().square().sum(1).mean() == pytest.approx(1, rel=0.01)


def test_phase_steps_have_the_variance_asked_for(generator):
    phase = otsm.PhaseNoise(3).sample((4000, 64), generator)
    assert phase.diff().rad2deg().var() == pytest.approx(3, rel=0.01)
    assert torch.exp(1j * phase[:, 0]).mean().abs() < 0.04


def test_noise_has_the_variance_of_its_snr(generator):
    layer = otsm.Noise()
    noisy = layer(
        torch.zeros(2, 50_000, dtype=torch.complex64), layer.sample((2, 50_000), generator), torch.tensor([0, 20])
    )
    np.testing.assert_allclose(noisy.var(1), [1, 0.01], rtol=0.02)


def test_the_layer_follows_eq_6_on_any_leading_axes(generator):
    paths = otsm.Paths(*(each.view(2, 3, 4) for each in otsm.RandomPaths(4, 11).sample(6, 4, 3, generator)))
    samples = torch.randn(2, 3, 12, dtype=torch.complex64, generator=generator)
    expected = sum(
        (gain * samples[1, 2] * torch.exp(2j * math.pi * doppler * torch.arange(12) / 12)).roll(int(delay))
        for gain, delay, doppler in zip(*(each[1, 2] for each in paths), strict=True)
    )
    torch.testing.assert_close(otsm.Channel()(samples, paths)[1, 2], expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize("span", [8, 64])
@pytest.mark.parametrize("eighths", [1, 4, 19])
def test_fractional_delays_agree_with_an_oversampled_waveform(span, eighths):
    size = 4095
    spectrum = torch.randn(size, dtype=torch.complex128, generator=seeded())
    padded = torch.cat([spectrum[:2048], spectrum.new_zeros(7 * size), spectrum[2048:]])
    waveform = torch.fft.ifft(padded)
    expected = (waveform * torch.exp(2j * math.pi * 3 * torch.arange(8 * size) / (8 * size))).roll(eighths)[::8]
    paths = otsm.Paths(torch.ones(1, dtype=torch.complex128), torch.tensor([eighths / 8]), torch.tensor([3.0]))
    error = (otsm.Channel(sinc_span=span)(waveform[::8], paths) - expected).abs().square().mean()
    assert error / expected.abs().square().mean() < 0.25 / span
