"""The embedded pilot as the literature has it: an SNR of its own, a cut guard, and a place in the zero padding."""

import math
from pathlib import Path

import pytest
import torch
from helpers import covers, measure, read_csv, seeded

import otsm_torch as otsm
from otsm_torch.detection.matched_filter import symbol_energy

WHOLE_BINS = otsm.RandomPaths(3, 2, 1.4, integer_dopplers=True)
LAYOUTS = {
    "full": ({}, {}),
    "cut": ({"guard": "doppler"}, {}),
    "in the padding": ({}, {"waveform": otsm.OTFS(zero_padding=7)}),
    "taper": ({}, {"window": otsm.Kaiser(3)}),
    "stream": ({"guard": "doppler"}, {"framing": otsm.Framing()}),
}


def link_of(layout="full", pilot_snr_db=None, **more):
    of_pilot, of_link = LAYOUTS[layout]
    pilots = otsm.EmbeddedPilot(pilot_snr_db=pilot_snr_db, **of_pilot)
    settings = {"waveform": otsm.OTFS(), "channel": WHOLE_BINS, "phase_noise_deg2": 0, "pilots": pilots}
    return otsm.Link(**settings | of_link | more)


def parts_of_the_samples(link, snr_db):
    """The pilot, the data and the noise. Inverting QPSK's bits negates the data alone."""
    draws = link.draw(200, snr_db, seeded())
    silent = draws._replace(noise=0 * draws.noise)
    clean = link.received(silent)
    negated = link.received(silent._replace(bits=1 - draws.bits))
    return (clean + negated) / 2, (clean - negated) / 2, link.received(draws) - clean


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("snr_db", [3, 25])
def test_pilot_and_data_have_their_own_snrs_over_one_n0(layout, snr_db):
    link = link_of(layout, 35, channel=otsm.AWGN())
    pilot, data, noise = (part.abs().square() for part in parts_of_the_samples(link, snr_db))
    n0 = 10 ** (-snr_db / 10)
    assert noise.mean() == pytest.approx(n0, rel=0.02)
    assert pilot.sum(1).mean() / n0 == pytest.approx(10**3.5, rel=1e-3)
    assert data.sum(1).mean() / (link.bits_per_frame / 2) == pytest.approx(1, rel=0.01)
    assert link.with_known_channel().sample(1, snr_db).observation.noise_variance.item() == pytest.approx(n0, rel=1e-4)


@pytest.mark.parametrize("layout", ["full", "cut", "in the padding"])
def test_the_data_has_qpsks_ber_whatever_the_pilot_sends(layout):
    link = link_of(layout, 45, channel=otsm.AWGN()).with_known_channel()
    assert covers(measure(link, otsm.LMMSE(), 6, 256), math.erfc(math.sqrt(10**0.6 / 2)) / 2)


def test_eb_n0_is_the_datas_alone_and_the_throughput_pays_for_the_guard():
    link = link_of(pilot_snr_db=45, channel=otsm.AWGN(), code=otsm.LDPC(480))
    (point,) = otsm.simulate(link, otsm.LMMSE(), ebn0_db=20, max_frames=1)
    assert point.snr_db == pytest.approx(20 + 10 * math.log10(2 * link.code.k / 480))
    assert point.throughput == pytest.approx(15 / 16 * 2 * link.code.k / 480)


@pytest.mark.parametrize("command", ["simulate", "sweep --vary detector=LMMSE,EP --y throughput"])
def test_the_output_says_that_the_snr_is_the_datas(otsm_command, command):
    flags = "--link.pilots EmbeddedPilot(pilot_snr_db=35) --link.channel AWGN --snr_db 20 --max_frames 4"
    printed = otsm_command(f"{command} {flags} --out run")
    assert "The pilot has 35 dB" in " ".join((printed + otsm_command.stderr).split()) and "the data alone" in printed
    assert list(read_csv("run/ber.csv")[0].items())[-4] == ("snr_of", "data")
    numbers = Path("run/ber.dat").read_text(encoding="utf-8")
    assert "pilot's power not counted" in numbers
    assert command == "simulate" or float(numbers.splitlines()[-1].split()[1]) == 2 * 15 / 16


def test_samples_alone_decode_as_in_a_simulation():
    link = link_of(pilot_snr_db=35, framing=otsm.Framing())
    draws = link.draw(4, 12, seeded())
    for detector in (otsm.LMMSE(), otsm.JointEP(3)):
        alone = detector(link.receive(link.received(draws), 12))
        torch.testing.assert_close(alone, detector(link(draws).observation), atol=0.05, rtol=1e-2)


def test_the_cut_guard_is_the_smallest_that_keeps_data_from_the_pilots_echoes():
    link = link_of("cut")
    assert link.bits_per_frame == 2 * (256 - 5 * 5)  # (2L + 1)(4k + 1) places, for L = 2 and k = 1.
    pilot, data, _ = (link.receiver.demodulate(part).abs().amax(0) > 1e-4 for part in parts_of_the_samples(link, 10))
    assert pilot.nonzero().tolist() == [[k, row] for k in (0, 1, 15) for row in (13, 14, 15)]
    assert torch.equal(data, ~pilot)


