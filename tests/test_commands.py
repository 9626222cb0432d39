"""The commands as users type them."""

import json
import shutil

import numpy as np
import pytest
import torch
import yaml
from helpers import ROOT, SMALL, read_csv
from scipy.io import loadmat
from torch.utils.data import DataLoader

import otsm_torch as otsm
from otsm_torch.datasets import FrameFile
from otsm_torch.runs.trained import FORMAT_VERSION
from otsm_torch.simulation.trial import Trial
from otsm_torch.studies import paper

BER_COLUMNS = "window detector snr_db ebn0_db ber ber_low ber_high bit_errors bits frame_errors frames"


def test_simulate_writes_the_librarys_curve_and_its_config_repeats_it(otsm_command, tmp_path):
    printed = otsm_command("simulate --link.window hanning --detector EP(3) --snr_db 10 90 --max_frames 2e2 --seed 3")
    (folder,) = (tmp_path / "runs").iterdir()
    rows = read_csv(folder / "ber.csv")
    assert list(rows[0])[:11] == BER_COLUMNS.split() and "no errors" in printed and str(folder.name) in printed
    points = otsm.simulate(otsm.Link(window=otsm.Hann()), otsm.EP(3), [10, 90], max_frames=200, seed=3)
    assert [int(row["bit_errors"]) for row in rows] == [point.bit_errors for point in points]
    assert json.loads((folder / "run.json").read_text())["format_version"] == FORMAT_VERSION
    otsm_command("simulate --config", folder / "config.yaml")
    assert [read_csv(each / "ber.csv") for each in (tmp_path / "runs").iterdir()] == [rows, rows]


def test_a_sweep_goes_on_after_ctrl_c_extends_and_refuses_other_settings(otsm_command, monkeypatch, capsys):
    line, run, calls = "simulate --snr_db 18 --min_errors 400 --out", Trial.__call__, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return run(*arguments)

    otsm_command(line, "unbroken")
    with monkeypatch.context() as patch:
        patch.setattr(Trial, "__call__", interrupted)
        otsm_command(line, "broken", code=130)
    assert read_csv("broken/ber.csv")[0]["frames"] == "1024"
    otsm_command(line, "broken", "--max_frames", 1100)
    otsm_command(line, "broken")
    assert read_csv("broken/ber.csv") == read_csv("unbroken/ber.csv")

    otsm_command(line, "broken", "--snr_db", 5)
    assert read_csv("broken/ber.csv")[1:] == read_csv("unbroken/ber.csv")
    assert "link.window was Rectangular, and is now Hann" in otsm_command(
        line, "broken", "--link.window", "Hann", code=2
    )
    assert "results of otsm simulate" in otsm_command("spectrum --out broken", code=2)
    assert len(read_csv("broken/ber.csv")) == 2


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("simulate --snr_db 0 --max_frames 1", ["phase noise of 0.3 deg²", "the channel and the phase", "cyclic"]),
        ("sweep --vary link.phase_known=false,true --snr_db 0 --max_frames 1", ["first value of the phase", "of 2"]),
        ("frames --count 1 --link.pilots SuperimposedPilots --link.framing Framing", ["estimates the", "guard of 7"]),
    ],
)
def test_a_command_opens_with_its_link_and_what_the_receiver_is_given(otsm_command, line, words):
    opening = " ".join(otsm_command(line).partition("\n\n")[0].split())
    assert opening.startswith("Link:") and all(word in opening for word in words), opening


def test_a_floor_is_named_though_the_points_end_before_it(otsm_command):
    otsm_command(f"simulate {SMALL} --link.gain_error_variance 0.1 --snr_db 5 --max_frames 64")
    assert "levels off" in otsm_command.stderr and "link.gain_error_variance" in otsm_command.stderr
    otsm_command(f"simulate {SMALL} --link.amplifier Rapp(30) --link.window Hann --snr_db 5 --max_frames 64")
    assert "levels off" not in otsm_command.stderr


