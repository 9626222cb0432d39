"""Sweeps, and the figures that are drawn from results."""

import re
import warnings

import numpy as np
import pandas
import pytest
import torch
from helpers import ROOT, SMALL, read_csv, small_link
from matplotlib.figure import Figure
from matplotlib.image import imread
from scipy.stats import binomtest

import otsm_torch as otsm
from otsm_torch.report.page import Page
from otsm_torch.simulation.trial import Trial

LINE = (
    "sweep --link.delay_bins 8 --link.sequency_bins 4 --link.channel TDL --vary link.channel.speed_kmh=30,500 "
    "--vary detector=LMMSE,EP(3,0.7) --snr_db 5 15 --min_errors 1500 --seed 4 --out"
)
STORED = ROOT / "tests/stored/format_1/simulate"


def legend(axes):
    return [each.get_text() for each in (axes.get_legend() or axes.figure.legends[0]).get_texts()]


def test_a_row_equals_simulate_also_after_a_stop(otsm_command, monkeypatch, tmp_path):
    run, calls = Trial.__call__, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 7:
            raise KeyboardInterrupt
        return run(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Trial, "__call__", interrupted)
        otsm_command(LINE, "run", code=130)
    assert 0 < len(read_csv("run/ber.csv")) < 8
    otsm_command(LINE, "run")
    rows = read_csv("run/ber.csv")
    assert list(rows[0])[12:17] == ["spectral_efficiency", "fer", "fer_low", "fer_high", "throughput"]
    expected = [
        (str(speed), name, str(point.bit_errors), str(point.frames))
        for speed in (30, 500)
        for name, detector in {"LMMSE": otsm.LMMSE(), "EP(3,0.7)": otsm.EP(3, 0.7)}.items()
        for point in otsm.simulate(
            otsm.Link(8, 4, channel=otsm.TDL(speed_kmh=speed)), detector, [5, 15], min_errors=1500, seed=4
        )
    ]
    assert [
        (row["link.channel.speed_kmh"], row["detector"], row["bit_errors"], row["frames"]) for row in rows
    ] == expected
    assert all((tmp_path / f"run/ber.{suffix}").exists() for suffix in ("pdf", "png", "svg", "dat"))

    monkeypatch.setattr(Trial, "__call__", None)  # Its own config repeats it, and nothing is counted again.
    otsm_command("sweep run/config.yaml --out run --x link.channel.speed_kmh")
    assert read_csv("run/ber.csv") == rows and otsm.plot("run").get_xlabel() == "Speed (km/h)"


def test_a_target_gives_the_snr_needed_against_a_setting():
    link = small_link(phase_known=False)
    rows = otsm.sweep(link, vary={"link.phase_noise_deg2": np.array([1.0, 20])}, target_ber=0.02, min_errors=50)
    assert (
        rows[1]["snr_db"]
        == otsm.required_snr(link.replace(phase_noise_deg2=20), otsm.LMMSE(), 0.02, min_errors=50).snr_db
    )
    axes = otsm.plot(rows)
    assert list(axes.lines[0].get_ydata()) == [row["snr_db"] for row in rows] and "BER 0.02" in axes.get_ylabel()
    (row,) = otsm.sweep(otsm.Link(2, 1, "bpsk", channel=otsm.AWGN()), target_fer=1 - (1 - 0.0125) ** 2, min_errors=2000)
    assert row["snr_db"] == pytest.approx(4, abs=0.1)


