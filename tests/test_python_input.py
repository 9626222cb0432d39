"""What people hand to the library in Python: it works, or says what to give."""

import numpy as np
import pytest
import torch
from helpers import small_link

import otsm_torch as otsm


class InNumpy(otsm.Window):
    def forward(self, u):
        return np.sin(np.pi * u.numpy())


class NeverInitialised(otsm.Window):
    def __init__(self):
        pass


@pytest.mark.filterwarnings("error")
def test_numpy_and_torch_numbers_mean_what_pythons_do():
    plain = otsm.simulate(small_link(channel=otsm.FixedPaths([0, 2], [1, 0])), otsm.LMMSE(), [10], max_frames=100)
    link = small_link(sequency_bins=np.int64(4), channel=otsm.FixedPaths(torch.tensor([0, 2]), np.float32([1, 0])))
    for snr_db in (10, np.float32(10), np.array([10]), torch.tensor(10.0)):
        assert otsm.simulate(link, otsm.LMMSE(), snr_db, max_frames=1e2) == plain
    assert link.draw(2, np.array([1.0, 2.0])).snr_db.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("call", "cure"),
    [
        (lambda: setattr(otsm.Link(), "window", otsm.Hann()), r"link.replace\(window="),
        (lambda: setattr(otsm.Link(), "modulation", "16qam"), "replace"),
        (lambda: otsm.Link(phase_known="false"), "True or False"),
        (lambda: otsm.TDL(fractional_delays="no"), "True or False"),
        (lambda: otsm.Link(window="Hann"), r"Hann\(\)"),
        (lambda: otsm.Link(window=otsm.Hann), "got the class Hann"),
        (lambda: otsm.Link(window=InNumpy()), "torch tensor"),
        (lambda: otsm.Link(window=NeverInitialised()), "super"),
        (lambda: otsm.Link(channel="EVA"), "RandomPaths"),
        (lambda: otsm.Link(waveform="OTFS"), r"OTFS\(\)"),
        (lambda: otsm.SampledWindow(np.hanning(16)), "numpy.save"),
        (lambda: otsm.simulate(otsm.Link(), otsm.LMMSE(), "10"), "must be a number"),
        (lambda: otsm.simulate(otsm.Link(), otsm.LMMSE, 10), "got the class LMMSE"),
        (lambda: otsm.LDPC(64).encode(-torch.ones(otsm.LDPC(64).k)), "zeros and ones"),
        (lambda: otsm.Constellation("16qam")(torch.tensor([1, -1, 1, 1])), "zeros and ones"),
        (lambda: otsm.bit_cross_entropy(torch.ones(2), torch.tensor([1.0, -1])), "zeros and ones"),
        (lambda: otsm.Link().sample(2, torch.tensor([10, torch.nan])), "NaN"),
        (lambda: otsm.Link().sample(3, torch.tensor([10, 20])), "each of the 3"),
        (lambda: otsm.Noise()(torch.ones(1) + 0j, torch.ones(1) + 0j, np.nan), "NaN"),
        (lambda: otsm.EP()((sent := small_link().sample(1, 10)).observation, sent.bits), "not bits"),
        (lambda: otsm.oobe_db(otsm.Hann()), "Link"),
    ],
)
def test_a_mistake_names_its_cure(call, cure):
    with pytest.raises(otsm.SettingError, match=cure):
        call()


def test_dopplers_in_hertz_get_a_warning():
    with pytest.warns(otsm.SettingWarning, match="not in Hz"):
        otsm.Link(channel=otsm.RandomPaths(max_doppler=3000))