def test_spectrum_and_bound_give_the_reference_values(otsm_command, values):
    otsm_command("spectrum --link.window bartlett-hann --out s")
    assert float(read_csv("s/spectrum.csv")[0]["oobe_db"]) == pytest.approx(-47.52, abs=0.006)
    times = [float(row["t"]) for row in read_csv("s/window.csv")]
    np.testing.assert_allclose(times, (np.arange(1024) + 0.5) / 64 - 8)
    otsm_command(
        "bound --config small --link.window Hamming --link.sampling interior --link.normalize peak --snr_db 10:10:40 "
        "--link.channel FixedPaths --link.channel.delays [0,2] --link.channel.dopplers 0.4 -1.1 --out b"
    )
    np.testing.assert_allclose(
        [float(row["ber"]) for row in read_csv("b/bound.csv")], values["union_bound"]["ber"]["hamming"], rtol=1e-5
    )
    assert "no bound" in otsm_command("bound --draws 1 --out e") and read_csv("e/bound.csv")[0]["kind"] == "estimate"


@pytest.mark.parametrize("name", ["frames.npz", "frames.mat"])
def test_exported_frames_follow_eq_11_and_load_back(otsm_command, name):
    otsm_command(f"frames {SMALL} --link.window Hamming --count 5 --snr_db 120 --detector LMMSE --out {name}")
    data = np.load(name) if name.endswith("npz") else loadmat(name, squeeze_me=True)
    walsh = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, -1, 1], [1, -1, 1, -1]]) / 2
    sent = np.kron(walsh, np.diag(data["g_tx"])) @ data["x"][4]
    paths = zip(data["gains"][4], data["delays"][4], data["dopplers"][4], strict=True)
    arrived = sum(
        gain * np.roll(sent * np.exp(2j * np.pi * beta * np.arange(32) / 32), int(delay)) for gain, delay, beta in paths
    )
    np.testing.assert_allclose(
        data["y"][4], np.kron(walsh, np.diag(data["g_rx"])) @ (np.exp(1j * data["phase"][4]) * arrived), atol=1e-4
    )
    assert set(np.unique(2 * data["bits"] - 1)) == {-1, 1}
    assert data["noise_variance"] == pytest.approx(1e-12) and ((data["llr"] < 0) == data["bits"]).all()

    link = otsm.Link(8, 4, window=otsm.Hamming(), channel=otsm.RandomPaths(3, 3))
    (draws,) = DataLoader(FrameFile(name, link), batch_size=5)
    np.testing.assert_allclose(otsm.LMMSE()(link(draws).observation), data["llr"], rtol=1e-4)
    assert "exists already" in otsm_command(f"frames --out {name}", code=2)


def test_compare_keeps_users_names_as_text(otsm_command, few_draws, tmp_path):
    shutil.copy(ROOT / "examples/my_window.py", tmp_path)
    tiny = "--link.delay_bins 4 --link.sequency_bins 2 --link.modulation bpsk --link.channel RandomPaths(2,3)"
    for name, power in {"&lt;$x": 0.3, "=1+1": 0.6}.items():  # Names that Windows allows too.
        otsm_command(f"spectrum {tiny} --link.window my_window.SinePower --link.window.power {power} --out", name)
    otsm_command("compare &lt;$x =1+1 --target_ber 0.1 --min_errors 10 --out", "&gt;y")
    page = (tmp_path / "&gt;y/report.html").read_text(encoding="utf-8")
    assert "&amp;lt;$x" in page and "&amp;gt;y" in page and "&lt;$x" not in page and "&gt;y" not in page
    rows = read_csv("&gt;y/tradeoff.csv")
    assert {"SinePower (&lt;$x)", "SinePower (=1+1)"} < {row["window"] for row in rows} and rows[2]["detector"] == "ML"
    assert read_csv("&gt;y/bound.csv")
    assert [float(row["solves"]) for row in read_csv("&gt;y/cost.csv")] == [1, 10, 0] * 2
    assert "link.delay_bins is 4" in otsm_command("compare =1+1 default", code=2)


