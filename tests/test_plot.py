"""Users' own curves in a figure, and what a figure says of its points."""

import pickle
import warnings

import numpy as np
import pytest

import otsm_torch as otsm
from otsm_torch.io.tables import write_csv
from otsm_torch.runs.values import parse_call
from otsm_torch.studies.cases import combinations

MEASURED = {"snr_db": 10.0, "ebn0_db": 7.0, "ber": 0.01, "ber_low": 0.008, "ber_high": 0.012}
MEASURED |= {"frames": 100, "frame_errors": 10, "fer": 0.1, "fer_low": 0.01, "fer_high": 0.4}


@pytest.fixture
def theirs(tmp_path):
    def save(text):
        (tmp_path / "theirs.csv").write_text(text, encoding="utf-8")
        return str(tmp_path / "theirs.csv")

    return save


def drawn(axes):
    lines = [line for line in axes.lines if not line.get_label().startswith("_") and len(line.get_xdata())]
    return {line.get_label().replace("\n", " "): line.get_xydata().tolist() for line in lines}


@pytest.mark.parametrize(
    "text",
    [
        "SNR (dB),BER LMMSE,BER (EP),Frames,BER low\n0,0.2,0.1,100,0.1\n5,0.02,0.01,900,0.01",
        "snr_lmmse,ber_LMMSE,snr_ep,ber_EP\n0,0.2,0,0.1\n5,0.02,5,0.01",
        "Es/N0,LMMSE BER (%),EP BER\n0,20,10%\n5,2,1%",
        "Detector,SNR,BER\nLMMSE,0,0.2\nEP,0,0.1\nLMMSE,5,0.02\nEP,5,0.01",
        "BER,Who,SNR\n0.2,LMMSE,0\n0.02,LMMSE,5\n0.1,EP,0\n0.01,EP,5",
        "LMMSE,,EP,\nX,Y,X,Y\n5,0.02,0,0.1\n0,0.2,5,0.01",
        "Figure 3\nLMMSE;;EP\nSNR (dB);BER;SNR (dB);BER\n0;0,2;0;0,1\n5;0,02;5;0,01",
        "LMMSE,LMMSE,EP,EP\nSNR,BER,SNR,BER\n0,0.2,0,0.1\n5,0.02,5,0.01",
    ],
)
def test_several_curves_in_one_file(theirs, text):
    assert drawn(otsm.plot(theirs(text))) == {
        "theirs, LMMSE": [[0, 0.2], [5, 0.02]],
        "theirs, EP": [[0, 0.1], [5, 0.01]],
    }


def test_a_digitisers_curves_may_differ_in_length_and_be_named_by_numbers(theirs):
    text = "1.1,,1.10,\nX,Y,X,Y\n0,0.2,1,0.1\n,,2,0.01\n,,3,0.001\n,,4,0.0001\n"
    assert drawn(otsm.plot(theirs(text))) == {
        "theirs, 1.1": [[0, 0.2]],
        "theirs, 1.10": [[1, 0.1], [2, 0.01], [3, 0.001], [4, 0.0001]],
    }


@pytest.mark.parametrize("heading", ["Eb/N0 (dB)", "EbNo", "$E_b/N_0$ [dB]", "SNR per bit", "SNR (Eb/N0)", "ebn0_db"])
def test_a_curve_over_ebn0_takes_the_run_there_or_is_refused(theirs, heading):
    both = {"Ours": [MEASURED], "Theirs": theirs(f"{heading},BER\n4,0.1\n8,0.01")}
    axes = otsm.plot(both)
    assert axes.get_xlabel() == "Eb/N0 (dB)"
    assert drawn(axes) == {"Ours": [[7, 0.01]], "Theirs": [[4, 0.1], [8, 0.01]]}
    with pytest.raises(otsm.SettingError, match="set x to ebn0_db"):
        otsm.plot(both, x="snr_db")


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("SNR,BLER\n4,0.1\n8,0.01", "set y to fer"),
        ("SNR,SER\n4,0.1\n8,0.01", "understood as the BER"),
        ("SNR,LMMSE,EP\n4,0.2,0.1\n8,0.02,0.01", "set y to what they all hold"),
        ("Distance (m),BER\n4,0.1\n8,0.01", "understood as the SNR"),
        ("Pilot SNR (dB),BER\n4,0.1\n8,0.01", "understood as the SNR"),
        ("SNR (linear),BER\n4,0.1\n8,0.01", "does not suit the SNR"),
        ("# BER against Eb/N0\n4,0.1\n8,0.01", "speaks of Eb/N0"),
        ("SNR,log10(BER)\n4,-1\n8,-2", "ratio from 0 to 1"),
        ("SNR,BER\n4,0.2\n8,0.02\n4,0.1\n8,0.01", "no column tells their curves apart"),
    ],
)
def test_a_curve_of_something_else_is_refused(theirs, text, reason):
    with pytest.raises(otsm.SettingError, match=reason):
        otsm.plot([[MEASURED], theirs(text)])


def test_headings_or_settings_choose_the_axes(theirs):
    assert otsm.plot(theirs("SNR,BLER\n4,0.1\n8,0.01")).get_ylabel() == "Frame error ratio"
    assert otsm.plot(theirs("OOBE (dB),SNR needed (dB)\n-40,20\n-30,18")).get_xlabel() == "OOBE (dB)"
    assert len(drawn(otsm.plot(theirs("SNR,LMMSE,EP\n4,0.2,0.1\n8,0.02,0.01"), y="ber"))) == 2
    speeds = theirs("BER,Speed (km/h)\n0.01,100\n0.1,500")
    assert drawn(otsm.plot(speeds, x="link.channel.speed_kmh")) == {"theirs": [[100, 0.01], [500, 0.1]]}


