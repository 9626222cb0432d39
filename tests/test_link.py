"""The whole link beside dense algebra, reference values and closed forms."""

import itertools
import math

import numpy as np
import pytest
import torch
from helpers import as_complex, covers, measure, near, seeded, small_link
from scipy.integrate import quad
from scipy.stats import norm
from torch.func import functional_call

import otsm_torch as otsm


def reference_draws(frame):
    x = as_complex(frame["x"])
    bits = (torch.view_as_real(x).flatten() < 0).to(torch.uint8)[None]
    delays, dopplers, phase = (
        torch.tensor([frame[key]], dtype=torch.float64) for key in ("delays", "dopplers", "phase")
    )
    paths = otsm.Paths(as_complex([frame["gains"]]), delays, dopplers)
    return x, otsm.Draws(
        bits, paths, phase, torch.zeros_like(x)[None], torch.tensor([10.0]), torch.zeros_like(paths.gains)
    )


@pytest.mark.parametrize(("receive_window", "key"), [(False, "y_noiseless"), (True, "y_noiseless_with_receive_window")])
@pytest.mark.filterwarnings("ignore:link.receive_window has no effect")
def test_the_reference_frame(values, receive_window, key):
    frame, link = values["frame"], small_link(window=otsm.Hamming(), receive_window=receive_window).double()
    x, draws = reference_draws(frame)
    np.testing.assert_allclose(link.transmitter.samples(), frame["g_tx"], rtol=1e-12)
    for y in (link.demodulated(draws).flatten(), link.dense_matrix(draws)[0] @ x):
        np.testing.assert_allclose(y, as_complex(frame[key]), atol=1e-9)


def test_the_reference_lmmse(values):
    observation = small_link(window=otsm.Hamming()).double()(reference_draws(values["frame"])[1]).observation
    expected = values["frame"]["lmmse_of_y_noiseless"]
    mean, variance = (as_complex(expected["mean"]), torch.tensor(expected["variance_per_symbol"], dtype=torch.float64))
    for detector, spread in ((otsm.LMMSE(True), variance), (otsm.LMMSE(), variance.view(4, 4).mean(0).repeat(4))):
        llr = torch.view_as_real(math.sqrt(8) * mean / spread).flatten()
        np.testing.assert_allclose(detector(observation)[0], llr, rtol=1e-7)


def closed_form_ber(modulation, snr):
    if modulation == "8psk":  # From the density of the received angle, over each sector and its bit errors.

        def density(angle):
            along = math.sqrt(snr) * math.cos(angle)
            rest = along / math.sqrt(math.pi) * math.exp(along**2 - snr) * norm.cdf(math.sqrt(2) * along)
            return math.exp(-snr) / math.tau + rest

        sectors = [quad(density, (k - 0.5) * math.pi / 4, (k + 0.5) * math.pi / 4)[0] for k in range(8)]
        return np.dot(sectors, [0, 1, 2, 2, 2, 2, 2, 1]) / 3
    if modulation == "bpsk":
        return norm.sf(math.sqrt(2 * snr))
    side = {"qpsk": 2, "16qam": 4, "64qam": 8, "256qam": 16}[modulation]
    step = math.sqrt(3 * snr / (side**2 - 1))
    edges = np.array([-np.inf, *range(1, 2 * side - 1, 2), np.inf])
    flips = [[((a ^ a >> 1) ^ (b ^ b >> 1)).bit_count() for b in range(side)] for a in range(side)]
    return np.mean([np.diff(norm.cdf((edges - 2 * a) * step)) @ flips[a] for a in range(side)]) / math.log2(side)


@pytest.mark.parametrize(
    ("modulation", "snr_db"), [("bpsk", 4), ("qpsk", 7), ("8psk", 12), ("16qam", 14), ("64qam", 20), ("256qam", 26)]
)
def test_ber_over_awgn_equals_the_closed_form(modulation, snr_db):
    point = measure(otsm.Link(modulation=modulation, channel=otsm.AWGN()), otsm.LMMSE(), snr_db, 1024)
    assert covers(point, closed_form_ber(modulation, 10 ** (snr_db / 10))) and point.ber_high < 1.08 * point.ber