def test_two_kaiser_windows_get_two_labels(otsm_command, few_draws):
    tiny = "--link.delay_bins 6 --link.sequency_bins 2 --link.channel RandomPaths(2,3)"
    for beta in (1, 3):
        otsm_command(f"spectrum {tiny} --link.window Kaiser({beta}) --out k{beta}")
    otsm_command("compare k1 k3 --target_ber 0.2 --min_errors 10 --out both")
    assert {row["window"] for row in read_csv("both/ber.csv") if "K" in row["window"]} == {
        "Kaiser (β = 1)",
        "Kaiser (β = 3)",
    }


def test_a_rate_may_be_a_fraction(otsm_command):
    for flags in ("--link.code LDPC(100,3/4)", "--link.code.length 100 --link.code.rate 3/4"):
        assert "1.5 bit/s/Hz" in otsm_command(f"simulate {flags} --snr_db 5 --max_frames 4")


def test_csv_text_cannot_run_as_a_formula(tmp_path):
    from otsm_torch.io.tables import write_csv

    write_csv(tmp_path / "x.csv", [{"a": "=1+1", "b": -2.5, "c": "@x", "d": None}])
    assert read_csv(tmp_path / "x.csv") == [{"a": "'=1+1", "b": "-2.5", "c": "'@x", "d": ""}]


def test_a_run_folder_keeps_the_files_that_it_read(otsm_command, few_draws, tmp_path):
    (tmp_path / "w.txt").write_text("1 2 3 4 4 3 2 1")
    otsm.LDPC(64).write_alist("c.alist")
    line = f"simulate {SMALL} --link.window SampledWindow --link.window.path w.txt --link.code.alist c.alist "
    line += "--snr_db 3 --max_frames 64 --out first"
    otsm_command(line)
    otsm_command(line)
    (tmp_path / "w.txt").write_text("1 2 3 5 5 3 2 1")
    assert "link.window.path was" in otsm_command(line, code=2)
    (tmp_path / "c.alist").unlink()
    (tmp_path / "first").rename("moved")
    otsm_command("simulate --run moved --snr_db 3 --max_frames 64 --out second")
    assert read_csv("second/ber.csv") == read_csv("moved/ber.csv")


def test_waveforms_counts_padding_and_prefixes(otsm_command):
    otsm_command("waveforms --config waveforms --modulations qpsk --max_frames 16 --out w")
    rows = {row["waveform"]: row for row in read_csv("w/ber.csv")}
    for name, efficiency in {"OTSM": 2, "OTFS": 2, "ZP-OTSM": 1.25, "ZP-OTFS": 1.25, "OFDM": 16 / 11}.items():
        assert float(rows[name]["spectral_efficiency"]) == pytest.approx(efficiency)
        assert float(rows[name]["snr_db"]) == pytest.approx(12 + 10 * np.log10(efficiency))


def test_stream_sets_the_filter_beside_the_windows(otsm_command, few_draws):
    otsm_command(f"stream {SMALL} --link.window Overlapped(8,1.6) --detector LMMSE --max_frames 64 --out s")
    *_, window, _, pulse = read_csv("s/stream.csv")
    assert pulse["window"] == "RootRaisedCosine" and float(pulse["stream_oobe_db"]) < float(window["oobe_db"]) + 1


def test_front_learns_each_limit_coded_and_uncoded(otsm_command, few_draws):
    otsm_command(
        f"front {SMALL} --link.code LDPC(128) --decoder.turbo_iterations 1 --oobe_limits_db -20 "
        "--steps 3 --target_ber 0.1 --min_errors 5 --out f"
    )
    learned = [row for row in read_csv("f/tradeoff.csv") if row["window"].startswith("Learned")]
    assert [row["coded"] for row in learned] == ["0", "0", "1", "1"] and all(
        float(row["oobe_db"]) <= -20 for row in learned
    )


