"""The figures of the README's Results hold. Each guard fails if its link loses or gains 1 dB."""

import pytest
import torch
from helpers import ROOT, measure

import otsm_torch as otsm
from otsm_torch.theory.filter_design import best_shapes
from otsm_torch.theory.limits import Limit

RESULTS = (ROOT / "README.md").read_text(encoding="utf-8").partition("## Results")[2]
SEED = 77  # No report used these draws.
ON_GRID = {}
OFF_GRID = {"channel": otsm.RandomPaths(fractional_delays=True), "sampler": otsm.Sampler(2)}
STREAM = {"delay_bins": 32, "framing": otsm.Framing()}


def check_snr_needed(link, detector, snr_db, frames, factor):
    """At the README's SNR, the BER is within `factor` of 1e-3. A dB changes it by more than that."""
    assert f"{snr_db} " in RESULTS
    assert 1e-3 / factor < measure(link, detector, snr_db, frames, seed=SEED).ber < 1e-3 * factor


@pytest.mark.parametrize(
    ("is_learned", "settings", "snr_db", "frames", "factor"),
    [
        (True, ON_GRID, 35.7, 8192, 1.07),
        (False, ON_GRID, 37.9, 8192, 1.07),
        (True, OFF_GRID, 24.9, 1024, 1.25),
        (False, OFF_GRID, 27.4, 1024, 1.25),
    ],
)
@torch.no_grad()
def test_a_window_of_one_slot(is_learned, settings, snr_db, frames, factor):
    link = otsm.load_run("default")[0].replace(**settings)
    if not is_learned:
        link = link.replace(window=otsm.Kaiser(max_oobe_db=-37.3))
    assert otsm.oobe_db(link) == pytest.approx(-37.3, abs=0.05)
    check_snr_needed(link, otsm.LMMSE(), snr_db, frames, factor)


@pytest.mark.parametrize(("is_learned", "snr_db"), [(True, 17.1), (False, 18.3)])
@torch.no_grad()
def test_a_filter_of_8_symbols(is_learned, snr_db):
    link, _ = otsm.load_run("filter")
    if not is_learned:
        shape = best_shapes(8, Limit(-58.2))[0]
        link = link.replace(window=otsm.RootRaisedCosine(8, **shape._asdict()))
    assert otsm.oobe_db(link) == pytest.approx(-58.2, abs=0.05)
    check_snr_needed(link, otsm.LMMSE(), snr_db, frames=2048, factor=1.3)


@pytest.mark.filterwarnings("ignore:.*trained with")
@pytest.mark.parametrize(
    ("window", "detector", "efficiency", "snr_db"),
    [
        (None, None, 2.36, 13.2),
        (otsm.RootRaisedCosine(24, 0, 4.8, stretch=1.4658), otsm.EP(24, 0.8), 2.36, 13.6),
        (otsm.BartlettHann(), otsm.EP(), 1.54, 33.2),
    ],
    ids=["learned", "tuned filter", "the paper's window"],
)
def test_a_real_stream(window, detector, efficiency, snr_db):
    link, network = otsm.load_run("narrow")
    link = link.replace(window=window or link.window, **STREAM)
    assert f"{efficiency} bit/s/Hz" in RESULTS
    assert link.spectral_efficiency / otsm.occupied_bandwidth(link, -58.2) == pytest.approx(efficiency, abs=0.005)
    check_snr_needed(link, detector or network, snr_db, frames=256, factor=1.5)


def test_the_power_cost_of_run_modem():
    link, network = otsm.load_run("modem")
    assert "9.6 " in RESULTS and otsm.aclr_db(link) >= 45
    snr_db = 9.6 - otsm.amplifier_figures(link)["output_back_off_db"]
    point = measure(link, network, snr_db, 64, seed=SEED, decoder=otsm.Decoder(12, "layered", turbo_iterations=3))
    assert 3 <= point.frame_errors <= 10  # One frame in ten is 6.4.