def test_the_command_says_how_it_read_a_file(theirs, otsm_command):
    printed = otsm_command("plot --out figure.dat --runs", theirs("SNR,BER\n0,0.1\n5,NaN\n10,0"))
    assert "read 'SNR' as the SNR, 'BER' as the BER. 2 point(s)" in printed


def test_a_point_without_errors_is_drawn_at_its_limit_and_nowhere_under_it():
    clean = MEASURED | {"snr_db": 20.0, "ber": 0.0, "ber_low": 0.0, "ber_high": 1e-5}
    axes = otsm.plot([MEASURED, clean])
    heights = [y for line in axes.lines for x, y in line.get_xydata() if x == 20 and not np.isnan(y)]
    assert heights == [1e-5] and len(axes.collections) == 1


def test_the_stored_interval_of_the_fer_is_drawn():
    (bar,) = otsm.plot([MEASURED], y="fer").collections
    assert bar.get_segments()[0].tolist() == [[10, 0.01], [10, 0.4]]


@pytest.mark.parametrize(("kind", "words"), [("bound", "union bound"), ("estimate", "estimate, not a bound")])
def test_a_bound_is_called_one(tmp_path, kind, words):
    (tmp_path / "bound.csv").write_text(f"snr_db,ber,kind\n0,1.5,{kind}\n10,0.1,{kind}\n")
    for source in (tmp_path, tmp_path / "bound.csv"):
        assert list(drawn(otsm.plot([[MEASURED], source])))[1].endswith(words)


def test_a_design_over_its_limit_says_so():
    row = {"window": "Hann", "oobe_db": -30, "snr_db": 20, "snr_low_db": 19, "snr_high_db": 21, "meets_limit": 1}
    rows = [row, row | {"window": "Hamming", "meets_limit": 0}]
    assert list(drawn(otsm.plot(rows))) == ["Hann", "Hamming, over the limit"]


def test_a_run_with_no_table_yet_is_called_unfinished(tmp_path):
    (tmp_path / "run.json").write_text('{"format_version": 2, "command": "sweep", "weights": null}')
    with pytest.raises(otsm.SettingError, match="unfinished otsm sweep"):
        otsm.plot(tmp_path)


def test_the_intervals_of_an_older_coded_run_come_with_a_warning(tmp_path):
    (tmp_path / "run.json").write_text('{"format_version": 2, "command": "sweep", "weights": null}')
    (tmp_path / "ber.csv").write_text("snr_db,ber\n10,0.01\n")
    (tmp_path / "config.yaml").write_text("link:\n  code:\n    class_path: NRLDPC\n")
    with pytest.warns(otsm.SettingWarning, match="too narrow"):
        otsm.plot(tmp_path)
    (tmp_path / "config.yaml").write_text("link:\n  code: null\n")
    with warnings.catch_warnings(action="error", category=otsm.SettingWarning):
        otsm.plot(tmp_path)


@pytest.mark.renders
def test_the_users_own_savefig_embeds_truetype(tmp_path):
    figure = pickle.loads(pickle.dumps(otsm.plot([MEASURED], style="ieee").figure))
    figure.savefig(tmp_path / "mine.pdf")
    pdf = (tmp_path / "mine.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_names_in_a_pgfplots_table_are_text_to_tex(tmp_path):
    otsm.plot([MEASURED | {"case": "10% & #2_a"}], x="case", out=tmp_path / "figure.dat")
    assert (tmp_path / "figure.dat").read_text().splitlines()[-1].startswith(r"{10\% \& \#2\_a} 0.01")


NAMES = ["1.1", "1.10", "007", "1e3", "1_0", "nan", "-2"]


@pytest.mark.parametrize("column", ["case", "curve", "run"])
def test_names_that_look_like_numbers_come_back_from_a_table_as_they_were(tmp_path, column):
    write_csv(tmp_path / "ber.csv", [MEASURED | {column: name} for name in NAMES])
    assert list(drawn(otsm.plot(tmp_path / "ber.csv"))) == NAMES


def test_flags_and_configs_keep_text_that_looks_like_a_number(tmp_path, otsm_command):
    (tmp_path / "1.10").write_text("SNR,BER a,BER b\n0,0.1,0.2\n5,0.01,0.02")
    (tmp_path / "plot.yaml").write_text("runs: [1.10]\nlabels: [1.10, 007]")
    for line in ("plot 1.10 --labels 1.10 007 --out 2.50", "plot --config plot.yaml --out 2.50"):
        assert "  1.10\n  007\n\nFiles: 2.50" in otsm_command(line)


def test_a_path_among_a_classes_arguments_is_kept_as_it_was_typed():
    _, positional, named = parse_call("channel", "Recorded(runs/1.10/a.npz, path=1e3, other=bench-1_0)")
    assert positional == ["runs/1.10/a.npz"] and named == {"path": "1e3", "other": "bench-1_0"}


def test_a_figures_table_never_replaces_the_table_that_it_draws(tmp_path, otsm_command):
    (tmp_path / "mine.dat").write_text("0 0.1\n5 0.01")
    assert "is an input" in otsm_command("plot mine.dat --out mine.dat", code=2)
    assert (tmp_path / "mine.dat").read_text() == "0 0.1\n5 0.01"


def test_a_sweep_keeps_the_names_of_runs_that_look_like_numbers():
    assert [each.cells["run"] for each in combinations({"run": ["1.1", "1.10"]}, {})] == ["1.1", "1.10"]
