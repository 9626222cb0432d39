"""What only long frames use, beside the plain way of doing the same."""

import math

import numpy as np
import pytest
import torch

import otsm_torch as otsm
from otsm_torch.detection.matched_filter import symbol_energy
from otsm_torch.estimation.doppler_basis import doppler_tables
from otsm_torch.hardware import signal
from otsm_torch.kernels import banded, pieces
from otsm_torch.kernels.banded import NormalEquations
from otsm_torch.kernels.blocks import Blocks
from otsm_torch.kernels.clip import excess
from otsm_torch.kernels.cyclic import Cyclic
from otsm_torch.kernels.faded import faded_pulses
from otsm_torch.kernels.peaks import strongest_peaks
from otsm_torch.kernels.sparse import SparseBlocks
from otsm_torch.runs.revisions import still_hold


def random_band(kind, frames, size):
    generator = torch.Generator().manual_seed(size)
    if kind == "diagonals":
        return Cyclic(torch.randn(frames, 3, size, dtype=torch.complex128, generator=generator), (-1, 0, 2))
    taps = torch.randn(frames, size, 1, 7, dtype=torch.complex128, generator=generator)
    return Blocks(taps, first=-3, step=2) if kind == "ring" else Blocks(taps, first=1, step=2, lead=4, trail=4)


def solution_and_slopes(matrix, noise):
    generator = torch.Generator().manual_seed(0)
    shape = (*matrix.batch, matrix.size)
    taps = matrix.taps.clone().requires_grad_()
    diagonal = (noise * (1 + torch.rand(shape, dtype=torch.float64, generator=generator))).requires_grad_()
    rhs = torch.randn(shape, dtype=torch.complex128, generator=generator).requires_grad_()
    system = NormalEquations(matrix.with_taps(taps))
    mean, variance = system.solve(diagonal, rhs)
    slopes = torch.autograd.grad(mean.abs().square().sum() + variance.log().sum(), (taps, diagonal, rhs))
    return getattr(system._system, "_cut", None), (mean, variance, *slopes)


