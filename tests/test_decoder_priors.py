"""Training with priors like a decoder's."""

import pytest
import torch
from helpers import near, seeded, small_link
from otsm_torch.models.training import decoder_priors

import otsm_torch as otsm


def test_priors_are_true_llrs_in_their_share_of_the_frames():
    bits = torch.randint(2, (4000, 100), generator=seeded())
    prior = decoder_priors(bits, 0.25, seeded(1))
    assert prior.any(1).float().mean() == pytest.approx(0.25, abs=0.02)
    for llr in (-3, -1, 0.5, 2):
        is_near = (prior - llr).abs() < 0.2
        assert (bits[is_near] == 0).float().mean() == near(torch.tensor(llr).sigmoid(), abs=0.02)


class Repeater(torch.nn.Module):
    """Exact extrinsic LLRs, and a share of the prior that it should have left out."""

    def __init__(self):
        super().__init__()
        self.repeated = torch.nn.Parameter(torch.tensor(0.8))

    def forward(self, observation, prior=None):
        return otsm.LMMSE()(observation) + (0 if prior is None else self.repeated * prior)


def test_a_detector_learns_to_leave_its_prior_out():
    detector = Repeater()
    training = otsm.Training(snr_db=0, prior_share=0.5, detector_learning_rate=0.05, batch_size=256)
    options = {"max_steps": 80, "limit_val_batches": 0, "enable_progress_bar": False}
    otsm.train(small_link(channel=otsm.AWGN()), detector, training, **options)
    assert abs(detector.repeated) < 0.1


def test_the_share_is_checked_and_never_ignored():
    with pytest.raises(otsm.SettingError, match=r"training\.prior_share"):
        otsm.Training(prior_share=1.5)
    link = small_link(window=otsm.LearnedWindow(max_oobe_db=-15))
    with pytest.warns(otsm.SettingWarning, match="prior_share has no effect"):
        otsm.models.LinkModule(link, otsm.LMMSE(), otsm.Training(loss="union_bound", prior_share=0.5))
