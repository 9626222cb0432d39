"""A filter's tuned rival, a run's own band, the occupied bandwidth, and a filter's taps."""

import itertools
import math
import re

import numpy as np
import pytest
import torch
from helpers import ROOT, SMALL, read_csv, small_link
from scipy.io import loadmat
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import otsm_torch as otsm
from otsm_torch.report.curves import Mark, Series, series_of
from otsm_torch.report.plots import bandwidth_figure
from otsm_torch.runs.values import read_yaml
from otsm_torch.studies.rivals import FAMILIES
from otsm_torch.theory.filter_design import SNRS_DB, Shape, best_shapes
from otsm_torch.theory.limits import Limit

ROUGH = "--target_ber 0.1 --min_errors 5"
NARROW = "--link.window LearnedFilter(12,-30,-0.2) --link.waveform.scramble true --link.sampler Sampler(2)"


def link_of(span, shape):
    return otsm.Link(window=otsm.RootRaisedCosine(span, **shape._asdict()))


def share_beyond_db(taps, oversampling, edge):
    density = np.abs(np.fft.fft(taps, 2**17)) ** 2
    is_outside = np.abs(np.fft.fftfreq(2**17, 1 / oversampling)) > edge
    return 10 * np.log10(density[is_outside].sum() / density.sum())


@pytest.mark.parametrize(
    "limit",
    [Limit(-58.2), Limit(-40, excess_bandwidth=-0.5), Limit(None, 45, None, -0.1), Limit.of(None, None, "its-g5")],
    ids=str,
)
def test_a_designed_filter_just_meets_its_limit(limit):
    for shape in set(best_shapes(12, limit)):
        assert -0.02 <= limit.margin_db(link_of(12, shape)) < 0.1


def test_no_filter_of_a_coarse_search_has_less_error_than_the_designed_one():
    def error(pulse):
        density = np.abs(np.fft.fft(pulse.taps(8).numpy() / 8, 8 * 256)) ** 2
        fading = np.random.default_rng(0).exponential(size=(2, 1000, 1))
        gain = fading[0] * density[:128] + fading[1] * density[256:128:-1]
        return np.mean(1 / (1 + 10 ** (SNRS_DB[0] / 10) * gain))

    grid = itertools.product((0, 0.1, 0.3), (3, 4, 5, 6, 7), np.arange(1, 1.5, 0.02))
    pulses = [otsm.RootRaisedCosine(8, roll_off, taper, stretch=stretch) for roll_off, taper, stretch in grid]
    clean = [pulse for pulse in pulses if share_beyond_db(pulse.taps(8).numpy(), 8, 0.625) <= -58.2]
    assert error(link_of(8, best_shapes(8, Limit(-58.2))[0]).window) <= min(map(error, clean))


def test_a_span_that_is_too_short_has_no_rival():
    link = otsm.Link(window=otsm.RootRaisedCosine(2), sampler=otsm.Sampler(2))
    assert FAMILIES[-1].ladders(link, Limit(-90))[0].gentlest(lambda pulse: True) is None


@pytest.mark.filterwarnings("ignore:.*has not been trained")
def test_compare_tunes_a_filter_of_the_same_span_on_the_same_band(otsm_command, few_draws):
    printed = otsm_command(f"compare {SMALL} {NARROW} --link.framing Framing --max_oobe_db -29 {ROUGH} --out c")
    assert "an OOBE of -29 dB at an excess bandwidth of -0.2" in printed
    rows = read_csv("c/tradeoff.csv")
    rival = next(row for row in rows if row["window"].startswith("RootRaisedCosine"))
    own = next(row for row in rows if row["role"] == "subject")
    assert "span=12" in rival["tuned_settings"] and rival["spectral_efficiency"] == own["spectral_efficiency"]
    assert float(rival["oobe_db"]) == pytest.approx(-29, abs=0.05) and rival["meets_limit"] == "1"
    assert float(rival["bandwidth_efficiency"]) == pytest.approx(float(own["spectral_efficiency"]) / 0.8, rel=1e-3)
    assert {row["excess_bandwidth"] for row in rows + read_csv("c/spectrum.csv")} == {"-0.2"}


@pytest.mark.filterwarnings("ignore:.*has not been trained")
def test_spectrum_takes_a_filters_own_band_and_exports_taps_that_read_back(otsm_command):
    assert "excess bandwidth of -0.2" in otsm_command(f"spectrum {SMALL} {NARROW} --out s")
    (row,) = read_csv("s/spectrum.csv")
    time, taps = np.loadtxt("s/taps.csv", delimiter=",", skiprows=1).T
    assert np.array_equal(time, np.linspace(-6, 6, 193))
    assert np.allclose(loadmat("s/window.mat")["taps"].ravel(), taps)
    assert np.allclose(np.load("s/window.npz")["taps"], taps)
    assert share_beyond_db(taps, 16, 0.4) == pytest.approx(float(row["oobe_db"]), abs=0.2)
    assert share_beyond_db(taps, 16, float(row["occupied_bandwidth"]) / 2) == pytest.approx(-30, abs=0.2)
    for name in ("taps.csv", "window.mat", "window.npz"):
        assert torch.allclose(otsm.SampledFilter(f"s/{name}").taps(16), torch.from_numpy(taps), atol=1e-4)