@pytest.mark.renders
def test_paper_writes_its_figures_and_claims(otsm_command, monkeypatch, tmp_path):
    brief = paper.Effort(0.45, 5, 16)
    monkeypatch.setattr(paper, "SMALL_EFFORTS", (paper.Effort(0.1, 20, 4096), paper.Effort(1e-3, 20, 4096)))
    monkeypatch.setattr(paper, "CODED_EFFORTS", dict.fromkeys(paper.CODED_EFFORTS, (brief, brief)))
    monkeypatch.setattr(paper, "BOUND_DRAWS", 4)
    otsm_command("paper --full --out p")
    rows = {
        row["claim"]: row for row in read_csv("p/claims.csv") if "no receive" in row["reading"] or row["figure"] != "2"
    }
    assert list(next(iter(rows.values()))) == ["figure", "claim", "paper", "measured", "reading"]
    assert float(rows["Blackman behind Rectangular (eq. 21)"]["measured"].split()[0]) == pytest.approx(9.3, abs=1)
    assert rows["Hamming behind Rectangular (simulated ML)"]["measured"].endswith("dB at BER 1e-03")
    assert rows["Hamming behind Rectangular"]["measured"] == "BER 1e-03 is not reached"
    assert all(
        (tmp_path / f"p/figure{number}.{suffix}").exists() for number in (2, 3, 4) for suffix in ("png", "pdf", "csv")
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulat", "try simulate"),
        ("simulate --snr_dbs 3", "try snr_db"),
        ("simulate --window Hann", "try link.window"),
        ("simulate --link.windw Hann", "try link.window"),
        ("simulate --link.window Hamin", "try Hamming"),
        ("simulate --link.window Hann --link.window.beta 3", "give --link.window Kaiser"),
        ("simulate --link.window Hann --link.window.x 3", "Hann has none"),
        ("simulate --link.speed_kmh 100", "give --link.channel TDL and --link.channel.speed_kmh"),
        ("simulate --link.M 32", "try link.delay_bins"),
        ("simulate --link.channel EVA", "try TDL(profile=EVA)"),
        ("simulate --link.window mine.csv", "SampledWindow --link.window.path mine.csv"),
        ("simulate --link.channel.num_path 3", "try link.channel.num_paths"),
        ("simulate --link.modulation 16qa", "try 16qam"),
        ("simulate --link.window SampledWindow", "needs link.window.path"),
        ("simulate --link.window os.system", "must be an otsm_torch.Window"),
        ("simulate --detector nowhere.Net", "cannot import"),
        ("simulate --link.sequency_bins 12", "power of two, got 12: try 8 or 16"),
        ("simulate --link.delay_bins 1.5", "link.delay_bins must be a whole number"),
        ("simulate --link.phase_known perhaps", "true or false"),
        ("simulate --link.channel.num_paths 9", "only 7 distinct delays"),
        ("simulate --link.phase_noise_deg2 -1", "phase_noise_deg2 must be a number"),
        ("simulate --link.channel.max_doppler nan", "max_doppler must be a number"),
        ("simulate --snr_db nan", "snr_db must be numbers"),
        ("simulate --snr_db 0:20:5", "write 0:5:20"),
        ("simulate --snr_db 1000", "-100 to 150"),
        ("simulate --snr_db 3 --ebn0_db 3", "not both"),
        ("simulate --min_errors 0", "min_errors"),
        ("simulate --seed -1", "seed"),
        ("simulate --link.delay_bins 4096 --link.sequency_bins 4096", "over the limit"),
        ("simulate --link.code.length 1e9", "code.length"),
        ("simulate --link.code LDPC(20,0.9)", "4-cycles"),
        ("simulate --link.code.alist nothing.alist", "no file"),
        ("simulate --detector ML", "use LMMSE, EP"),
        ("simulate --config nothing.yaml", "no file"),
        ("simulate --run defualt", "such as default"),
        ("simulate --run default --detector.solves 2", "do not fit"),
        ("simulate --out file/inside", "cannot write"),
        ("simulate --out taken", "already holds ber.csv"),
        ("simulate 12", "no use for"),
        ("frames --out x.txt", ".npz or .mat"),
        ("frames --count 1e9", "over the limit"),
        ("bound --link.code LDPC(100) --max_frames 0", "max_frames"),
        ("spectrum --excess_bandwidth -1", "excess_bandwidth"),
        ("train --link.window.max_oobe_db -100", "lowest that can be reached is -64"),
        ("train --link.window Hann --detector EP", "anything to learn"),
        ("train --trainer.max_epoch 3", "try trainer.max_epochs"),
        ("train --trainer.limit_train_batches 0.5", "endless"),
        ("train --trainer.val_check_interval 500", "longer than an epoch"),
        ("train --trainer.precision 16-true", "bf16-mixed"),
        ("train --trainer.accelerator abacus", "accelerator"),
        ("train --training.window_learning_rate nan", "window_learning_rate"),
    ],
)
def test_a_mistake_gets_one_short_message_and_leaves_nothing(otsm_command, tmp_path, line, message):
    (tmp_path / "file").touch()
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken/ber.csv").touch()
    error = otsm_command(line, code=2)
    assert message in error and len(error.splitlines()) <= 2
    assert sorted(each.name for each in tmp_path.rglob("*")) == ["ber.csv", "file", "taken"]


