"""Phase noise from a density, and I/Q imbalance."""

import math

import numpy as np
import pytest
import torch
from helpers import measure
from scipy.signal import periodogram

import otsm_torch as otsm

TABLE = {"offsets_hz": [1e3, 1e4, 1e5, 1e6], "levels_dbc": [-70, -75, -100, -120]}


def test_the_sets_equal_their_formulas():
    f = 1e6
    a = 10**-7.94 * math.prod(
        (1 + (f / z) ** 2) / (1 + (f / p) ** 2) for z, p in [(1.8e6, 1e5), (2.2e6, 2e5), (4e7, 8e6)]
    )
    assert otsm.Oscillator("A").density_dbc([f])[0] == pytest.approx(10 * math.log10(a))
    assert otsm.Oscillator("A", carrier_hz=3e9).density_dbc([f])[0] == pytest.approx(10 * math.log10(a) - 20)


@pytest.mark.parametrize("rate", [1, 2])
@pytest.mark.parametrize("settings", [{"model": "A"}, {"model": "B"}, {"model": "C"}, TABLE], ids=[*"ABC", "table"])
def test_a_draw_has_the_stated_density(settings, rate, generator):
    oscillator = otsm.Oscillator(sample_rate_hz=2e6, **settings)
    link = otsm.Link(oscillator=oscillator, phase_known=False, sampler=otsm.Sampler(rate))
    phase = link.draw(1000, 10, generator).phase.double().numpy()
    offsets, density = periodogram(phase, 2e6 * rate, "hann", detrend="linear")
    resolved = slice(5, -1)
    errors = 10 * np.log10(density.mean(0)[resolved] / 2) - oscillator.density_dbc(offsets[resolved])
    assert np.abs(errors).max() < 1


def test_the_tracker_uses_its_statistics():
    # A slope of 20 dB a decade is a Wiener process: this one has steps of 2 deg².
    level = 10 * math.log10(2 * math.radians(1) ** 2 * 3e5 / (math.tau * 1e3) ** 2)
    oscillator = otsm.Oscillator(offsets_hz=[1, 1e6], levels_dbc=[level + 60, level - 60])
    link = otsm.Link(oscillator=oscillator, phase_known=False)
    assert link.phase_noise.variance_rad2 == pytest.approx(2 * math.radians(1) ** 2, rel=0.15)
    assert measure(link, otsm.PhaseTrackingEP(), 16, 128).ber < measure(link, otsm.EP(), 16, 128).ber / 5


def test_iq_imbalance_has_its_image_rejection_and_keeps_the_power():
    tone, gain, angle = torch.exp(2j * math.pi * 3 * torch.arange(32) / 32), 10 ** (1 / 20), math.radians(5)
    lines = torch.fft.fft(otsm.IQImbalance(1, 5)(tone), norm="forward").abs().square()
    image = (1 - 2 * gain * math.cos(angle) + gain**2) / (1 + 2 * gain * math.cos(angle) + gain**2)
    assert (float(lines[-3] / lines[3]), float(lines.sum())) == pytest.approx((image, 1), rel=1e-4)
