"""The link in continuous time, beside a dense evaluation of its equations."""

import itertools
import math

import numpy as np
import pytest
import torch
from helpers import measure, seeded, small_link
from scipy.integrate import quad
from torch.func import functional_call

import otsm_torch as otsm
from otsm_torch.detection.matched_filter import symbol_energy

ODD_PATHS = otsm.FixedPaths([0.1 * math.pi, math.sqrt(2), math.e], [0.37, -1.21, 0.8])


def rrc(t, span=6, a=0.35):
    """The textbook formula."""
    value = (np.sin(np.pi * t * (1 - a)) + 4 * a * t * np.cos(np.pi * t * (1 + a))) / (
        np.pi * t * (1 - (4 * a * t) ** 2)
    )
    return value * (abs(t) <= span / 2)


def waveform(link, shape, symbols, u):
    """Eq. 2 at times u, from the definitions alone. ``shape`` is the window on 0 to 1."""
    slots, size, prefix, overlap = (
        link.sequency_bins,
        link.delay_bins,
        link.transmitter.slot.cyclic_prefix,
        link.window.overlap,
    )
    length, padded = size + prefix, np.pad(symbols, ((0, 0), (0, size - symbols.shape[1])))
    if prefix:
        grid = padded
    else:
        spread = (
            np.fft.ifft(padded, axis=0, norm="ortho")
            if isinstance(link.transmitter.waveform, otsm.OTFS)
            else otsm.walsh(torch.tensor(padded)).numpy()
        )
        spread = spread * np.exp(1j * np.pi * np.arange(slots)[:, None] ** 2 / slots * bool(overlap))
        grid = np.fft.fft(spread, norm="ortho")
    if shape is None:
        lags = u[:, None, None] - np.arange(slots * size)[:, None] + slots * size * np.arange(-1, 2)
        return rrc(lags).sum(-1) @ spread.ravel() / math.sqrt(quad(lambda t: rrc(t) ** 2, 1e-9, 3, limit=200)[0] * 2)
    duration, total = length + overlap, 0
    scale = math.sqrt(length / duration / quad(lambda each: shape(each) ** 2, 0, 1, points=[0.25, 0.75])[0])
    for n in range(-1, slots + 1):
        place = (u - n * length - (length - 1) / 2) / duration + 0.5
        carriers = np.exp(2j * np.pi * (u[:, None] - n * length - prefix) * np.fft.fftfreq(size)) / math.sqrt(size)
        total = total + scale * shape(place.clip(0, 1)) * ((place > 0) & (place < 1)) * (carriers @ grid[n % slots])
    return total


CASES = {
    "Hann": ({"window": otsm.Hann()}, lambda u: np.sin(np.pi * u) ** 2),
    "Kaiser, OTFS, odd M": (
        {"window": otsm.Kaiser(3), "waveform": otsm.OTFS(), "delay_bins": 5},
        lambda u: np.i0(6 * np.sqrt(u * (1 - u))),
    ),
    "overlap": ({"window": otsm.Overlapped(4, 2)}, lambda u: np.sin(np.pi * u) ** 2),
    "zero padding": ({"waveform": otsm.OTSM(1)}, np.ones_like),
    "OFDM": ({"waveform": otsm.OFDM(3)}, np.ones_like),
    "filter": ({"window": otsm.RootRaisedCosine(6, 0.35)}, None),
}


