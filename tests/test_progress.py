"""Measuring for TensorBoard waits for training, and takes a bounded share of it. The clock here counts frames."""

from types import SimpleNamespace

import pytest
import torch
from helpers import small_link
from torch import nn

import otsm_torch as otsm
from otsm_torch.studies import progress

pytestmark = pytest.mark.filterwarnings("ignore::otsm_torch.SettingWarning")
BRIEF = {"limit_val_batches": 1, "enable_progress_bar": False, "target_ber": 0.02}


class Scaled(nn.Module):
    """LMMSE with one weight, and a record of the frames that it has seen."""

    def __init__(self):
        super().__init__()
        self.scale = nn.Parameter(torch.ones(()))
        self.calls = []

    def forward(self, observation, prior=None):
        self.calls.append((torch.is_grad_enabled(), len(observation), self.scale.item()))
        return self.scale * otsm.LMMSE()(observation, prior)

    def frames(self, trained):
        return sum(count for has_gradient, count, _ in self.calls if has_gradient == trained)


def test_the_first_step_comes_first_and_the_starting_weights_are_measured_later():
    detector = Scaled()
    training = otsm.Training(snr_db=12, batch_size=4)
    rows = otsm.train(small_link(), detector, training, max_epochs=2, limit_train_batches=2, **BRIEF)
    first_step = [has_gradient for has_gradient, _, _ in detector.calls].index(True)
    assert sum(count for _, count, _ in detector.calls[:first_step]) <= 2  # The check of the settings
    assert [row["step"] for row in rows] == [0, 2, 4] and all(row["rival_snr_db"] for row in rows)
    assert any(scale == 1 for _, _, scale in detector.calls[first_step + 1 :]) and detector.scale != 1


def test_on_a_floor_measuring_takes_at_most_a_third(monkeypatch, few_draws):
    detector = Scaled()
    clock = SimpleNamespace(monotonic=lambda: (detector.frames(True) + detector.frames(False)) / 1000)
    monkeypatch.setattr(progress, "time", clock)
    link = small_link(gain_error_variance=0.5)
    training = otsm.Training(snr_db=12, batch_size=256)
    rows = otsm.train(link, detector, training, max_epochs=12, limit_train_batches=6, **BRIEF)
    validated = 12 * 256
    assert detector.frames(False) - validated < detector.frames(True) / 2
    assert 2 < len(rows) < 13 and [rows[0]["step"], rows[-1]["step"]] == [0, 72]
    assert not any(row["snr_db"] or row["rival"] for row in rows)


def test_a_tuning_that_pauses_finds_the_rival_of_one_that_does_not(monkeypatch, few_draws):
    def rival(epochs):
        link = small_link(channel=otsm.AWGN(), amplifier=otsm.Rapp(20, learn=True))
        training = otsm.Training(snr_db=6, batch_size=4, max_oobe_db=-5, window_learning_rate=0)
        rows = otsm.train(link, otsm.LMMSE(), training, max_epochs=epochs, limit_train_batches=1, **BRIEF)
        return {name: cell for name, cell in rows[0].items() if name.startswith("rival")}

    unbroken = rival(1)
    asked = iter(range(1, 10**6))
    monkeypatch.setattr(progress.Progress, "_has_time", lambda self: next(asked) not in (5, 12))
    assert rival(3) == unbroken and unbroken["rival_snr_db"] and next(asked) > 13

    monkeypatch.setattr(progress.Progress, "_has_time", lambda self: False)
    with pytest.warns(otsm.SettingWarning, match="too short to tune"):
        assert not any(rival(3).values())
