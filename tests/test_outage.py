"""The outage, beside closed forms and dense determinants."""

import math
import tracemalloc

import pytest
import torch
from helpers import SMALL, read_csv, seeded, small_link
from scipy.stats import gamma

import otsm_torch as otsm
from otsm_torch.kernels import banded
from otsm_torch.theory.outage import carried_bits


@pytest.mark.parametrize("antennas", [1, 2])
def test_one_rayleigh_path_has_its_closed_form(antennas):
    link = small_link(channel=otsm.RandomPaths(1, 0, 1.5), code=otsm.LDPC(32), receive_antennas=antennas)
    least_gain = 2**link.spectral_efficiency - 1
    expected = [gamma.cdf(least_gain / 10 ** (snr_db / 10), antennas) for snr_db in (0, 5, 10)]
    for share, truth in zip(otsm.outage(link, [0, 5, 10], frames=20_000), expected, strict=True):
        assert share == pytest.approx(truth, abs=3.5 * math.sqrt(truth * (1 - truth) / 20_000))


LINKS = {
    "plain": {},
    "zero padding": {"waveform": otsm.OTFS(zero_padding=3)},
    "comb pilots": {"waveform": otsm.OFDM(3), "pilots": otsm.CombPilots(4)},
    "embedded pilot": {"delay_bins": 16, "pilots": otsm.EmbeddedPilot()},
    "stream": {"window": otsm.RootRaisedCosine(4), "sampler": otsm.Sampler(2), "framing": otsm.Framing()},
    "antennas": {"receive_antennas": 2, "window": otsm.Hann()},
    "sparse band": {"delay_bins": 128, "window": otsm.Overlapped(8)},
}


@pytest.mark.parametrize("name", LINKS)
def test_the_banded_determinant_is_the_dense_one(name):
    link = small_link(**{"delay_bins": 8} | LINKS[name]).with_known_channel()
    observation = link.sample(3, torch.tensor([0.0, 10, 40]), seeded()).observation
    columns = observation.double().dense() / observation.thermal_variance.double().sqrt()[:, None, None]
    expected = torch.linalg.svdvals(columns).square().log1p().sum(1) / math.log(2)
    torch.testing.assert_close(carried_bits(observation), expected, rtol=1e-5, atol=0)
    assert (banded._as_sparse_blocks(observation.matrix) is not None) == (name == "sparse band")


def test_hardware_is_left_out():
    link = small_link(code=otsm.LDPC(32), pilots=otsm.SuperimposedPilots())
    assert otsm.outage(link.replace(amplifier=otsm.Rapp(0)), 5, frames=300) == otsm.outage(link, 5, frames=300) > 0


def test_a_large_frame_needs_no_dense_matrix():
    link = otsm.Link(512, 128, channel=otsm.FixedPaths([0, 5], [0, 1.5]))
    assert otsm.outage(link, [-10, 40], frames=1).tolist() == [1, 0]
    tracemalloc.start()  # It sees the kernel's factors.
    otsm.outage(link, 10, frames=1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2000 * 512 * 128


def test_the_command_writes_it_and_a_coded_figure_draws_it(otsm_command, few_draws, tmp_path):
    coded = f"{SMALL} --link.code LDPC(64) --snr_db 0 4 40"
    assert "(none)" in otsm_command(f"bound {coded} --max_frames 200 --out limit")
    shares = [float(row["outage"]) for row in read_csv("limit/outage.csv")]
    link, _ = otsm.load_run("limit")
    assert shares == otsm.outage(link, [0, 4, 40], frames=200).tolist()
    otsm_command(f"simulate {coded} --max_frames 200 --out coded")
    measured, limit = otsm.plot([tmp_path / "coded", tmp_path / "limit"], y="fer").lines[:2]
    assert "outage limit" in limit.get_label() and list(limit.get_ydata()[:2]) == shares[:2]
    assert all(limit.get_ydata()[:2] < measured.get_ydata()[:2])
    otsm_command(f"bound {SMALL} --link.code LDPC(128) --max_frames 5")
    assert "outlasts a frame" in otsm_command.stderr
