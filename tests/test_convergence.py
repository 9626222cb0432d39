"""Iterative detectors keep falling, or stay level, up to 80 dB, and end no worse than LMMSE."""

import pytest
import torch
from helpers import seeded

import otsm_torch as otsm

DRIFTING = {"phase_known": False, "phase_noise_deg2": 3}
SYSTEMS = {
    "EP": lambda: (otsm.Link(), otsm.EP()),
    "VAMP": lambda: (otsm.Link(), otsm.VAMP()),
    "GaussSeidel": lambda: (otsm.Link(waveform=otsm.OTSM(6)), otsm.GaussSeidel(15)),
    "PhaseTrackingEP": lambda: (otsm.Link(**DRIFTING), otsm.PhaseTrackingEP(starts=1)),
    **{name: lambda name=name: otsm.load_run(name) for name in ("default", "overlap", "phase_noise")},
}


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam"])
@pytest.mark.parametrize("system", SYSTEMS)
@torch.no_grad()
def test_a_higher_snr_does_no_harm(system, modulation):
    link, detector = SYSTEMS[system]()
    link = link.replace(modulation=modulation)
    draws = link.draw(128 if modulation.endswith("qam") and system.endswith(("EP", "VAMP")) else 32, 0, seeded())

    def ber(detector, snr_db):
        frames = link(draws._replace(snr_db=draws.snr_db + snr_db))
        return float(((detector(frames.observation) < 0) != frames.bits).float().mean())

    middle, high = ber(detector, 36), ber(detector, 80)
    one_burst = 0.1 / len(draws.bits)
    assert high <= 1.15 * middle + one_burst and high <= ber(otsm.LMMSE(), 80)
