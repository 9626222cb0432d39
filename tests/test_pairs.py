"""Any two settings work together, or are refused by name. `refused_pairs.txt` lists those that are refused.

Beside any two that work, a part that does nothing changes nothing.

`python tests/test_pairs.py` writes that list anew. Read its diff before you commit it: a new line is a lost feature.
"""

import re
from pathlib import Path

import pytest
import torch
from helpers import near, seeded

import otsm_torch as otsm

REFUSED = Path(__file__).with_name("refused_pairs.txt")
FRAME = {"delay_bins": 8, "sequency_bins": 8, "channel": otsm.RandomPaths(3, 2, 0.5)}


class Cubic(otsm.Predistorter):
    def forward(self, samples):
        return samples * (1 + 0.1 * samples.abs().square().clamp_max(1))


class Linear(otsm.Amplifier):
    def gain(self, squared):
        return 3 + 0 * squared


class Unbent(otsm.Predistorter):
    def forward(self, samples):
        return samples


class Finely(otsm.Impairment):
    samples_per_symbol = 4

    def forward(self, samples):
        return samples


IDLE_STAGES = {"before_channel": Finely(), "after_channel": otsm.IQImbalance(0, 0)}
IDLE_HARDWARE = {"amplifier": Linear(), "predistorter": Unbent(), "peak_reducer": otsm.ClipAndFilter(100, rounds=1)}

# Each choice is one setting, after any that it needs.
CHOICES = {
    "hamming": {"window": otsm.Hamming()},
    "overlapped": {"window": otsm.Overlapped(4)},
    "learned_window": {"window": otsm.LearnedWindow(-18)},
    "root_raised_cosine": {"window": otsm.RootRaisedCosine(8, 0.3)},
    "learned_filter": {"sampler": otsm.Sampler(2), "window": otsm.LearnedFilter(4, -30)},
    "otfs": {"waveform": otsm.OTFS(scramble=True)},
    "ofdm": {"waveform": otsm.OFDM(3)},
    "afdm": {"waveform": otsm.AFDM(cyclic_prefix=3)},
    "zero_padding": {"waveform": otsm.OTSM(2)},
    "bpsk": {"modulation": "bpsk"},
    "learned_constellation": {"modulation": otsm.LearnedConstellation(2)},
    "index_modulation": {"index_modulation": otsm.IndexModulation()},
    "tdl": {"channel": otsm.TDL(rays=2)},
    "awgn": {"channel": otsm.AWGN()},
    "rate_1": {"sampler": otsm.Sampler()},
    "rate_2": {"sampler": otsm.Sampler(2, 0.3)},
    "superimposed": {"pilots": otsm.SuperimposedPilots(0.4)},
    "embedded": {"pilots": otsm.EmbeddedPilot(12)},
    "comb": {"waveform": otsm.OFDM(3), "pilots": otsm.CombPilots(2)},
    "rapp": {"amplifier": otsm.Rapp()},
    "saleh": {"amplifier": otsm.Saleh(12)},
    "ideal_predistorter": {"amplifier": otsm.Rapp(), "predistorter": otsm.IdealPredistorter()},
    "own_predistorter": {"amplifier": otsm.Rapp(), "predistorter": Cubic()},
    "peak_reducer": {"amplifier": otsm.Rapp(), "peak_reducer": otsm.ClipAndFilter(rounds=1)},
    "oscillator": {"oscillator": otsm.Oscillator(carrier_hz=4e9)},
    "unknown_phase": {"phase_known": False},
    "gain_errors": {"gain_error_variance": 0.001},
    "receive_window": {"receive_window": True},
    "before_channel": {"before_channel": otsm.IQImbalance()},
    "after_channel": {"after_channel": otsm.IQImbalance()},
    "interior": {"sampling": "interior"},
    "antennas": {"receive_antennas": 2},
    "code": {"code": otsm.NRLDPC(40, 80)},
    "framing": {"framing": otsm.Framing()},
}


def partners_of(first):
    """The later choices for another setting."""
    later = list(CHOICES)[list(CHOICES).index(first) + 1 :]
    return [second for second in later if list(CHOICES[second])[-1] != list(CHOICES[first])[-1]]


def settings_of(first, second):
    """A choice's own setting wins over what the other one merely needs."""
    own = dict(list(CHOICES[name].items())[-1] for name in (first, second))
    return CHOICES[first] | CHOICES[second] | own


@torch.no_grad()
def try_pair(settings):
    link = otsm.Link(**FRAME | settings)
    detector = otsm.JointEP(4) if "pilots" in settings else otsm.CancellingEP(2)
    draws = link.draw(32, torch.tensor([0.0, 25.0]).repeat_interleave(16), seeded())
    observation = link(draws).observation
    llr = detector(observation)
    noisy, clean = ((llr < 0) != draws.bits).view(2, -1).float().mean(1)
    assert llr.isfinite().all() and clean < noisy / 2, settings
    if link.code is not None:
        assert link.decode(observation, detector, otsm.Decoder(turbo_iterations=2)).isfinite().all()
    bits = link.draw(64, 0, seeded()).bits
    clean = link.replace(amplifier=None, predistorter=None, peak_reducer=None)
    sent = clean.transmit(bits, 1 if link.sampler is None else 8)  # With a sampler, continuous time sets the power.
    padding = link.transmitter.slot.zero_padding
    assert float(sent.abs().square().mean()) == pytest.approx(1 - padding / 8, rel=0.06), settings
    if link.amplifier is not None:
        assert link.transmit(bits, 8).norm() == near(clean.transmit(bits, 8).norm(), rel=0.03), settings
    check_idle_parts_change_nothing(link, settings, draws, observation)


def check_idle_parts_change_nothing(link, settings, draws, observation):
    idle = IDLE_STAGES if "receive_window" in settings else IDLE_STAGES | IDLE_HARDWARE  # That one takes no amplifier.
    other = link.replace(**{name: part for name, part in idle.items() if name not in settings})
    assert torch.allclose(other.received(draws), link.received(draws), atol=2e-3), settings
    assert torch.allclose(other(draws).observation.noise_variance, observation.noise_variance, rtol=0.01), settings
    if "before_channel" not in settings:  # Its share of the spectrum is measured, on as many samples as the rate gives.
        assert float(otsm.oobe_db(other)) == pytest.approx(float(otsm.oobe_db(link)), abs=0.05), settings


def refusals_of(first):
    for second in partners_of(first):
        settings = settings_of(first, second)
        try:
            try_pair(settings)
        except otsm.SettingError as error:
            names = [*settings, *(type(value).__name__ for value in settings.values()), "zero.padding"]
            assert re.search("|".join(names), str(error))
            yield f"{first} {second}"


@pytest.mark.filterwarnings("ignore::otsm_torch.SettingWarning")
@pytest.mark.parametrize("first", list(CHOICES)[:-1])
def test_every_pair_works_or_is_a_listed_refusal(first, monkeypatch):
    monkeypatch.setattr("otsm_torch.hardware.transmit_chain._CALIBRATION_SAMPLES", 2**12)
    listed = [line for line in REFUSED.read_text().splitlines() if line.split()[0] == first]
    assert list(refusals_of(first)) == listed


if __name__ == "__main__":
    REFUSED.write_text("".join(f"{pair}\n" for first in CHOICES for pair in refusals_of(first)))
