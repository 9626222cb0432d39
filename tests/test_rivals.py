"""Rivals: the same limit, the same freedoms, one tuning, and what the report says of them."""

import math
from dataclasses import replace

import pytest
import torch
from helpers import ROOT, SMALL, read_csv, small_link
from hypothesis import given
from hypothesis import strategies as st
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import otsm_torch as otsm
from otsm_torch.report.rows import best_rival
from otsm_torch.runs.ledger import Ledger
from otsm_torch.runs.values import read_yaml
from otsm_torch.simulation.bench import same_detector
from otsm_torch.simulation.case import Case, Outcome
from otsm_torch.simulation.search import Target
from otsm_torch.studies import rivals, tuning
from otsm_torch.studies.compare import Ranking
from otsm_torch.studies.tuning import Ladder
from otsm_torch.theory.limits import Limit, backed_off

MASK = "Offset (bandwidths),Level (dB)\n0.5,0\n0.7,-20\n1.0,-32\n1.5,-42\n"
ROUGH = "--target_ber 0.05 --min_errors 10"
pytestmark = pytest.mark.usefixtures("few_draws")


def tuned(design, target=1e-2, min_errors=200):
    return tuning.DesignTuner(Target(target), min_errors, Ledger(None, "", lambda *counted: None)).best(design)


def rival_designs(subjects, named):
    return [design for design in Ranking(subjects, None, named).designs() if design.case.role == "rival"]


@given(st.floats(0.01, 9.9))
def test_a_ladder_gives_the_gentlest_pulse_that_passes(least):
    window = Ladder(otsm.Kaiser, range(11)).gentlest(lambda window: window.beta >= least)
    assert least <= window.beta < least + 0.0021


@pytest.mark.usual_draws
def test_the_tuner_takes_the_best_that_meets_the_limit():
    link = otsm.Link(8, 4, channel=otsm.RandomPaths(3, 3))
    choices = {"link.window": ["Rectangular", "Blackman", "Kaiser(2.6)", "Hann"], "detector": ["LMMSE", "EP"]}
    best = tuned(tuning.Design(Case(link, otsm.LMMSE(), limit=Limit(-22)), choices))
    assert (type(best.link.window), type(best.detector)) == (otsm.Kaiser, otsm.EP) and best.meets_limit
    assert "Kaiser(2.6)" in best.tuned_settings


@pytest.mark.usual_draws
def test_the_back_off_is_near_the_cheapest_also_past_those_that_never_reach_the_target():
    link = otsm.Link(8, 2, "16qam", channel=otsm.AWGN(), amplifier=otsm.Rapp(), phase_noise_deg2=0)
    best = tuned(tuning.Design(Case(link, otsm.LMMSE(), limit=Limit(-3)), tunes_back_off=True))

    def cost_db(link):
        snr_db = otsm.required_snr(link, otsm.LMMSE(), 1e-2, min_errors=300).snr_db
        return math.inf if snr_db is None else snr_db + otsm.amplifier_figures(link)["output_back_off_db"]

    with pytest.warns(otsm.SettingWarning, match="levels off"):
        costs = [cost_db(backed_off(link, back_off_db)) for back_off_db in (-6, 0, 2, 4, 6)]
    assert costs[0] == math.inf and cost_db(best.link) < min(costs) + 0.3


@pytest.mark.parametrize("run", ["amplifier", "pilots"])
@torch.no_grad()
def test_a_rival_inherits_nothing_that_was_learned(run):
    link, detector = otsm.load_run(run)
    for design in rival_designs([Case(link, detector, limit=Limit(-30))], None):
        case = design.with_settings(design.first_choices())
        learned = {name for name, _ in case.link.named_parameters()}
        assert learned <= {"amplifier.weight"} and design.tunes_back_off and not case.detector.state_dict()
        assert len(design.choices["link.pilots" if run == "pilots" else "link.peak_reducer"]) > 2


@pytest.mark.parametrize(
    ("settings", "families"),
    [
        ({"window": otsm.LearnedWindow(-30)}, "Kaiser"),
        ({"window": otsm.LearnedWindow(-30, 4)}, "Kaiser Overlapped"),
        ({"window": otsm.LearnedWindow(-30), "sampler": otsm.Sampler(2)}, "Kaiser Tukey"),
        (
            {"window": otsm.LearnedWindow(-30, 4), "sampler": otsm.Sampler(2)},
            "Kaiser Tukey Overlapped RootRaisedCosine",
        ),
    ],
)
def test_a_rival_has_the_freedoms_of_the_learned_window(settings, families):
    found = rivals.families_for(otsm.Link(**settings), Limit(-30))
    assert [family.kind.__name__ for family in found] == families.split()


def test_a_rival_over_the_limit_is_never_the_best():
    subject = Case(otsm.Link(window=otsm.Kaiser(5)), otsm.LMMSE(), limit=Limit(-40))
    outcomes = [
        Outcome(replace(subject, link=otsm.Link(window=window), role="rival"), [], otsm.Crossing(snr, snr, snr, []))
        for window, snr in ((otsm.Hamming(), 10), (otsm.Hann(), 20), (otsm.Blackman(), 30))
    ]
    assert best_rival(outcomes, subject) is outcomes[1]


