"""Constellations, transforms, windows and the transmitter."""

import itertools
import math

import numpy as np
import pytest
import torch
from helpers import seeded
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import windows

import otsm_torch as otsm
from otsm_torch.mapping.index_modulation import IndexedConstellation

MODULATIONS = ["bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam"]
MAPPINGS = {name: otsm.Constellation(name) for name in MODULATIONS} | {
    "2 of 4": IndexedConstellation(otsm.Constellation("qpsk"), otsm.IndexModulation(2, 4)),
    "1 of 3": IndexedConstellation(otsm.Constellation("16qam"), otsm.IndexModulation(1, 3)),
}


def alphabet(mapping):
    labels = torch.tensor(list(itertools.product((0, 1), repeat=mapping.bits_per_label)))
    return labels, mapping(labels, torch.float64)


@pytest.mark.parametrize("name", MODULATIONS)
def test_nearest_points_differ_in_one_bit(name):
    labels, points = alphabet(MAPPINGS[name])
    distances = (points - points.T).abs() + 9 * torch.eye(len(points))
    first, second = (distances < distances.min() + 1e-9).nonzero().T
    assert ((labels[first] != labels[second]).sum(1) == 1).all()


def test_qam_follows_ts_38_211():
    labels, points = alphabet(MAPPINGS["64qam"])
    s = (1 - 2.0 * labels).double().T
    expected = torch.complex(s[0] * (4 - s[2] * (2 - s[4])), s[1] * (4 - s[3] * (2 - s[5]))) / math.sqrt(42)
    torch.testing.assert_close(points[:, 0], expected)
    assert MAPPINGS["bpsk"](torch.tensor([0, 1])).tolist() == [1, -1]


@pytest.mark.parametrize("name", MAPPINGS)
@pytest.mark.parametrize("prior_scale", [0, 2])
def test_soft_methods_equal_enumeration(name, prior_scale, generator):
    mapping = MAPPINGS[name]
    labels, points = alphabet(mapping)
    assert points.abs().square().mean() == pytest.approx(1)
    estimate = torch.randn(5, 2, points.shape[1], dtype=torch.complex128, generator=generator)
    variance = torch.rand(estimate.shape, dtype=torch.float64, generator=generator) + 0.1
    prior = prior_scale * torch.randn(5, 2, labels.shape[1], dtype=torch.float64, generator=generator)

    def log_likelihood(seen):
        return -((seen[..., None, :] - points).abs().square() / variance[..., None, :]).sum(-1)

    chances = (log_likelihood(estimate) - prior @ labels.double().T).softmax(-1)
    llr = (chances @ (1.0 - labels).double()).log() - (chances @ labels.double()).log() - prior
    mean = chances.to(points) @ points
    arguments = estimate.flatten(1), variance.flatten(1), prior.flatten(1) if prior_scale else None
    torch.testing.assert_close(mapping.demap(*arguments), llr.flatten(1))
    spread = chances @ points.abs().square() - mean.abs().square()
    torch.testing.assert_close(mapping.moments(*arguments), (mean.flatten(1), spread.flatten(1)))

    first, turned = (mapping.evidence((estimate * each).flatten(1), arguments[1]) for each in (1, 0.6 + 0.8j))
    gain = log_likelihood(estimate * (0.6 + 0.8j)).logsumexp(-1) - log_likelihood(estimate).logsumexp(-1)
    torch.testing.assert_close(turned - first, gain.sum(1))


@pytest.mark.parametrize("name", MAPPINGS)
def test_demapping_is_finite_and_right_at_100_db_with_infinite_priors(name):
    mapping = MAPPINGS[name]
    labels, points = alphabet(mapping)
    points = points.to(torch.complex64)
    for prior in (None, (1 - 2.0 * labels) * torch.inf):
        llr = mapping.demap(points, torch.full(points.shape, 1e-10), prior)
        assert llr.isfinite().all() and ((llr < 0) == labels).all()
    torch.testing.assert_close(mapping.soft_map(prior)[0], points)


@pytest.mark.parametrize("size", [1, 2, 8, 32, 64, 2048])
def test_walsh_is_unitary_and_in_sequency_order(size):
    matrix = otsm.walsh(torch.eye(size))
    assert (matrix[:, 1:] * matrix[:, :-1] < 0).sum(1).tolist() == list(range(size))
    assert (matrix[:, 0] > 0).all() and torch.allclose(matrix.abs(), torch.tensor(size**-0.5))
    torch.testing.assert_close(otsm.walsh(matrix), torch.eye(size))