@pytest.mark.parametrize("kind", ["diagonals", "ring", "band"])
@pytest.mark.parametrize(("frames", "size"), [(1, 2051), (2, 2048), (3, 4100)])
def test_pieces_give_the_solution_and_the_slopes_of_the_whole(monkeypatch, kind, frames, size):
    matrix = random_band(kind, frames, size)
    cut, found = solution_and_slopes(matrix, noise=1.0)
    assert cut.count > 1
    monkeypatch.setattr(pieces, "SHORTEST_CUT", math.inf)
    cut, expected = solution_and_slopes(matrix, noise=1.0)
    assert cut is None
    torch.testing.assert_close(found, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(("noise", "is_cut"), [(1e-2, True), (1e-7, False)])
def test_halos_grow_until_the_pieces_agree(monkeypatch, noise, is_cut):
    # A difference has a spectral null, so the inverse decays by only √noise a sample.
    taps = torch.tensor([1, -1], dtype=torch.complex128)[None, :, None].expand(1, 2, 4096)
    matrix = Cyclic(taps, (0, 1))
    cut, found = solution_and_slopes(matrix, noise)
    assert (cut is not None) == is_cut
    assert cut is None or cut.halo > next(pieces.cuts_for(matrix)).halo
    monkeypatch.setattr(banded, "cuts_for", lambda matrix: iter(()))
    for ours, expected in zip(found, solution_and_slopes(matrix, noise)[1], strict=True):
        assert (ours - expected).norm() <= 1e-6 * expected.norm()


@pytest.mark.parametrize("rows", [6, 80])
def test_faded_pulses_equal_their_formula(rows):
    generator = torch.Generator().manual_seed(0)
    gains = torch.randn(2, 3, rows, dtype=torch.complex128, generator=generator, requires_grad=True)
    pulses = torch.randn(3, 1, 9, dtype=torch.float64, generator=generator)
    pulses[0, :, :3] = 0
    pulses[2, :, 5:] = 0
    pulses.requires_grad_()
    starts = (-4, 0, 3)
    places = 2 * torch.arange(rows // 2)[:, None, None] + torch.arange(9)
    expected = sum(gains[:, d, (start + places) % rows] * pulses[d] for d, start in enumerate(starts))
    expected_slopes = torch.autograd.grad(expected, (gains, pulses), expected.detach())
    for given in (pulses, pulses + 0j):  # The second takes the plain-torch path.
        found = faded_pulses(gains, given, starts, step=2, count=rows // 2)
        torch.testing.assert_close(found, expected)
        torch.testing.assert_close(torch.autograd.grad(found, (gains, pulses), expected.detach()), expected_slopes)


@pytest.mark.parametrize("rows", [256, 10_000])
def test_the_doppler_basis_is_orthogonal_and_spans_every_tone(rows):
    dopplers, basis, steering = doppler_tables(rows, rows, 2.5)
    tones = np.exp(2j * np.pi / rows * dopplers[:, None] * (np.arange(rows) - (rows - 1) / 2))
    np.testing.assert_allclose(basis @ basis.T / rows, np.eye(len(basis)), atol=1e-9)
    assert np.mean(np.abs(steering.T @ basis - tones) ** 2) < 1e-5


@pytest.mark.parametrize("window", [otsm.RootRaisedCosine(), otsm.Hamming()], ids=["filter", "window"])
def test_rays_that_share_a_delay_add_up(window):
    link = otsm.Link(8, 4, window=window, channel=otsm.TDL(rays=3), sampler=otsm.Sampler(2))
    paths = link.draw(2, 10, torch.Generator().manual_seed(0)).paths
    by_ray = [otsm.Paths(*(field[:, ray::3] for field in paths)) for ray in range(3)]
    expected = sum(link.model.matrix(some).taps for some in by_ray)
    torch.testing.assert_close(link.model.matrix(paths).taps, expected)


def test_the_delay_grid_is_kept_until_a_weight_changes():
    link = otsm.Link(window=otsm.LearnedWindow(), pilots=otsm.SuperimposedPilots())
    with torch.no_grad():
        grid = link.model.grid
        assert link.model.grid is grid
        next(link.window.parameters()).add_(0.1)
        assert link.model.grid is not grid


def test_the_papers_largest_frame_takes_a_filter_framing_and_pilots():
    parts = {"window": otsm.RootRaisedCosine(), "sampler": otsm.Sampler(2), "framing": otsm.Framing()}
    link = otsm.Link(512, 128, channel=otsm.TDL("ETU"), pilots=otsm.SuperimposedPilots(), **parts)
    assert link.bits_per_frame == 2 * 512 * 128


@pytest.mark.parametrize(
    ("size", "parts", "limit"),
    [
        ((1024, 512), {"pilots": otsm.SuperimposedPilots()}, "33,554,432"),
        ((8, 2048), {"pilots": otsm.SuperimposedPilots()}, "handles 205"),
        ((64, 64), {"pilots": otsm.SuperimposedPilots(), "estimator": otsm.BasisEstimator()}, "2,048"),
        ((1024, 256), {"window": otsm.RootRaisedCosine(), "sampler": otsm.Sampler(2)}, "16,777,216"),
        ((512, 128), {"sampler": otsm.Sampler(2)}, "128 delay bins"),
        ((512, 128), {"window": otsm.Overlapped(64)}, "overlap to 32 or less"),
    ],
)
def test_a_frame_beyond_a_limit_is_refused_when_the_link_is_built(size, parts, limit):
    with pytest.raises(otsm.SettingError, match=limit):
        otsm.Link(*size, channel=otsm.TDL(fractional_delays=False), **parts)


@pytest.mark.parametrize("framing", [None, otsm.Framing()], ids=["cyclic", "framed"])
@pytest.mark.parametrize("slots", [1, 4])
def test_an_overlapping_window_is_solved_sparsely_as_it_is_in_a_band(monkeypatch, framing, slots):
    link = otsm.Link(128, slots, window=otsm.Overlapped(8), framing=framing).double()
    matrix = link.sample(2, 10, torch.Generator().manual_seed(0)).observation.matrix
    assert isinstance(NormalEquations(matrix)._system, SparseBlocks)
    _, (mean, variance, d_taps, *others) = solution_and_slopes(matrix, noise=0.01)
    monkeypatch.setattr(banded, "SHORTEST_SPARSE_REACH", math.inf)
    _, expected = solution_and_slopes(matrix, noise=0.01)
    torch.testing.assert_close((mean, variance, *others), (*expected[:2], *expected[3:]))
    # The taps outside the window are zero whatever learns.
    is_used = matrix.taps != 0
    torch.testing.assert_close(d_taps[is_used], expected[2][is_used])


def test_peaks_are_taken_with_their_footprints():
    generator = torch.Generator().manual_seed(0)
    table, by_row, by_column = (
        torch.randn(shape, dtype=torch.complex64, generator=generator) for shape in [(2, 4, 5), (2, 4, 4), (5, 5)]
    )
    rows, columns, powers = strongest_peaks(table, by_row, by_column, count=3)
    for frame in range(2):
        left = table[frame]
        for row, column, power in zip(rows[frame], columns[frame], powers[frame], strict=True):
            assert left.abs().argmax() == 5 * row + column
            torch.testing.assert_close(power, left.abs().max() ** 2)
            left = left - left[row, column] * torch.outer(by_row[frame, row], by_column[column])


def test_one_band_serves_many_vectors_and_sums_their_slopes():
    matrix = random_band("ring", 1, 6)[0]
    taps = matrix.taps.clone().requires_grad_()
    vectors = torch.randn(2, 3, 6, dtype=taps.dtype, generator=torch.Generator().manual_seed(0), requires_grad=True)
    each_its_own = matrix.with_taps(taps.expand(2, 3, -1, -1, -1))
    torch.testing.assert_close(matrix @ vectors, each_its_own @ vectors)
    assert torch.autograd.gradcheck(lambda taps, x: matrix.with_taps(taps) @ x, (taps, vectors), fast_mode=True)


def test_the_excess_is_what_lies_beyond_the_circle():
    values = torch.tensor([[0, 0.3j, 3 + 4j], [-2, 1, -1.5j]])
    expected = torch.tensor([[0, 0, 2.4 + 3.2j], [-1, 0, -0.5j]])
    torch.testing.assert_close(excess(values, 1.0), expected)
    torch.testing.assert_close(excess(values.requires_grad_(), 1.0), expected)


def test_a_long_stream_has_its_peaks_cut_in_segments_as_it_would_whole(monkeypatch):
    generator = torch.Generator().manual_seed(0)
    stream = signal.Signal(torch.randn(30, 300, dtype=torch.complex64, generator=generator), 1, signal.Joins.STREAM)
    stream = stream.with_samples(0.6 * stream.samples)
    finer = stream.at_rate(4)
    found = finer.through_fft(otsm.ClipAndFilter()).samples - finer.samples
    monkeypatch.setattr(signal, "_SEGMENT", math.inf)
    expected = finer.through_fft(otsm.ClipAndFilter()).samples - finer.samples
    assert 0 < (found - expected).norm() < 0.02 * expected.norm()

    spectrum = torch.fft.fft(found.flatten() * torch.hann_window(found.numel())).abs().square()
    is_outside = finer.frequencies(found.numel()).abs() > 0.625
    assert spectrum[is_outside].sum() < 1e-6 * spectrum.sum()


@pytest.mark.parametrize(("size", "kept"), [((32, 32), True), ((64, 32), False)])
def test_older_counts_of_a_long_frame_are_not_added_to(size, kept):
    assert still_hold(2, otsm.Link(*size), otsm.LMMSE()) == kept


@pytest.mark.parametrize("window", [otsm.RootRaisedCosine(), otsm.Hann()])
def test_every_antenna_counts_towards_a_sampled_links_limit(window):
    link = otsm.Link(128, 128, window=window, sampler=otsm.Sampler(2))
    with pytest.raises(otsm.SettingError, match="fewer receive_antennas"):
        link.replace(receive_antennas=64)


def test_the_bound_takes_a_long_frame_in_pieces_and_refuses_a_longer_one(monkeypatch):
    frames = otsm.Link(8, 8, window=otsm.Overlapped(4)).sample(2, 10, torch.Generator())
    monkeypatch.setattr("otsm_torch.waveform.spreading._VALUES_AT_ONCE", 3 * 64)
    dense = frames.observation.dense().abs().square().sum(1)
    assert torch.allclose(symbol_energy(frames.observation).flatten(1), dense, atol=1e-5)
    with pytest.raises(otsm.SettingError, match="use a shorter frame"):
        otsm.simulate(otsm.Link(sequency_bins=8192), otsm.MatchedFilterBound(), 10)