@pytest.mark.parametrize("settings", [{}, {"window": otsm.Kaiser(3)}, {"sampler": otsm.Sampler(2)}], ids=str)
@pytest.mark.parametrize("layout", ["cut", "in the padding", "stream"])
def test_each_layout_keeps_unit_power_and_the_detectors_model(layout, settings):
    link = link_of(layout, **settings)
    frames = link.with_known_channel().sample(100, 140, seeded())
    assert link.transmit(frames.bits, 8 if link.sampler else 1).abs().square().mean() == pytest.approx(1, abs=0.02)
    seen = frames.observation
    torch.testing.assert_close(seen.matrix @ seen.spreading.spread(frames.symbols), seen.received, atol=1e-4, rtol=0)
    assert measure(link, otsm.JointEP(), 22, 16).ber < 0.01


def test_a_pilot_inside_the_padding_costs_no_rate():
    padded = link_of(waveform=otsm.OTFS(zero_padding=5))
    assert padded.spectral_efficiency == padded.replace(pilots=None).spectral_efficiency
    bits = padded.draw(2, 0, seeded()).bits
    assert torch.equal(padded.transmit(bits), link_of().transmit(bits))


def test_the_spectrum_with_a_pilot_inside_the_padding_is_the_waveforms():
    link = link_of("in the padding", window=otsm.Kaiser(2)).double()
    powers = torch.fft.fft(link.transmit(link.draw(300, 0, seeded()).bits, 64)).abs().square().mean(0)
    frequency = torch.fft.fftfreq(len(powers), 1 / 64) + 1 / 32
    outside = torch.heaviside((frequency.abs() - 0.625).round(decimals=6), torch.tensor(0.5)).double()
    assert otsm.oobe_db(link) == pytest.approx(float(10 * (powers @ outside / powers.sum()).log10()), abs=0.25)


def test_a_learned_superimposed_pilot_is_the_plain_chirp_at_another_size():
    learned = otsm.SuperimposedPilots(learn=True)
    with torch.no_grad():
        learned.sequence_weights.normal_(generator=seeded())
        learned.power_weight.fill_(-2)
    at_home = otsm.Link(pilots=learned).transmitter.insertion()
    plain = otsm.SuperimposedPilots(at_home.share.item())
    assert not torch.allclose(at_home.pilot, otsm.Link(pilots=plain).transmitter.insertion().pilot, atol=0.1)
    with pytest.warns(UserWarning, match="plain chirp at the learned power.*pilots.length to 512"):
        elsewhere = otsm.Link(32, pilots=learned).transmitter.insertion()
    torch.testing.assert_close(elsewhere.pilot, otsm.Link(32, pilots=plain).transmitter.insertion().pilot)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: otsm.oobe_db(link_of(pilot_snr_db=40)), "pilot_snr_db .* no one spectrum"),
        (lambda: otsm.power_density(link_of("cut")), "pilots.guard doppler leaves notches"),
        (lambda: link_of(pilot_snr_db=40).receive(torch.ones(1, 256) + 0j), "give link.receive snr_db"),
        (lambda: link_of("cut", waveform=otsm.OTFS(scramble=True)), "pilots.guard doppler works only"),
        (lambda: link_of(pilot_snr_db=40).transmit(link_of().draw(1, 0, seeded()).bits), "pilot_snr_db.*boost_db"),
        (lambda: link_of(pilot_snr_db=40).sample(2, torch.tensor([5.0, 10.0])), "one finite SNR"),
        (lambda: link_of(pilot_snr_db=40, amplifier=otsm.Rapp()), "link.amplifier.*pilot_snr_db"),
        (lambda: link_of("cut", waveform=otsm.OTSM()), "set link.waveform to OTFS"),
        (lambda: link_of("cut", sequency_bins=4), "Doppler bins .* the frame has 4"),
        (lambda: link_of("cut", waveform=otsm.OTFS(5)), "data into waveform.zero_padding"),
        (lambda: link_of(waveform=otsm.OTFS(4)), "zero_padding is 4: set it to 5"),
        (lambda: link_of("in the padding", pilots=otsm.SuperimposedPilots()), "zero_padding to 0"),
    ],
)
def test_what_cannot_work_says_why(call, reason):
    with pytest.raises(otsm.SettingError, match=reason):
        call()


@pytest.mark.parametrize("layout", ["cut", "stream"])
def test_under_a_cut_guard_the_threshold_estimator_hears_no_data(layout):
    link = link_of(layout, 40, estimator=otsm.ThresholdEstimator())
    # Each of three paths is estimated with the variance N0 over the pilot's energy.
    assert measure(link, otsm.LMMSE(), 20, 64).channel_nmse_db == pytest.approx(10 * math.log10(3e-4), abs=1.5)


def test_the_matched_filter_bound_under_a_cut_guard_has_each_symbols_energy():
    observation = link_of("cut", window=otsm.Kaiser(2)).sample(2, 10, seeded()).observation
    expected = observation.dense().abs().square().sum(1, keepdim=True)
    torch.testing.assert_close(symbol_energy(observation), expected, atol=1e-5, rtol=1e-4)