@pytest.mark.parametrize(
    ("case", "rate"), [each for each in itertools.product(CASES, (1, 2, 4)) if each != ("filter", 1)]
)
def test_samples_and_llrs_equal_the_dense_equations(case, rate):
    settings, shape = CASES[case]
    link = small_link(channel=ODD_PATHS, sampler=otsm.Sampler(rate, 0.13, 0.21), phase_known=False, **settings).double()
    draws = link.draw(1, 12, seeded())
    frame, period = link.samples_per_frame, link.delay_bins * link.sequency_bins
    time, (slots, rows) = np.arange(frame * rate) / rate + 0.13, link.transmitter.spreading.shape
    columns = []
    for symbols in np.eye(slots * rows).reshape(-1, slots, rows):
        delayed = [
            (gain, beta, (time - delay) % frame)
            for gain, delay, beta in zip(*(each[0].numpy() for each in draws.paths), strict=True)
        ]
        columns.append(
            sum(
                gain * np.exp(2j * np.pi * beta * u / period) * waveform(link, shape, symbols, u)
                for gain, beta, u in delayed
            )
        )
    h = np.exp(1j * (draws.phase[0].double().numpy() + 2 * np.pi * 0.21 * time / period))[:, None] * np.stack(
        columns, 1
    )
    variance = rate * 10**-1.2
    r = h @ link(draws).symbols.flatten().numpy() + math.sqrt(variance) * draws.noise[0].numpy().astype(complex)
    np.testing.assert_allclose(link.received(draws)[0], r, atol=1e-7)

    kept = np.arange(len(r)) % (len(r) // slots) >= rate * link.transmitter.slot.cyclic_prefix
    inverse = np.linalg.inv(h[kept].conj().T @ h[kept] + variance * np.eye(slots * rows))
    spread = variance * inverse.diagonal().real.reshape(slots, rows)
    llr = (
        math.sqrt(8)
        * (inverse @ h[kept].conj().T @ r[kept]).reshape(slots, rows)
        / (spread if case == "OFDM" else spread.mean(0))
    )
    observation = link.with_known_channel()(draws).observation
    np.testing.assert_allclose(otsm.LMMSE()(observation)[0], llr.ravel().view(float), rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(
        symbol_energy(observation).expand(1, slots, rows).flatten(), np.square(abs(h[kept])).sum(0), rtol=1e-6
    )


def test_at_rate_1_the_filters_receiver_is_matched():
    link = small_link(
        window=otsm.RootRaisedCosine(6, 0.35), channel=otsm.FixedPaths([0.4], [0]), sampler=otsm.Sampler()
    ).double()
    frames, step = link.sample(1, 150, seeded()), 1 / 400
    offsets = np.arange(-3 + step / 2, 3, step)
    sent = [
        waveform(link, None, frames.symbols[0].numpy(), (k - 0.4 + offsets) % 16) @ rrc(offsets) * step
        for k in range(16)
    ]
    ratio = frames.observation.received[0].numpy() / sent
    np.testing.assert_allclose(ratio, ratio.mean(), rtol=2e-3)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"window": otsm.Hamming(), "waveform": otsm.OTFS()},
        {"window": otsm.Overlapped(4, 1)},
        {"waveform": otsm.OFDM(3)},
        {"phase_known": False},
        {"gain_error_variance": 0.1},
    ],
)
def test_with_whole_delays_and_rate_1_it_is_the_link_on_the_grid(settings):
    on_grid, sampled = (
        small_link(sampler=each, **settings).double().sample(4, 12, seeded()).observation
        for each in (None, otsm.Sampler())
    )
    torch.testing.assert_close(sampled.received, on_grid.received.flatten(1))
    torch.testing.assert_close(
        otsm.EP(3)(sampled), otsm.EP(3)(on_grid), rtol=0.02 if "phase_known" in settings else 1e-6, atol=1e-3
    )


@pytest.mark.parametrize("overlap", [0, 3])
def test_gradcheck_through_the_window(overlap):
    link = small_link(window=otsm.LearnedWindow(-14, overlap), channel=ODD_PATHS, sampler=otsm.Sampler(2)).double()
    draws = link.draw(2, 8, seeded())

    def llr(weights):
        padded = {"transmitter.window.weights": torch.nn.functional.pad(weights, (0, 29))}
        return otsm.EP(2)(functional_call(link, padded, (draws,)).observation)

    assert torch.autograd.gradcheck(llr, 0.3 * torch.randn(4, dtype=torch.float64, generator=seeded()).requires_grad_())


@pytest.mark.parametrize("window", [otsm.Kaiser(9), otsm.Overlapped(3, 4), otsm.RootRaisedCosine(6, 0.35)])
def test_power_noise_and_phase_noise_keep_their_densities(window):
    link = small_link(window=window, channel=otsm.RandomPaths(2, 3, fractional_delays=True), sampler=otsm.Sampler(4))
    draws = link.draw(6000, 10, seeded())
    assert link.received(draws).abs().square().mean() == pytest.approx(1 + 4 * 0.1, abs=0.03)
    assert draws.phase[:, ::4].diff().rad2deg().var() == pytest.approx(0.3, rel=0.02)


