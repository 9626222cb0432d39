"""A receiver on the raw samples, and its training from several seeds."""

import math
import shutil
import statistics

import pytest
import torch
from helpers import ROOT, SMALL, measure, read_csv, seeded, small_link
from torch import nn

import otsm_torch as otsm
from otsm_torch.report.curves import Mark
from otsm_torch.simulation.case import Case
from otsm_torch.studies.seeds import fresh_starts


def test_a_delay_line_is_its_sum():
    taps = torch.randn(2, 3, 8, dtype=torch.complex64, generator=seeded())
    sent = torch.randn(2, 8, dtype=torch.complex64, generator=seeded(1))
    expected = [sum(taps[:, d, n - d] * sent[:, n - d] for d in range(3)) for n in range(8)]
    torch.testing.assert_close(otsm.delay_line(taps) @ sent, torch.stack(expected, 1))
    with pytest.raises(otsm.SettingError, match="taps must be"):
        otsm.delay_line(taps.real)


def test_the_example_learns_to_beat_lmmse_and_runs_no_estimator(otsm_command, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    brief = "--trainer.max_steps 40 --training.batch_size 8 --trainer.limit_val_batches 0 --compare false"
    otsm_command(f"train --config my_receiver.yaml {brief} --out mine")
    link, receiver = otsm.load_run("mine")
    own = measure(link, receiver, 14, 128)
    rival = measure(link.replace(estimator=otsm.SparseEstimator()), otsm.LMMSE(), 14, 128)
    assert own.ber_high < rival.ber_low and own.channel_nmse_db is None


def test_seeds_give_their_mean_and_spread(otsm_command, few_draws, tmp_path):
    command = f"sweep {SMALL} --vary detector=UnfoldedEP(2),EP --snr_db 4 8 --max_frames 32 --y bmi --out s"
    command += " --train_steps 3 --training.snr_db 6 --training.batch_size 8 --timed true --seed 5"
    assert "deviation" in otsm_command(f"{command} --seeds 2")
    rows = read_csv("s/ber.csv")
    assert [row["training_seed"] for row in rows] == ["5", "5", "6", "6", "", ""]
    assert [row["design"] for row in read_csv("s/cost.csv")] == ["UnfoldedEP(2)", "EP"]

    line = otsm.plot(tmp_path / "s").lines[0]
    for index, spread in enumerate(read_csv("s/seeds.csv")):
        values = [float(row["bmi"]) for row in rows[index:4:2]]
        expected = [statistics.mean(values), statistics.stdev(values), min(values), max(values)]
        assert [float(spread[name]) for name in list(spread)[-4:]] == pytest.approx(expected, rel=1e-4)
        assert expected[1] > 0 and line.get_ydata()[index] == pytest.approx(expected[0])

    otsm_command(f"{command} --seeds 3")
    assert [row["bmi"] for row in read_csv("s/ber.csv")[:4]] == [row["bmi"] for row in rows[:4]]


def test_a_sweeps_folder_does_not_pass_for_a_trained_run(otsm_command, few_draws):
    training = "--detector UnfoldedEP(2) --train_steps 1 --training.snr_db 6"
    otsm_command(f"sweep {SMALL} {training} --snr_db 4 --max_frames 1 --out s")
    otsm_command("simulate --run s --snr_db 6 --max_frames 1")
    assert "holds the weights that its sweep began with" in otsm_command.stderr


def test_seeds_of_a_window_are_pooled_at_a_target(few_draws):
    link = small_link(window=otsm.LearnedWindow(max_oobe_db=-15))
    training = otsm.Training(snr_db=8, batch_size=8)
    rows = otsm.sweep(link, target_ber=0.05, min_errors=10, train_steps=3, training=training, seeds=2)
    assert list(otsm.plot(rows).lines[0].get_ydata()) == [pytest.approx(statistics.mean(r["snr_db"] for r in rows))]


class Wrapper(nn.Module):
    def __init__(self, layer):
        super().__init__()
        self.layer = layer


def test_only_what_learns_starts_afresh():
    link = small_link(window=otsm.LearnedWindow(max_oobe_db=-15))
    nn.init.constant_(next(link.parameters()), 0.01)
    case = Case(link, Wrapper(nn.Linear(2, 2)))
    nn.init.ones_(case.detector.layer.weight)
    starts = fresh_starts(case, otsm.Training(learn="detector"), 2)
    assert len({each.detector.layer.weight.sum().item() for each in [case, *starts]}) == 3
    assert next(starts[1].link.parameters()).all()
    assert not next(fresh_starts(case, otsm.Training(), 2)[1].link.parameters()).any()


def test_a_seed_without_errors_counts_and_one_that_misses_the_target_spoils_the_mean():
    limit = Mark(0, math.nan, 0, 1e-3)
    assert Mark.mean([limit, Mark(0, 4e-3, 2e-3, 8e-3)], "ber") == Mark(0, 2e-3, 0, 8e-3, by_seed=(0, 4e-3))
    assert Mark.mean([limit, limit], "ber").is_limit
    assert math.isnan(Mark.mean([Mark(0, math.nan), Mark(0, 10, 9, 11)], "snr").y)


@pytest.mark.parametrize(
    ("flags", "cure"),
    [("--seeds 3", "train_steps"), ("--seeds 0", "seeds must be"), ("--seeds 2 --train_steps 3", "use a network")],
)
def test_seeds_that_cannot_work_are_refused_before_any_folder(otsm_command, tmp_path, flags, cure):
    assert cure in otsm_command(f"sweep {SMALL} {flags} --out s", code=2) and not (tmp_path / "s").exists()