def test_ofdm_at_rest_equals_the_closed_form_for_rayleigh_fading():
    link = otsm.Link(16, 1, waveform=otsm.OFDM(6), channel=otsm.RandomPaths(max_doppler=0))
    point = measure(link, otsm.LMMSE(), 15, 20_000)
    assert covers(point, (1 - math.sqrt(10**1.5 / (2 + 10**1.5))) / 2)
    assert point.snr_db - point.ebn0_db == pytest.approx(10 * math.log10(2 * 16 / 22))


def test_otsm_and_otfs_are_close_and_ahead_of_ofdm_at_speed():
    waveforms = otsm.OTSM(), otsm.OTFS(), otsm.OFDM(6)
    first, second, third = (measure(otsm.Link(waveform=each), otsm.LMMSE(), 16, 1024) for each in waveforms)
    assert first.ber == pytest.approx(second.ber, rel=0.15) and third.ber_low > 3 * first.ber_high


@pytest.mark.parametrize(
    "settings",
    [
        {"window": otsm.Overlapped(4)},
        {"window": otsm.Hann(), "waveform": otsm.OTFS(1), "channel": otsm.FixedPaths([0, 1.4], [0.3, -1])},
        {"waveform": otsm.OFDM(3)},
        {"window": otsm.Hamming(), "receive_window": True, "noise": "white"},
    ],
)
def test_the_observation_explains_what_was_received(settings):
    frames = small_link(**settings).double().sample(300, 30, seeded())
    observation = frames.observation
    residual = observation.received.flatten(1) - (observation.dense() @ frames.symbols.flatten(1)[..., None])[..., 0]
    assert residual.abs().square().mean() == pytest.approx(1e-3, rel=0.05)


def test_ofdm_counts_the_tails_of_fractional_delays_as_noise():
    link = otsm.Link(16, 4, waveform=otsm.OFDM(2), channel=otsm.FixedPaths([0.5, 1.5], [0.3, -1]))
    frames = link.sample(500, 60, seeded())
    residual = frames.observation.received - frames.observation.matrix @ frames.symbols
    assert residual.abs().square().mean() == near(frames.observation.noise_variance.mean(), rel=0.1)


def test_an_observation_knows_neither_the_bits_nor_an_unknown_phase():
    link = small_link(phase_known=False, phase_noise_deg2=30)
    draws = link.draw(3, 10, seeded())
    other = draws._replace(bits=1 - draws.bits, phase=2 * draws.phase - draws.phase[:, :1])
    first, second = (link(each).observation for each in (draws, other))
    assert torch.equal(first.matrix.taps, second.matrix.taps) and torch.equal(
        first.drift_variance, second.drift_variance
    )
    names = "received", "matrix", "noise_variance", "spreading", "mapping", "drift_variance", "antennas"
    names += "samples", "thermal_variance", "_model", "_phase"
    assert torch.equal(first._phase, second._phase)
    assert tuple(name for name, value in vars(first).items() if value is not None) == names


def test_the_detector_is_given_gains_with_the_stated_error():
    link = small_link(gain_error_variance=0.02)
    draws = link.draw(5000, 40, seeded())
    wrong, right = (each(draws).observation for each in (link, link.replace(gain_error_variance=0)))
    assert torch.equal(wrong.received, right.received)
    assert (wrong.matrix.taps - right.matrix.taps).abs().square().sum(1).mean() == pytest.approx(0.02, rel=0.04)
    assert wrong.noise_variance.mean() == pytest.approx(0.02, rel=0.06)


def test_a_window_that_erases_rows_warns_of_its_floor():
    with pytest.warns(otsm.SettingWarning, match="2 of 16 delay rows.*floor of 0.0625"):
        link = otsm.Link(window=otsm.Blackman(), sampling="endpoints")
    assert covers(measure(link, otsm.LMMSE(), 90, 256), 1 / 16)