def test_fractions_come_from_a_stream_of_their_own():
    whole, fractional = (
        otsm.Link(channel=otsm.RandomPaths(fractional_delays=each)).draw(500, 9, seeded()) for each in (False, True)
    )
    shares = fractional.paths.delays - whole.paths.delays
    assert torch.equal(whole.noise, fractional.noise) and torch.equal(whole.paths.gains, fractional.paths.gains)
    assert 0 <= shares.min() < shares.max() <= 1 and shares.var() == pytest.approx(1 / 12, rel=0.05)


@pytest.mark.parametrize("settings", [each for each, _ in CASES.values()], ids=CASES)
@pytest.mark.filterwarnings("ignore::otsm_torch.SettingWarning")
def test_every_detector_works(settings):
    link = small_link(
        channel=ODD_PATHS, sampler=otsm.Sampler(2), phase_known=False, sequency_bins=2, modulation="bpsk", **settings
    )
    detectors = (
        otsm.LMMSE,
        otsm.EP,
        otsm.ML,
        otsm.UnfoldedEP,
        otsm.ConvolutionalDetector,
        otsm.PhaseTrackingEP,
        otsm.PhaseTrackingNetwork,
    )
    bound = measure(link, otsm.MatchedFilterBound(), 8, 256).ber
    assert all(0.7 * bound < measure(link, each(), 8, 256).ber < 3 * bound + 0.01 for each in detectors)
    assert measure(link.replace(code=otsm.LDPC(100)), otsm.LMMSE(), 8, 32).ber < bound / 2


def test_the_bound_the_tracker_and_an_impairment_work():
    link = small_link(sequency_bins=2, modulation="bpsk", channel=ODD_PATHS, sampler=otsm.Sampler(2))
    simulated = measure(link, otsm.ML(), 14, 20_000).ber
    assert simulated < otsm.union_bound(link, [14], "exact").ber[0] < 8 * simulated
    drifting = otsm.Link(8, 16, channel=ODD_PATHS, sampler=otsm.Sampler(2), phase_known=False, phase_noise_deg2=10)
    blind, *tracked = (
        measure(drifting, each, 22, 128).ber
        for each in (otsm.EP(), otsm.PhaseTrackingEP(starts=3), otsm.PhaseTrackingNetwork())
    )
    assert max(tracked) < blind / 10
    smooth = small_link(delay_bins=8, window=otsm.Hann(), channel=ODD_PATHS, sampler=otsm.Sampler(2, 0.3))
    turned = smooth.replace(before_channel=type("Turn", (otsm.Impairment,), {"forward": lambda _, x: 1j * x})())
    draws = smooth.draw(2, 150, seeded())
    torch.testing.assert_close(turned.received(draws), 1j * smooth.received(draws), atol=5e-3, rtol=0)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"delay_bins": 512}, "128 delay bins"),
        ({"delay_bins": 128, "sequency_bins": 1024}, "8,388,608 entries"),
        ({"window": otsm.Hann(), "receive_window": True}, "receive_window"),
    ],
)
def test_what_the_sampler_cannot_do_is_refused_at_once(settings, reason):
    with pytest.raises(otsm.SettingError, match=reason):
        otsm.Link(sampler=otsm.Sampler(2), **settings)


@pytest.mark.parametrize(("prefix", "overlap"), [(8, 8), (2, 6)])
def test_windowed_ofdm(prefix, overlap, generator):
    parts = {"window": otsm.Overlapped(overlap), "waveform": otsm.OFDM(prefix), "channel": otsm.TDL()}
    link = otsm.Link(sampler=otsm.Sampler(2), **parts)
    frames = link.sample(200, 70, generator)
    lines = torch.fft.fft(link.transmit(frames.bits, 8), norm="forward").abs().square().mean(0)
    outside = (torch.fft.fftfreq(len(lines), 1 / 8) + 1 / 32).abs() > 0.625
    assert float(lines.sum()) == pytest.approx(1, abs=0.01)
    assert float(10 * lines[outside].sum().log10()) == pytest.approx(float(otsm.oobe_db(link)), abs=0.5)
    assert ((otsm.LMMSE()(frames.observation[:32]) < 0) == frames.bits[:32]).all()
    with pytest.raises(otsm.SettingError, match=r"With link\.sampler"):
        otsm.Link(**parts)
