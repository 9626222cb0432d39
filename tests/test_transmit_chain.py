"""What is stated of the sent signal is what is sent, and nothing that learns gains power for free."""

import warnings

import numpy as np
import pytest
import real_channel
import torch
from helpers import seeded, small_link
from torch import nn

import otsm_torch as otsm


class Clipper(otsm.Impairment):
    def forward(self, samples):
        return 1.03 * samples / (samples.abs() / 1.7).clamp_min(1)


@pytest.mark.parametrize(
    "settings",
    [
        {"window": otsm.Hann(), "pilots": otsm.EmbeddedPilot()},
        {"window": otsm.Blackman(), "pilots": otsm.EmbeddedPilot(10), "sampler": otsm.Sampler(2)},
        {"window": otsm.Hamming(), "pilots": otsm.SuperimposedPilots(0.5)},
        {"window": otsm.Hamming(), "index_modulation": otsm.IndexModulation(1, 16)},
        {"window": otsm.Hamming(), "index_modulation": otsm.IndexModulation(2, 8)},
        {"window": otsm.Hann(), "waveform": otsm.OTSM(5)},
        {"waveform": otsm.OFDM(), "index_modulation": otsm.IndexModulation(1, 2), "pilots": otsm.CombPilots(2, 6)},
        {"waveform": otsm.OFDM(), "index_modulation": otsm.IndexModulation(2, 8)},
        {"window": otsm.RootRaisedCosine(), "before_channel": Clipper()},
        {"window": otsm.Overlapped(), "before_channel": otsm.IQImbalance(6, 30)},
    ],
)
def test_the_stated_spectrum_is_that_of_the_sent_waveform(settings):
    link = otsm.Link(framing=otsm.Framing(), **settings)
    sent = link.transmit(link.draw(384, 0, seeded()).bits, 16).flatten().numpy().astype(complex)
    centre = 0 if isinstance(link.window, otsm.Filter) else -1 / 32
    measured = real_channel.oobe_and_aclr_db(sent, 16, centre)
    assert measured == pytest.approx((float(otsm.oobe_db(link)), float(otsm.aclr_db(link))), abs=0.3)


class Listener(otsm.Impairment):
    def __init__(self, samples_per_symbol=None):
        super().__init__()
        self.samples_per_symbol = samples_per_symbol
        self.heard = []

    def forward(self, samples, samples_per_symbol):
        self.heard.append((samples_per_symbol, samples.shape[-1]))
        return 1j * samples


@pytest.mark.parametrize(
    ("settings", "usual"), [({}, 1), ({"sampler": otsm.Sampler(2)}, 8), ({"amplifier": otsm.Rapp(oversampling=4)}, 4)]
)
@pytest.mark.parametrize("wanted", [None, 1, 4])
def test_a_stage_reads_its_rate_or_asks_for_one(settings, usual, wanted):
    stage = Listener(wanted)
    link = small_link(before_channel=stage, **settings)
    stage.heard.clear()
    link.transmit(link.sample(2, 10).bits)
    assert stage.heard == [(wanted or usual, 16 * (wanted or usual))] * 2


def test_what_a_stage_adds_at_its_own_rate_is_interpolated():
    link = small_link(window=otsm.RootRaisedCosine(32, 0.2, 3), before_channel=Listener(2))
    bits = link.draw(2, 10, seeded()).bits
    expected = 1j * link.replace(before_channel=None).transmit(bits, 8)
    torch.testing.assert_close(link.transmit(bits, 8), expected, atol=2e-3, rtol=0)
    with pytest.raises(otsm.SettingError, match=r"Sampler\(rate=2\)"):
        small_link(after_channel=Listener(2))


class Cubic(otsm.Predistorter):
    def __init__(self):
        super().__init__()
        self.weight = nn.Parameter(torch.tensor(0.0))

    def forward(self, samples):
        return samples * (1 + self.weight * samples.abs().square())


def test_a_predistorter_comes_before_the_amplifier_and_its_weights_count():
    link = otsm.Link(
        window=otsm.RootRaisedCosine(32, 0.2, 3), amplifier=otsm.Rapp(16, smoothness=1), predistorter=Cubic()
    )
    bits = link.draw(8, 10, seeded()).bits
    before = otsm.aclr_db(link)
    before.backward()
    assert link.predistorter.weight.grad > 0
    with torch.no_grad():
        link.predistorter.weight += 0.5  # Rapp's gain is 1 - a²/2 + ...
        assert otsm.aclr_db(link) > before + 10
        driven = link.replace(amplifier=None, predistorter=None).transmit(bits, 8) * 10 ** (-16 / 20)
        expected = link.amplifier(link.predistorter(driven)) * 10 ** (
            otsm.amplifier_figures(link)["output_back_off_db"] / 20
        )
        torch.testing.assert_close(link.transmit(bits, 8), expected)


class Gaussian(otsm.Filter):
    def __init__(self, width=0.5):
        super().__init__(span=8)
        self.width = nn.Parameter(torch.tensor(width, dtype=torch.float64))

    def impulse_response(self, time):
        return torch.exp(-(time / self.width).square() / 2)