@given(st.integers(0, 4), st.integers(2, 9))
def test_the_three_domains_agree(log_slots, delay_bins):
    grid = torch.randn(2, 3, 2**log_slots, delay_bins, dtype=torch.complex128, generator=seeded())
    frequency = otsm.sequency_to_frequency(grid)
    samples = otsm.frequency_to_time(frequency)
    torch.testing.assert_close(samples, otsm.Transmitter(delay_bins, 2**log_slots)(grid))
    torch.testing.assert_close(otsm.time_to_frequency(samples, delay_bins), frequency)
    torch.testing.assert_close(otsm.frequency_to_sequency(frequency), grid)


@pytest.mark.parametrize(
    ("window", "theirs"),
    [
        (otsm.Hamming(), "hamming"),
        (otsm.Hann(), "hann"),
        (otsm.Blackman(), "blackman"),
        (otsm.BartlettHann(), "barthann"),
        (otsm.Kaiser(5), ("kaiser", 5)),
        (otsm.Tukey(0.4), ("tukey", 0.4)),
    ],
)
def test_windows_equal_scipys(window, theirs):
    for sampling, expected in {
        "endpoints": windows.get_window(theirs, 12, fftbins=False),
        "interior": windows.get_window(theirs, 14, fftbins=False)[1:-1],
        "midpoint": windows.get_window(theirs, 25, fftbins=False)[1::2],
    }.items():
        np.testing.assert_allclose(otsm.Transmitter(12, 2, window, sampling, "peak").samples(), expected, atol=1e-12)


@given(st.integers(2, 9), st.integers(0, 3), st.data())
def test_overlapping_slots_follow_their_equation(size, log_slots, data):
    slots, overlap = 2**log_slots, data.draw(st.integers(1, size))
    symbols = torch.randn(slots, size, dtype=torch.complex128, generator=seeded())
    columns = otsm.walsh(symbols).numpy()

    def g(t):
        return math.sin(math.pi / 2 * min(1, max(0, ((size + overlap) / 2 - abs(t)) / overlap))) ** 1.5

    weights = {(m, j): g(m + j * size - (size - 1) / 2) for m in range(size) for j in (-1, 0, 1)}
    expected = np.zeros((slots, size), complex)
    for n, ((m, j), weight) in itertools.product(range(slots), weights.items()):
        source = (n - j) % slots
        expected[n, m] += weight * np.exp(1j * math.pi * source**2 / slots) * columns[source, m]
    # With one slot, a window's tails meet its own head.
    rows = np.reshape(list(weights.values()), (size, 3))
    expected /= math.sqrt(np.sum((rows.sum(1) if slots == 1 else rows) ** 2) / size)
    sent = otsm.Transmitter(size, slots, otsm.Overlapped(overlap, 1.5))(symbols)
    np.testing.assert_allclose(sent, expected.ravel(), atol=1e-12)


@pytest.mark.parametrize(
    "settings",
    [
        *({"window": otsm.Hamming(), "sampling": each} for each in ("midpoint", "endpoints", "interior")),
        {"window": otsm.Overlapped(5), "waveform": otsm.OTFS()},
        {"window": otsm.Hann(), "waveform": otsm.OTSM(2)},
        {"waveform": otsm.OFDM(3)},
    ],
)
@pytest.mark.parametrize("size", [7, 8])
def test_the_waveform_passes_through_the_samples(settings, size, generator):
    transmitter = otsm.Transmitter(size, 4, **settings)
    symbols = torch.randn(2, *transmitter.spreading.shape, dtype=torch.complex128, generator=generator)
    torch.testing.assert_close(transmitter.oversampled(symbols, 4)[:, ::4], transmitter(symbols))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("size", [4, 16, 64])
@pytest.mark.parametrize("transform", [otsm.walsh, otsm.OTSM(scramble=True).modulate])
def test_a_network_that_spreads_can_be_traced(transform, size):
    first, second = torch.randn(2, 3, size, 4, dtype=torch.complex64)
    assert torch.allclose(torch.jit.trace(lambda grid: transform(grid), first)(second), transform(second))
