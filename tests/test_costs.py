"""What a receiver costs, beside counts that can be made by hand."""

import pytest
import torch
from helpers import SMALL, read_csv, small_link
from torch import nn

import otsm_torch as otsm
from otsm_torch.simulation.cost import cost_of
from otsm_torch.simulation.trial import Trial


def cost(link, detector):
    return cost_of(Trial(link, detector, None), 10)


class Around(nn.Module):
    """LMMSE, and a layer that runs on each frame's 32 LLRs as 8 rows of 4."""

    def __init__(self, layer):
        super().__init__()
        self.layer = layer

    def forward(self, observation, prior=None):
        llr = otsm.LMMSE(exact_variances=True)(observation, prior)  # Its own matrix products must not count.
        self.layer(llr.view(-1, 8, 4))
        return llr


@pytest.mark.parametrize(
    ("layer", "products"),
    [
        (nn.Linear(4, 5), 8 * 4 * 5),
        (nn.Conv1d(8, 3, 2), 8 * 3 * 2 * 3),
        (nn.LSTM(4, 6, batch_first=True), 8 * 4 * 6 * (4 + 6)),
        (nn.TransformerEncoderLayer(4, 2, 10, batch_first=True), 8 * (4 * 4 * 4 + 2 * 8 * 4 + 2 * 4 * 10)),
    ],
)
def test_a_layers_operations_and_weights(layer, products):
    found = cost(small_link(), Around(layer))
    assert found.network_flops == 2 * products
    assert found.weights == sum(weight.numel() for weight in layer.parameters())


def test_solves_are_counted_as_they_happen():
    link = small_link(phase_known=False)
    detectors = otsm.LMMSE(), otsm.EP(3), otsm.PhaseTrackingEP(2, starts=3), otsm.UnfoldedEP(5)
    assert [cost(link, detector).solves for detector in detectors] == [1, 3, 6, 5]


class Scaling(otsm.Estimator):
    def __init__(self):
        super().__init__()
        self.layer = nn.Linear(16, 1)

    def estimate(self, received, model, noise_variance):
        gains = self.layer(received.real)[..., None].expand(-1, len(model.delays), 1)
        return gains + 0j, torch.ones(len(received))


class Raw(nn.Module):
    def forward(self, observation, prior=None):
        return torch.view_as_real(observation.samples).flatten(1)


def test_the_estimator_counts_if_it_runs():
    link = small_link(pilots=otsm.SuperimposedPilots(), estimator=Scaling())
    behind, raw = cost(link, otsm.LMMSE()), cost(link, Raw())
    assert (behind.weights, behind.network_flops, raw.weights, raw.network_flops) == (17, 32, 0, 0)


@pytest.mark.filterwarnings("ignore:.*has not been trained")
def test_a_comparison_has_the_file_and_the_table(few_draws, tmp_path):
    rivals = {"Linear": {"detector": "LMMSE"}}
    otsm.compare(small_link(), otsm.UnfoldedEP(2), rivals=rivals, min_errors=4, target_ber=0.1, out=tmp_path)
    rows = sorted(read_csv(tmp_path / "cost.csv"), key=lambda row: float(row["solves"]))
    assert list(rows[0]) == ["design", "weights", "network_flops", "solves", "ms_a_frame"]
    assert [float(row["solves"]) for row in rows] == [1, 2, 10]
    assert [int(row["network_flops"]) > 0 for row in rows] == [False, True, False]
    assert f"<td>{int(rows[1]['weights']):,}</td>" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("goal", ["--snr_db 5 10 --max_frames 8", "--target_ber 0.1 --min_errors 4"])
def test_a_timed_sweep_has_a_row_for_each_case(otsm_command, few_draws, goal):
    printed = otsm_command(f"sweep {SMALL} --vary detector=LMMSE,EP(3) --timed true --out s {goal}")
    assert [(row["design"], float(row["solves"])) for row in read_csv("s/cost.csv")] == [("LMMSE", 1), ("EP(3)", 3)]
    assert "ms a frame" in printed