def test_under_a_mask_the_rival_meets_it_overlaps_is_named_and_is_tuned_once(otsm_command, tmp_path, monkeypatch):
    (tmp_path / "mask.csv").write_text(MASK)
    line = (
        f"train {SMALL} --link.window.mask mask.csv --link.window.overlap 4 --detector LMMSE --training.snr_db 12 "
        f"--training.batch_size 4 --trainer.limit_train_batches 1 --trainer.limit_val_batches 1 {ROUGH} --out run"
    )
    printed = otsm_command(line, "--trainer.max_epochs", 1)
    rows = {row["window"]: row for row in read_csv("run/tradeoff.csv")}
    assert [rows[name]["meets_limit"] for name in ("Rectangular", "Overlapped", "LearnedWindow")] == ["0", "1", "1"]
    margins = {row["window"]: float(row["mask_margin_db"]) for row in read_csv("run/spectrum.csv")}
    assert margins == pytest.approx({name: float(row["limit_margin_db"]) for name, row in rows.items()}, abs=1e-3)
    assert "the best rival within the limit, Overlapping" in printed
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert "Mask margin" in page and "over the limit" in page

    first = read_csv("run/progress.csv")[0]
    assert first["rival"].startswith("Overlapping") and first["rival_limit"] == "the mask mask.csv"
    (text,) = EventAccumulator("run/tensorboard").Reload().Tensors("classical_rival/detector/text_summary")
    assert first["rival"] in text.tensor_proto.string_val[0].decode()
    monkeypatch.setattr(tuning.DesignTuner, "best", None)
    otsm_command(line, "--trainer.max_epochs", 2, "--compare", "false")
    assert [row["rival_snr_db"] for row in read_csv("run/progress.csv")] == [first["rival_snr_db"]] * 3


def test_training_on_a_floor_says_why_and_tunes_no_rival(monkeypatch):
    monkeypatch.setattr(tuning.DesignTuner, "best", None)
    link = small_link(window=otsm.LearnedWindow(-15), gain_error_variance=0.2)
    with pytest.warns(otsm.SettingWarning, match="levels off.*gain_error_variance.*No rival is tuned"):
        rows = otsm.train(link, otsm.LMMSE(), otsm.Training(snr_db=15), max_steps=1, limit_val_batches=1)
    assert {(row["snr_db"], row["rival"]) for row in rows} == {(None, None)}


def test_a_subject_over_the_limit_is_not_ranked():
    named = {"Clean": {"link.window": "tuned Kaiser"}, "Dirty": {"link.window": otsm.Rectangular()}}
    link = otsm.Link(8, 4, window=otsm.Kaiser(1), channel=otsm.AWGN())
    rows = otsm.compare(link, target_fer=0.5, min_errors=10, min_aclr_db=30, rivals=named)
    assert [row["meets_limit"] for row in rows] == [True, False, False, False] and rows[0]["window_label"] == "Clean"
    assert rows[0]["limit_margin_db"] < 0.02 and "It is not ranked" in rows.summary


def test_compare_ranks_by_power_cost(otsm_command, tmp_path):
    line = (
        "compare --link.window Kaiser(3) --link.amplifier Rapp(oversampling=4) --link.delay_bins 8 --link.channel AWGN "
        f"--link.sequency_bins 4 --detector CancellingEP --max_oobe_db -22 {ROUGH} --out c"
    )
    printed = otsm_command(line)
    rows = read_csv("c/tradeoff.csv")
    costs = [float(row["power_cost_db"]) for row in rows]
    assert costs == sorted(costs) and all(float(row["oobe_db"]) <= -22 for row in rows) and "over the limit" in printed
    assert costs == pytest.approx([float(row["snr_db"]) + float(row["output_back_off_db"]) for row in rows])
    page = (tmp_path / "c/report.html").read_text(encoding="utf-8")
    assert "Power cost" in page and "<h1>c</h1>" in page


def test_a_second_start_makes_the_same_choices_from_the_same_counts(tmp_path):
    link = otsm.Link(8, 4, window=otsm.Hann(), channel=otsm.RandomPaths(3, 3))
    named = {"Any": {"link.window": ["Blackman", "tuned Kaiser", "tuned Overlapped"]}}
    options = {"target_ber": 0.05, "min_errors": 10, "rivals": named, "out": tmp_path}
    first = otsm.compare(link, **options)
    counts = (tmp_path / "counts.json").read_text()
    assert otsm.compare(link, **options) == first and first[0]["window"] == "Overlapped (Any)"
    assert (tmp_path / "counts.json").read_text() == counts