@pytest.mark.parametrize(
    ("flags", "limit"),
    [
        ("--training.min_aclr_db 12 --training.excess_bandwidth 0", "an ACLR of 12 dB at an excess bandwidth of 0"),
        ("--training.mask mask.csv", "the mask mask.csv"),
    ],
)
def test_a_stored_run_keeps_its_training_limit(otsm_command, few_draws, tmp_path, flags, limit):
    (tmp_path / "mask.csv").write_text("Offset (bandwidths),Level (dB)\n0.5,0\n0.8,-10\n")
    brief = "--detector LMMSE --training.snr_db 12 --trainer.max_steps 1 --trainer.limit_val_batches 0 --compare false"
    otsm_command(f"train {SMALL} --link.window.max_oobe_db -25 {flags} {brief} --out run")
    (tmp_path / "mask.csv").unlink()
    assert str(otsm.runs.trained.StoredRun("run").limit()) == limit


def test_bandwidth_efficiency_counts_every_overhead_and_curves_join_cases(few_draws):
    link = otsm.Link(window=otsm.RootRaisedCosine(16), channel=otsm.AWGN(), framing=otsm.Framing(64))
    cases = {
        "Plain": {"curve": "Filter"},
        "Coded": {"curve": "Filter", "link.code": "LDPC(512)"},
        "Dirty": {"link.window": "Rectangular"},
    }
    options = {"cases": cases, "target_ber": 0.1, "min_errors": 2, "x": "bandwidth_efficiency"}
    with pytest.raises(otsm.SettingError, match="give max_oobe_db"):
        otsm.sweep(link, **options)
    plain, coded, dirty = rows = otsm.sweep(link, max_oobe_db=-40, **options)
    assert share_beyond_db(link.window.taps(16).numpy(), 16, plain["occupied_bandwidth"] / 2) == pytest.approx(
        -40, abs=0.3
    )
    assert plain["bandwidth_efficiency"] == pytest.approx(512 / 320 / plain["occupied_bandwidth"])
    assert coded["bandwidth_efficiency"] == pytest.approx(plain["bandwidth_efficiency"] / 2, rel=0.01)
    assert (dirty["occupied_bandwidth"], dirty["bandwidth_efficiency"]) == (math.inf, 0)
    curves = series_of(rows, "bandwidth_efficiency", "snr")
    assert [(curve.label, len(curve.marks)) for curve in curves] == [("Filter", 2), ("Dirty", 1)]


def test_the_figure_names_each_curve_beside_it_and_no_name_covers_another():
    curves = [Series({"name": f"Design ${number}"}, [Mark(2 + number / 50, 13 + number / 9)]) for number in range(3)]
    curves += [Series({"name": "Far"}, [Mark(1, 10), Mark(4, 30)]), Series({"name": "Floor"}, [Mark(3, math.nan)])]
    figure = bandwidth_figure(curves, "", "screen", "BER 0.001")
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) == 5 and not any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))
    assert [text.get_text() for text in figure.legends[0].texts] == ["Floor (not reached)"]


def test_beside_a_network_both_parts_learn_and_every_loss_is_logged(tmp_path):
    link = small_link(window=otsm.LearnedWindow(-20))
    network = otsm.UnfoldedEP(2, 4)
    training = otsm.Training(snr_db=15, batch_size=4, off_grid=True)
    otsm.train(link, network, training, out=tmp_path, max_steps=10, limit_val_batches=0, log_every_n_steps=1)
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    losses = {name: [event.value for event in events.Scalars(f"loss/{name}")] for name in ("off_grid", "detector")}
    assert (len(set(losses["off_grid"])), len(set(losses["detector"]))) == (3, 8) and link.window.weights.any()


@pytest.mark.parametrize("study", ["bandwidth", "bandwidth_coded"])
def test_the_studies_classical_filters_are_tuned_ones(study):
    cases = read_yaml(ROOT / f"configs/studies/{study}.yaml")["cases"]
    pulses = {case["link.window"] for case in cases.values() if "stretch" in case.get("link.window", "")}
    assert pulses
    for pulse in pulses:
        span, *shape = map(float, re.findall(r"[\d.]+", pulse))
        excess = round(otsm.occupied_bandwidth(link_of(int(span), Shape(*shape)), -58.2) - 1, 2)
        assert Shape(*shape) in best_shapes(int(span), Limit(-58.2, excess_bandwidth=excess))