def test_a_filter_has_its_closed_form_and_a_gradient():
    link = small_link(window=Gaussian(), sampler=otsm.Sampler(2)).double()
    outside = torch.special.erfc(2 * torch.pi * 0.625 * link.window.width)  # |G(f)|² = exp(-(2πσf)²)
    torch.testing.assert_close(otsm.oobe_db(link), 10 * outside.log10())
    draws = link.draw(2, 8, seeded())

    def loss():
        return otsm.bit_cross_entropy(otsm.LMMSE()(link(draws).observation), draws.bits)

    loss().backward()
    with torch.no_grad():
        link.window.width += 1e-6
        above = loss()
        link.window.width -= 2e-6
        assert float(link.window.width.grad) == pytest.approx(float(above - loss()) / 2e-6, rel=1e-4)


def test_a_filter_with_interference_has_a_spectrum_but_needs_a_sampler_to_be_received():
    link = small_link(window=Gaussian())
    assert link.transmit(link.draw(1, 10).bits, 4).shape == (1, 64)
    with pytest.raises(otsm.SettingError, match=r"Sampler\(rate=2\)"):
        link.sample(1, 10)


class Precoder(otsm.Waveform):
    def __init__(self):
        super().__init__()
        self.weights = nn.Parameter(torch.eye(4))

    def modulate(self, symbols):
        return self.weights.to(symbols.dtype) @ symbols


class Scaled(otsm.Constellation):
    def __init__(self):
        super().__init__(points=[1, 1j, -1j, -1])
        self.weights = nn.Parameter(torch.ones(()))

    def alphabet(self, dtype, device):
        return self.weights * super().alphabet(dtype, device)


class Gain(nn.Module):
    def __init__(self):
        super().__init__()
        self.weights = nn.Parameter(torch.ones(()))

    def forward(self, samples):
        return self.weights * samples


class Level(otsm.Window):
    def __init__(self):
        super().__init__()
        self.weights = nn.Parameter(torch.ones(()))

    def forward(self, u):
        return self.weights * torch.ones_like(u)


@pytest.mark.parametrize("how", ["step", "load", "assign"])
@pytest.mark.parametrize(
    ("name", "kind", "more"),
    [
        ("waveform", Precoder, {}),
        ("modulation", Scaled, {}),
        ("before_channel", Gain, {}),
        ("after_channel", Gain, {}),
        ("window", Level, {"normalize": "peak"}),
    ],
)
def test_no_part_gains_power_after_the_link_is_built(name, kind, more, how):
    part = kind()
    link = small_link(**{name: part}, **more)
    link.sample(1, 10)
    if how == "step":
        part.weights.data *= 1.5
    elif how == "load":
        part.load_state_dict({"weights": 1.5 * part.weights})
    else:
        part.weights = nn.Parameter(1.5 * part.weights.detach())
    with warnings.catch_warnings(action="error"), pytest.raises((otsm.SettingError, otsm.SettingWarning), match=name):
        otsm.simulate(link, otsm.LMMSE(), 10, max_frames=4)


def test_bits_that_are_far_from_random_are_named_and_random_ones_are_not():
    link = otsm.Link(pilots=otsm.SuperimposedPilots())
    text = np.unpackbits(np.frombuffer(b"a frame arrives by six paths, and each has its own delay. " * 9, np.uint8))
    for bits in (text[:4096].reshape(8, 512), np.zeros((1, 512), bool)):
        with pytest.warns(otsm.SettingWarning, match="XOR"):
            link.transmit(bits)
    with warnings.catch_warnings(action="error"):
        for seed in range(50):
            link.transmit(np.random.default_rng(seed).integers(2, size=(1 + seed, 512)))


@pytest.mark.parametrize(("frames", "scale"), [(1, 3000), (1, 1e-3), (32, 5), (32, 0.2)])
def test_samples_at_another_level_are_named(frames, scale):
    link = small_link(pilots=otsm.SuperimposedPilots(), framing=otsm.Framing())
    samples = link.received(link.draw(frames, 15, seeded()))
    with pytest.warns(otsm.SettingWarning, match="scale them"):
        link.receive(scale * samples, 15)


class Expander(otsm.Predistorter):
    def forward(self, samples):
        return samples * (1 + 0.2 * samples.abs() ** 2)


@pytest.mark.parametrize("predistorter", [None, Expander()])
@pytest.mark.parametrize("framing", [None, otsm.Framing()])
def test_the_drive_becomes_what_is_sent_in_an_amplifier_written_out_by_hand(predistorter, framing):
    parts = {
        "amplifier": otsm.Rapp(4, smoothness=2),
        "peak_reducer": otsm.ClipAndFilter(),
        "predistorter": predistorter,
    }
    link = otsm.Link(window=otsm.RootRaisedCosine(), framing=framing, **parts)
    bits = link.draw(4, 10, seeded()).bits
    drive, sent = link.drive(bits), link.transmit(bits, 8)
    amplified = drive / (1 + drive.abs() ** 4) ** 0.25
    assert torch.allclose(amplified / amplified.std(), sent / sent.std(), atol=1e-4)
    assert torch.allclose(link.drive(bits, 4), drive[:, ::2], atol=1e-4)


def test_the_drive_has_the_back_off_and_no_stage_behind_the_amplifier():
    link = otsm.Link(window=otsm.Hann())
    bits = link.draw(4, 10, seeded()).bits
    impaired = link.replace(before_channel=otsm.IQImbalance())
    assert torch.equal(impaired.drive(bits), link.transmit(bits, 8))
    assert torch.allclose(impaired.replace(amplifier=otsm.Saleh(20)).drive(bits), 0.1 * link.transmit(bits, 8))