@pytest.mark.parametrize(
    "spoil", [lambda data: data[:100], lambda data: data[:5000] + b"\x01\x02\x03" * 2000 + data[11000:]]
)
def test_damaged_weights_are_refused(otsm_command, tmp_path, spoil):
    file = shutil.copytree(ROOT / "configs/trained/default", tmp_path / "copy") / "weights.pt"
    file.write_bytes(spoil(file.read_bytes()))
    assert "weights.pt is damaged" in otsm_command("simulate --run copy", code=2)


def test_warnings_name_what_the_user_can_change(otsm_command, few_draws):
    otsm_command("spectrum --link.window Hann --link.sampling endpoints")
    assert otsm_command.stderr.count("floor of 0.0625") == 1
    otsm_command("spectrum --link.code LDPC(100)")
    assert "--link.code has no effect on otsm spectrum" in otsm_command.stderr
    otsm_command("spectrum --config overlap")
    assert "has not been trained" in otsm_command.stderr
    otsm_command("spectrum --run default --link.delay_bins 32")
    assert "trained with delay_bins 16" in otsm_command.stderr


@pytest.mark.parametrize("command", ["train", "simulate", "frames", "paper"])
def test_help_lists_settings(otsm_command, command):
    text = otsm_command(f"{command} --help")
    assert "--seed" in text and ("Kaiser(beta=4.0)" in text) == (command != "paper")


@pytest.mark.filterwarnings("ignore:link.phase_noise_deg2 has no effect")
def test_flags_override_configs_which_override_runs(otsm_command, few_draws, tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "link:\n  modulation: 16QAM\n  phase_noise_deg2: 1e-3\ntrainer:\n  max_epochs: 1\n"
    )
    otsm_command("spectrum --link.modulation bpsk --config mine.yaml --run overlap --out s")
    link = yaml.safe_load((tmp_path / "s/config.yaml").read_text())["link"]
    assert (link["modulation"], link["phase_noise_deg2"], link["window"]["init_args"]["overlap"]) == ("bpsk", 1e-3, 16)
    assert torch.equal(otsm.load_run("s")[0].window.weights, otsm.load_run("overlap")[0].window.weights)