@pytest.mark.parametrize(
    ("settings", "overlap", "detector"),
    [
        ({}, 0, otsm.LMMSE()),
        ({"modulation": "16qam"}, 3, otsm.EP(2)),
        ({"receive_window": True, "noise": "white", "phase_known": False}, 0, otsm.LMMSE()),
        ({"sequency_bins": 2, "modulation": "bpsk"}, 4, otsm.ML()),
    ],
)
def test_gradcheck_through_link_and_detector(settings, overlap, detector):
    link = small_link(window=otsm.LearnedWindow(-14, overlap), **settings).double()
    draws = link.draw(2, 8, seeded())

    def llr(weights):
        padded = torch.nn.functional.pad(weights, (0, 33 - len(weights)))
        return detector(functional_call(link, {"transmitter.window.weights": padded}, (draws,)).observation)

    assert torch.autograd.gradcheck(llr, 0.3 * torch.randn(5, dtype=torch.float64, generator=seeded()).requires_grad_())


WAVEFORMS = [otsm.OTSM(), otsm.OTSM(2), otsm.OTFS(), otsm.OTFS(2), otsm.OFDM(2)]
CHANNELS = [
    otsm.AWGN(),
    otsm.RandomPaths(2, 2, 0.6, rician_k=1),
    otsm.FixedPaths([0, 1], [0.2, -0.4]),
    otsm.TDL("ETU", 300, spacing_hz=60e3, fractional_delays=False),
    otsm.TDL("TDL-C", 300, spacing_hz=30e3, delay_spread_ns=300),
]
DETECTORS = [
    *(otsm.LMMSE(), otsm.LMMSE(True), otsm.ML(), otsm.EP(), otsm.VAMP(), otsm.GaussSeidel(), otsm.PhaseTrackingEP()),
    *(otsm.MatchedFilterBound(), otsm.UnfoldedEP(), otsm.PhaseTrackingNetwork(), otsm.ConvolutionalDetector()),
]


@pytest.mark.filterwarnings("ignore:PhaseTrackingEP is plain EP")
@pytest.mark.parametrize(("waveform", "channel"), list(itertools.product(WAVEFORMS, CHANNELS)))
def test_every_combination_detects_or_gives_its_reason(waveform, channel):
    link = otsm.Link(6, 2, "bpsk", waveform=waveform, channel=channel)
    for detector in DETECTORS:
        if (isinstance(detector, otsm.GaussSeidel) and len(channel.offsets(6)) - 1 > waveform.zero_padding) or (
            isinstance(detector, otsm.GaussSeidel) and isinstance(waveform, otsm.OFDM)
        ):
            with pytest.raises(otsm.SettingError, match="zero_padding"):
                measure(link, detector, 50, 64)
        elif isinstance(detector, otsm.MatchedFilterBound) and isinstance(waveform, otsm.OFDM) and channel.sinc_span:
            with pytest.raises(otsm.SettingError, match="no bound"):
                measure(link, detector, 50, 64)
        else:
            assert measure(link, detector, 50, 64).ber < 0.006, detector


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"waveform": otsm.OFDM(6), "window": otsm.Hann()}, "taper"),
        ({"waveform": otsm.OFDM(2)}, "cyclic_prefix is 2"),
        ({"waveform": otsm.OTSM(4), "window": otsm.Overlapped()}, "tails"),
        ({"window": otsm.Overlapped(), "receive_window": True}, "receive_window"),
        ({"window": otsm.Overlapped(17)}, "overlap.*0 to 16"),
        ({"index_modulation": otsm.IndexModulation(1, 3)}, "divide"),
        ({"delay_bins": 2, "sequency_bins": 2}, "max_delay"),
    ],
)
@pytest.mark.filterwarnings("ignore:link.channel has Dopplers over half")
def test_links_that_make_no_sense_are_refused(settings, reason):
    with pytest.raises(otsm.SettingError, match=reason):
        otsm.Link(**settings)
