"""Any two settings work together, or are refused by name."""

import itertools
import random
import re

import pytest
import torch

import otsm_torch as otsm

SETTINGS = {
    "window": [otsm.Hamming, lambda: otsm.Overlapped(4), otsm.RootRaisedCosine, lambda: otsm.LearnedWindow(-25)],
    "waveform": [otsm.OTFS, otsm.OFDM, lambda: otsm.OTSM(3)],
    "modulation": [lambda: "bpsk", lambda: otsm.LearnedConstellation(2)],
    "index_modulation": [otsm.IndexModulation],
    "channel": [otsm.TDL, otsm.AWGN],
    "sampler": [otsm.Sampler, lambda: otsm.Sampler(2, 0.3)],
    "pilots": [otsm.SuperimposedPilots, otsm.EmbeddedPilot, otsm.CombPilots],
    "amplifier": [otsm.Rapp, lambda: otsm.Saleh(9)],
    "oscillator": [lambda: otsm.Oscillator(carrier_hz=4e9)],
    "phase_known": [lambda: False],
    "gain_error_variance": [lambda: 0.001],
    "receive_window": [lambda: True],
    "before_channel": [otsm.IQImbalance],
    "after_channel": [otsm.IQImbalance],
    "sampling": [lambda: "interior"],
}
CHOICES = [(name, index) for name, each in SETTINGS.items() for index in range(len(each))]
PAIRS = [pair for pair in itertools.combinations(CHOICES, 2) if pair[0][0] != pair[1][0]]


@pytest.mark.filterwarnings("ignore::otsm_torch.SettingWarning")
@pytest.mark.parametrize(
    "pair", random.Random(0).sample(PAIRS, 120), ids=lambda pair: "-".join(f"{a}{b}" for a, b in pair)
)
@torch.no_grad()
def test_a_pair_works_or_is_refused_by_name(pair):
    settings = {name: SETTINGS[name][index]() for name, index in pair}
    try:
        link = otsm.Link(**settings)
    except otsm.SettingError as error:
        names = [*settings, *(type(each).__name__ for each in settings.values()), "zero.padding"]
        assert re.search("|".join(names), str(error))
        return
    bers = []
    for snr_db in 0, 25:
        frames = link.sample(16, snr_db, torch.Generator().manual_seed(0))
        llr = otsm.JointEP(8)(frames.observation)
        assert llr.isfinite().all()
        bers.append(((llr < 0) != frames.bits).float().mean())
    assert bers[1] < bers[0] / 2
    sent = link.transmit(link.draw(64, 0, torch.Generator().manual_seed(0)).bits, 1 if link.sampler is None else 8)
    padding = link.transmitter.slot.zero_padding
    assert float(sent.abs().square().mean()) == pytest.approx(1 - padding / 16, rel=0.06)
