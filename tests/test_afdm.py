import itertools

import numpy as np
import pytest
import torch
from helpers import measure, seeded

import otsm_torch as otsm


def test_it_sends_its_formula_prefix_and_all():
    link = otsm.Link(8, 2, channel=otsm.RandomPaths(2, 3), waveform=otsm.AFDM(0.11, 0.03, 3)).double()
    frames, n, m = link.sample(2, 10, seeded()), np.arange(-3, 8)[:, None], np.arange(8)
    dense = np.exp(2j * np.pi * (0.11 * n**2 + m * n / 8 + 0.03 * m**2)) / 8**0.5
    np.testing.assert_allclose(link.transmit(frames.bits), (frames.symbols.numpy() @ dense.T).reshape(2, -1), atol=1e-9)


def test_without_chirps_it_is_ofdm():
    llr = [
        otsm.LMMSE()(otsm.Link(waveform=each).sample(2, 10, seeded()).observation)
        for each in (otsm.AFDM(0, 0), otsm.OFDM())
    ]
    torch.testing.assert_close(*llr)


def test_the_default_follows_the_doppler():
    waveform = otsm.AFDM()
    links = [otsm.Link(32, 2, channel=otsm.RandomPaths(max_doppler=each), waveform=waveform) for each in (0.5, 4)]
    assert [each.transmitter.waveform.c1 for each in links] == [1 / 64, 5 / 64] and waveform.c1 is None


@pytest.mark.parametrize(("waveform", "diversity"), [(otsm.AFDM(cyclic_prefix=2), 3), (otsm.OFDM(2), 1)])
def test_every_error_pattern_sees_every_path(waveform, diversity):
    """Under ML the diversity is the least rank of what the paths make of a difference between two frames."""
    link = otsm.Link(8, 1, "bpsk", channel=otsm.FixedPaths([0, 1, 2], [0, 0, 0]), waveform=waveform).double()
    draws = link.draw(3, 10, seeded())
    draws = draws._replace(paths=draws.paths._replace(gains=torch.eye(3) + 0j))
    errors = torch.tensor([each for each in itertools.product((0.0, 1, -1), repeat=8) if any(each)]).double() + 0j
    seen = (link(draws).observation.dense() @ errors.T).permute(2, 0, 1)
    assert torch.linalg.matrix_rank(seen, atol=1e-6).min() == diversity
    low, high = (measure(link, otsm.ML(), snr, 30_000).ber for snr in (9, 14))
    assert diversity - 1 < 2 * np.log10(low / high) < diversity + 0.3


@pytest.mark.parametrize("settings", [{"sampler": otsm.Sampler(2)}, {"pilots": otsm.CombPilots()}])
def test_it_works_off_the_grid_and_with_pilots(settings):
    assert (
        measure(
            otsm.Link(waveform=otsm.AFDM(), **settings), otsm.JointEP(8) if "pilots" in settings else otsm.EP(), 25, 16
        ).ber
        < 0.02
    )
