"""The achievable rate, beside numerical integration."""

import math

import numpy as np
import pytest
import torch
from helpers import SMALL, measure, read_csv, small_link
from scipy.special import logsumexp

import otsm_torch as otsm
from otsm_torch.simulation.counts import Counts


def bmi_by_quadrature(levels, snr_db):
    """Of square QAM on AWGN: twice that of Gray-coded PAM, by Gauss-Hermite quadrature."""
    amplitudes = np.arange(1 - levels, levels, 2.0)
    amplitudes /= np.sqrt(2 * np.mean(amplitudes**2))
    labels = np.arange(levels) ^ (np.arange(levels) >> 1)
    nodes, weights = np.polynomial.hermite.hermgauss(80)
    noise = 10 ** (-snr_db / 10)
    total = 0.0
    for sent, label in zip(amplitudes, labels, strict=True):
        logits = -((sent + math.sqrt(noise) * nodes[:, None] - amplitudes) ** 2) / noise
        for bit in range(levels.bit_length() - 1):
            agrees = (labels ^ label) >> bit & 1 == 0
            lost = (logsumexp(logits, 1) - logsumexp(logits[:, agrees], 1)) / math.log(2)
            total += 1 - weights @ lost / math.sqrt(math.pi)
    return 2 * total / levels


@pytest.mark.parametrize(("modulation", "levels"), [("qpsk", 2), ("16qam", 4)])
@pytest.mark.parametrize("snr_db", [0, 6, 12])
def test_the_bmi_on_awgn_is_the_integral(modulation, levels, snr_db):
    point = measure(otsm.Link(modulation=modulation, channel=otsm.AWGN()), otsm.LMMSE(), snr_db, 1024)
    assert point.bmi == pytest.approx(bmi_by_quadrature(levels, snr_db), abs=0.01)
    assert point.bmi_low < point.bmi <= point.bmi_high < point.bmi_low + 0.02


def test_the_interval_holds_the_bmi_of_a_fading_link():
    link = small_link()
    truth = measure(link, otsm.LMMSE(), 8, 40_000).bmi
    points = [measure(link, otsm.LMMSE(), 8, 100, seed=seed) for seed in range(1, 21)]
    assert sum(point.bmi_low < truth < point.bmi_high for point in points) >= 18


def test_a_prefix_costs_rate_and_a_code_does_not():
    ofdm = otsm.Link(channel=otsm.AWGN(), waveform=otsm.OFDM(4))
    assert measure(ofdm, otsm.LMMSE(), 25, 16).bmi == pytest.approx(2 * 16 / 20)
    plain = otsm.Link(channel=otsm.AWGN())
    coded = plain.replace(code=otsm.LDPC(512))
    assert measure(coded, otsm.LMMSE(), 1, 256).bmi == pytest.approx(bmi_by_quadrature(2, 1), abs=0.02)


def test_older_counts_have_no_bmi_and_an_infinite_llr_a_finite_one():
    assert Counts(frames=5, bits=50).bmi() == (None, None, None)
    llr = torch.tensor([[math.inf, -math.inf]])
    assert Counts.of_rate(llr, torch.tensor([[0, 1]]), 1).bmi()[0] == pytest.approx(2)
    assert -math.inf < Counts.of_rate(llr, torch.tensor([[1, 1]]), 1).bmi()[0] < 0


def test_the_bmi_is_a_column_and_an_axis(otsm_command, few_draws, tmp_path):
    printed = otsm_command(f"sweep {SMALL} --vary detector=LMMSE,EP --snr_db 5 --y bmi --out s")
    rows = read_csv("s/ber.csv")
    assert list(rows[0])[-3:] == ["bmi", "bmi_low", "bmi_high"] and f"{float(rows[0]['bmi']):.3f} [" in printed
    drawn = [line.get_ydata()[0] for line in otsm.plot(tmp_path / "s").lines]
    assert drawn == pytest.approx([float(row["bmi"]) for row in rows])


class Scaled(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.scale = torch.nn.Parameter(torch.tensor(2.0))

    def forward(self, observation, prior=None):
        return self.scale * otsm.LMMSE()(observation)


def test_training_for_the_bmi_finds_the_true_llrs_and_logs_it(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    detector = Scaled()
    training = otsm.Training(loss="bmi", snr_db=0, detector_learning_rate=0.05, batch_size=256)
    options = {"max_epochs": 1, "limit_train_batches": 70, "limit_val_batches": 1, "enable_progress_bar": False}
    otsm.train(small_link(channel=otsm.AWGN()), detector, training, out=tmp_path, target_ber=0.1, **options)
    assert detector.scale.item() == pytest.approx(1, abs=0.1)
    (logged,) = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("validation_bmi/detector")
    assert logged.value == pytest.approx(bmi_by_quadrature(2, 0), abs=0.1)