@pytest.mark.parametrize("config", ["amplifier_rivals", "radio_rivals"])
def test_the_shipped_comparisons_rank_every_rival_within_the_limit(config, otsm_command, monkeypatch):
    monkeypatch.setattr("otsm_torch.simulation.trial._MOST_FRAMES", 2)
    monkeypatch.setattr("otsm_torch.report.comparison.Report._add_spectra", lambda *arguments: None)
    # Every listed value is built and detects a frame, but only each rival's first choice is measured.
    monkeypatch.setattr(tuning._Descent, "try_each_value", lambda *arguments: None)
    monkeypatch.setattr(tuning, "_MOST_EXTRA_BACK_OFF_DB", 0)
    otsm_command(f"compare --config {config} --target_fer 0.9 --min_errors 1 --decoder.turbo_iterations 1 --out c")
    rows = read_csv("c/tradeoff.csv")
    names = read_yaml(ROOT / f"configs/studies/{config}.yaml")["rivals"]
    assert {row["window_label"] for row in rows if row["role"] == "rival"} == set(names)
    assert all(row["meets_limit"] == "1" for row in rows)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("{link.windw: Hann}", "in the rival Mine: there is no setting link.windw"),
        ("{link.window: [Hann, Hamin]}", "try Hamming"),
        ("{link.window: tuned Hann}", "must be one of Kaiser"),
        ("{link.window: []}", "no values"),
        ("{detector: [EP, ML]}", "use LMMSE, EP"),
        ("{link.channel: AWGN}", "all designs share link.channel"),
        ("{link.amplifier: Rapp}", "or none has"),
        ("Hann", "rivals"),
    ],
)
def test_a_bad_rival_is_refused_before_any_work(otsm_command, tmp_path, settings, message):
    (tmp_path / "mine.yaml").write_text(f"rivals:\n  Mine: {settings}\n")
    assert message in otsm_command("compare --config mine.yaml", code=2) and not (tmp_path / "runs").exists()


AMPLIFIER = {"amplifier": otsm.Rapp(6, oversampling=4)}
DRIFT = {"phase_known": False, "phase_noise_deg2": 3}


@pytest.mark.filterwarnings("ignore::otsm_torch.SettingWarning")
@pytest.mark.parametrize(
    ("settings", "detector"),
    [
        ({}, otsm.EP(40)),
        ({}, otsm.EP(2)),
        ({}, otsm.VAMP(3)),
        ({}, otsm.MatchedFilterBound()),
        ({"window": otsm.Hamming()}, otsm.LMMSE()),
        ({"waveform": otsm.OTSM(2)}, otsm.MRC()),
        (DRIFT, otsm.PhaseTrackingEP(3, starts=2)),
        ({"pilots": otsm.SuperimposedPilots(0.4), "channel": otsm.AWGN()}, otsm.JointEP(4, track_noise=True)),
        (AMPLIFIER, otsm.CancellingEP(3)),
        (AMPLIFIER | DRIFT, otsm.PhaseTrackingEP(2, starts=1)),
    ],
)
def test_a_link_that_is_compared_with_itself_gains_nothing(settings, detector):
    link = otsm.Link(8, 4, **{"channel": otsm.RandomPaths(3, 2)} | settings)
    itself = {"Itself": {"link.delay_bins": 8}}
    rows = otsm.compare(link, detector, rivals=itself, target_ber=0.05, min_errors=10, max_oobe_db=-5)
    (rival,) = [row for row in rows if row["role"] == "rival"]
    best = next(row for row in rows if row["role"] == "subject")
    assert rival["snr_db"] == best["snr_db"] and rival["detector_label"] == best["detector_label"]
    assert "That is 0.0 dB" in rows.summary


@pytest.mark.parametrize(
    ("settings", "subject", "named", "expected"),
    [
        (AMPLIFIER | DRIFT, otsm.PhaseTrackingNetwork(), None, otsm.PhaseTrackingEP()),
        (AMPLIFIER, otsm.CancellingNetwork(14), None, otsm.CancellingEP(14)),
        (AMPLIFIER, otsm.CancellingEP(30), None, otsm.CancellingEP(30)),
        (DRIFT, otsm.PhaseTrackingNetwork(12), {}, otsm.PhaseTrackingEP(12)),
        ({}, otsm.UnfoldedEP(), {"link.pilots": "SuperimposedPilots"}, otsm.JointEP()),
        ({}, otsm.EP(40), {"detector.damping": 0.9}, otsm.EP(40, 0.9)),
        ({"waveform": otsm.OTSM(6)}, otsm.MRC(), {"link.waveform": "OFDM(6)"}, otsm.EP()),
        (
            {"pilots": otsm.SuperimposedPilots()},
            otsm.JointNetwork(60, tolerance=0, track_noise=True),
            {},
            otsm.JointEP(60, tolerance=0, track_noise=True),
        ),
    ],
)
def test_a_rivals_detector_may_do_all_that_the_subjects_does(settings, subject, named, expected):
    case = Case(otsm.Link(**settings), subject, limit=Limit(-10))
    design = rival_designs([case], None if named is None else {"Named": named})[0]
    assert same_detector(design.with_settings(design.first_choices()).detector, expected)