@pytest.mark.filterwarnings("ignore:.*trained with modulation qpsk")
def test_runs_cases_and_training_can_be_varied(otsm_command):
    rows = otsm.sweep(otsm.Link(modulation="16qam"), snr_db=15, vary={"run": ["default"]}, max_frames=32)
    link, network = otsm.load_run("default")
    assert (
        rows[0]["bit_errors"]
        == otsm.simulate(link.replace(modulation="16qam"), network, 15, max_frames=32)[0].bit_errors
    )
    window = otsm.LearnedWindow(-16)
    options = {
        "cases": {
            "Mine": {"link": {"window": window}},
            "Theirs": {"link.window": "Kaiser", "link.window.max_oobe_db": -16},
        }
    }
    before, after = (otsm.sweep(small_link(), snr_db=15, train_steps=steps, **options) for steps in (0, 6))
    assert before[1] == after[1] and before[0]["ber"] != after[0]["ber"] and not window.weights.any()
    assert legend(otsm.plot(after)) == ["Mine", "Theirs"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary seed=0:100 --vary link.phase_noise_deg2=1:100", "10,100 cases"),
        ("--vary link.sequency_bins=8,12", "in the case link.sequency_bins=12: sequency_bins must be a power"),
        ("--vary detector=LMMSE,ML", "in the case detector=ML"),
        ("--vary link.channel.speed_kmh=3,4", "give --link.channel TDL"),
        ("--vary link.windw=Hann", "try link.window"),
        ("--vary detector", "detector=LMMSE,EP"),
        ("--vary detector=EP,EP", "twice"),
        ("--vary snr_db=1,2", "takes a list by itself"),
        ("--vary detector=EP --x speed", "x must be a setting that is varied"),
        ("--target_ber 1e-3 --snr_db 3", "not two"),
        ("--style iee", "try ieee"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_starts(otsm_command, tmp_path, flags, message):
    assert message in otsm_command(f"sweep {flags}", code=2) and not list(tmp_path.iterdir())


def test_fer_and_throughput_follow_their_definitions():
    curve = otsm.simulate(small_link(waveform=otsm.OTSM(1)), otsm.LMMSE(), [10, 150], max_frames=300)
    exact = binomtest(curve[0].frame_errors, 300).proportion_ci()
    assert (curve[0].fer_low, curve[0].fer_high) == pytest.approx(tuple(exact))
    assert curve[0].throughput == pytest.approx(1.5 * (1 - curve[0].frame_errors / 300))
    assert curve[1].fer_high == pytest.approx(1 - 0.025 ** (1 / 300))
    assert (
        pandas.DataFrame(curve)["fer"].tolist() == [each.fer for each in curve]
        and "<th>fer</th>" in curve._repr_html_()
    )


def test_curves_differ_without_colour_and_a_limit_is_not_joined():
    rows = otsm.sweep(
        small_link(channel=otsm.AWGN()),
        snr_db=[0, 6, 40],
        max_frames=500,
        vary={"link.window": ["Kaiser(4.2)", "Hamming"], "detector": ["LMMSE", "EP"]},
    )
    axes = otsm.plot(pandas.DataFrame(rows), ax=Figure().subplots())
    assert legend(axes) == [
        "Kaiser, β = 4.2, LMMSE",
        "Kaiser, β = 4.2, EP",
        "Hamming, LMMSE",
        "Hamming, EP",
        "no errors: upper limit",
    ]
    assert len({(line.get_marker(), line.get_linestyle()) for line in axes.lines[:4]}) == 4
    assert all(np.isnan(line.get_ydata()).tolist() == [False, False, True] for line in axes.lines[:4])


@pytest.mark.renders
def test_old_new_and_published_curves_merge_into_a_papers_figure(otsm_command, tmp_path):
    otsm_command(f"simulate {SMALL} --snr_db 4 8 --out new")
    (tmp_path / "theirs.csv").write_text("SNR;BER\n4;0,1\n8;1e-2\n")
    otsm_command(
        "plot new theirs.csv",
        STORED,
        *["--labels", "Mine", "Theirs", "Old", "--style", "ieee", "--xlim", "-1", "9", "--out", "figures"],
    )
    pdf = (tmp_path / "figures/figure.pdf").read_bytes()
    assert b"/Type3" not in pdf and b"/FontFile2" in pdf and re.search(rb"MediaBox \[ 0 0 252 ", pdf)
    assert imread(tmp_path / "figures/figure.png").shape[1] == 3.5 * 300
    table = np.genfromtxt(tmp_path / "figures/figure.dat", skip_header=3, names=True)
    assert table["y2"].tolist() == [0.1, 0.01] and table["y3"][0] == pytest.approx(
        float(read_csv(STORED / "ber.csv")[0]["ber"])
    )
    (old,) = read_csv(STORED / "ber.csv")
    assert otsm.plot(STORED, y="fer").lines[0].get_ydata()[0] == int(old["frame_errors"]) / int(old["frames"])
    assert "each of the 2 curves" in otsm_command("plot new theirs.csv --labels One", code=2)
    assert "ends in" in otsm_command("plot new --out figure.jpg", code=2)


@pytest.mark.parametrize(("y", "words"), [("fer", "Frame error ratio"), ("channel_nmse_db", "Channel NMSE (dB)")])
def test_plot_draws_what_the_sweep_drew(otsm_command, y, words):
    printed = otsm_command(f"sweep --link.pilots SuperimposedPilots --snr_db 5 20 --max_frames 8 --y {y} --out run")
    axes = otsm.plot("run")
    assert axes.get_ylabel() == words and ("FER [" in printed) == (y == "fer")
    assert list(axes.lines[0].get_ydata()) == pytest.approx([float(row[y]) for row in read_csv("run/ber.csv")])
    assert "give link.pilots" in otsm_command("sweep --y channel_nmse_db", code=2)


def test_points_without_lines_differ_by_their_markers():
    vary = {"detector": ["LMMSE", "EP"], "link.window": ["Kaiser(1)", "Kaiser(2)", "Kaiser(3)"]}
    axes = otsm.plot(otsm.sweep(small_link(), snr_db=[5], max_frames=64, vary=vary))
    assert len({line.get_marker() for line in axes.lines[:6]}) == 6


@pytest.mark.renders
def test_labels_stay_text(tmp_path):
    labels = ["$a_b$ 5% $", "_first", "<b>bold", "=1+1"]
    rows = otsm.sweep(small_link(), snr_db=5, cases={each: {} for each in labels}, out=tmp_path)
    assert [row["case"] for row in read_csv(tmp_path / "ber.csv")] == [*labels[:3], "'=1+1"]
    axes = otsm.plot(tmp_path, title="$\\nosuch$", out=tmp_path / "again.png")
    assert [each.replace("\\$", "$").strip() for each in legend(axes)] == labels
    page = Page(tmp_path, labels[2], labels[2])
    page.table(rows)
    page.finish(labels[2])
    assert "<b>" not in (tmp_path / "report.html").read_text(encoding="utf-8") + rows._repr_html_()


def test_hints_lead_somewhere(otsm_command):
    assert otsm.__version__ in otsm_command("--version")
    assert "training.window_learning_rate" in otsm_command("train --lr 0.1", code=2)
    assert "trainer.accelerator" in otsm_command("train --device cuda", code=2)
    assert "4 bit/s/Hz" in otsm_command("simulate --link.modulation QAM16 --snr_db 0")
    printed = otsm_command(
        "train --epochs 1 --trainer.limit_train_batches 1 --trainer.limit_val_batches 0 "
        "--training.snr_db 9 --compare false"
    )
    assert "Trained" in printed and "Report" not in printed


class Scaled(torch.nn.Module):
    """It keeps its argument where no setting shows it."""

    def __init__(self, sign):
        super().__init__()
        self.scale = lambda llr: sign * llr

    def forward(self, observation, prior=None):
        return self.scale(otsm.LMMSE()(observation, prior))


def test_counts_go_by_settings_and_never_by_names(tmp_path, monkeypatch, few_draws):
    def errors(**cases):
        rows = otsm.sweep(small_link(), snr_db=8, cases=cases, max_frames=64, out=tmp_path)
        return [row["bit_errors"] for row in rows]

    (few,), (many,) = errors(Mine={"detector": otsm.EP()}), errors(Mine={"detector": otsm.EP(1)})
    right, wrong = errors(Right={"detector": Scaled(1)}, Wrong={"detector": Scaled(-1)})
    assert few < many == right == 64 * 32 - wrong
    monkeypatch.setattr(Trial, "__call__", None)
    assert errors(Renamed={"detector": "EP(iterations=1)"}, Again={"detector": "ep"}) == [many, few]


def warnings_of(action):
    with warnings.catch_warnings(record=True, action="always") as caught:
        action()
    return " ".join(str(each.message) for each in caught)


class Weighted(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.weight = torch.nn.Parameter(1 + torch.rand(()))

    def forward(self, observation, prior=None):
        return self.weight * otsm.LMMSE()(observation, prior)


def test_every_untrained_part_is_called_so_and_no_other(otsm_command):
    def untrained(*parts, **options):
        said = warnings_of(lambda: otsm.sweep(*parts, snr_db=10, max_frames=4, **options))
        return set(re.findall(r"(\w+) has not been trained", said))

    link, network = otsm.load_run("default")
    assert untrained(link, network, vary={"link.phase_noise_deg2": [0, 1]}) == set()
    assert untrained(vary={"detector": [Weighted(), network, "UnfoldedEP(2)"]}) == {"UnfoldedEP"}
    assert untrained(link.replace(window=otsm.LearnedWindow()), otsm.UnfoldedEP()) == {"LearnedWindow", "UnfoldedEP"}
    assert untrained(cases={"Mine": {"run": "default", "detector": "test_sweep.Weighted"}}) == {"Weighted"}
    otsm_command("sweep --run default --vary detector=UnfoldedEP,ConvolutionalDetector --snr_db 10 --max_frames 4")
    assert re.findall(r"(\w+) has not been trained", otsm_command.stderr) == ["ConvolutionalDetector"]
    rivals = {"Network": {"detector": "UnfoldedEP"}}
    said = warnings_of(lambda: otsm.compare(small_link(), rivals=rivals, target_ber=0.2, min_errors=1))
    assert "UnfoldedEP has not been trained" in said


def test_a_case_that_names_a_run_says_what_it_does_not_take_from_it():
    def replaced(*parts, **changes):
        cases = {"Mine": {}, "Theirs": {"run": "default"} | changes}
        said = warnings_of(lambda: otsm.sweep(*parts, snr_db=10, cases=cases, max_frames=4))
        return re.findall(r"takes the place of the run's (\w+)", said)

    assert replaced(otsm.Link(window=otsm.Hann()), otsm.EP()) == ["LearnedWindow", "UnfoldedEP"]
    assert replaced(otsm.Link(phase_noise_deg2=0)) == replaced(otsm.Link(), otsm.EP(), detector="EP") == []


@pytest.mark.parametrize(
    ("command", "settings"),
    [
        ("sweep", "cases: {Mine: {link.window: SampledWindow('taper.txt')}}"),
        ("sweep", "cases: {Mine: {link: {window: {class_path: SampledWindow, init_args: {path: taper.txt}}}}}"),
        ("sweep", "vary: {link.window: [Hann, SampledWindow(path='taper.txt')]}"),
        ("sweep", "vary: {link.window: [SampledWindow], link.window.path: [taper.txt]}"),
        ("compare", "rivals: {Mine: {link.window: [SampledWindow('taper.txt')]}}\ntarget_ber: 0.1"),
    ],
)
def test_a_folder_keeps_the_files_that_its_cases_read(
    otsm_command, tmp_path, monkeypatch, few_draws, command, settings
):
    (tmp_path / "study.yaml").write_text(settings)
    tables = []
    for edge in (0.3, 0.8):
        np.savetxt("taper.txt", [edge, *[1] * 6, edge])
        otsm_command(f"{command} --config study.yaml {SMALL} --min_errors 5 --out run")
        tables.append(read_csv("run/ber.csv"))
    assert tables[0] != tables[1]

    (tmp_path / "taper.txt").unlink()
    (tmp_path / "run").rename("moved")
    monkeypatch.setattr(Trial, "__call__", None)
    otsm_command(f"{command} --config moved/config.yaml --out moved")
    assert read_csv("moved/ber.csv") == tables[1]


def test_the_file_of_an_object_in_a_case_is_kept_too(tmp_path):
    np.savetxt(tmp_path / "taper.txt", [0.5, 1, 1, 0.5])
    vary = {"link.window": [otsm.SampledWindow(tmp_path / "taper.txt")]}
    otsm.sweep(small_link(), snr_db=5, vary=vary, max_frames=4, out=tmp_path / "run")
    (copy,) = (tmp_path / "run/inputs").iterdir()
    assert f"inputs/{copy.name}" in (tmp_path / "run/config.yaml").read_text()
