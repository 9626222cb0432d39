"""The three places for a user's stages, and the lists that they take."""

import warnings

import pytest
import torch
from helpers import read_csv, seeded, small_link
from torch import nn

import otsm_torch as otsm

PLACES = "before_channel", "after_channel", "after_noise"


class Shift(otsm.Impairment):
    def __init__(self, by: float = 1.0):
        super().__init__()
        self.by = by
        self.more = nn.Parameter(torch.zeros(()))

    def forward(self, samples):
        return samples + self.by + self.more


class Turn(otsm.Impairment):
    def forward(self, samples):
        return 1j * samples


class Clicks(otsm.Impairment):
    def forward(self, samples, generator):
        return samples + 5 * samples.std() * (torch.rand(samples.shape, generator=generator) < 0.02)


class Echo(otsm.Impairment):
    def forward(self, samples):
        return samples + samples.roll(1, -1)


@pytest.mark.parametrize(
    "settings", [{}, {"receive_antennas": 2, "sampler": otsm.Sampler(2), "framing": otsm.Framing()}]
)
def test_after_noise_acts_in_order_on_the_noisy_samples(settings):
    link = small_link(**settings)
    draws = link.draw(3, 5, seeded())
    changed = link.replace(after_noise=[Shift(), Turn()]).received(draws)
    assert torch.allclose(changed, 1j * (link.received(draws) + 1), atol=1e-6)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("join", [list, lambda parts: nn.Sequential(*parts)])
def test_a_list_of_stages_is_stored_with_its_weights(tmp_path, place, join):
    link = small_link(**{place: join([otsm.IQImbalance(1, 3), Shift(0.1)])})
    getattr(link, place)[1].more.data += 0.2
    stored, _ = otsm.load_run(otsm.save_run(tmp_path, link))
    draws = link.draw(2, 10, seeded())
    assert torch.equal(stored.received(draws), link.received(draws))
    assert not torch.equal(small_link().received(draws), link.received(draws))


def test_a_list_is_given_and_varied_in_flags_and_in_a_config(otsm_command, tmp_path):
    (tmp_path / "mine.yaml").write_text("link: {after_noise: [IQImbalance(6, 30), IQImbalance(0, 0)]}")
    points = "--snr_db 20 --max_frames 16 --detector LMMSE"
    printed = otsm_command(f"simulate {points} --config mine.yaml --out file")
    assert "gain_db=6" in printed.replace("\n", " ")
    otsm_command(
        f"simulate {points} --out flag --link.after_noise",
        "[IQImbalance(1, 30), IQImbalance(0, 0)]",
        "--link.after_noise.0.gain_db",
        6,
    )
    otsm_command(f"sweep {points} --config mine.yaml --vary link.after_noise.0.gain_db=0,6 --out varied")
    (file,), (flag,), (other, same) = (read_csv(f"{name}/ber.csv") for name in ("file", "flag", "varied"))
    assert file["bit_errors"] == flag["bit_errors"] == same["bit_errors"] != other["bit_errors"]
    assert "link.after_noise.1" in otsm_command("simulate --link.after_noise [IQImbalance,Hann]", code=2)


@pytest.mark.parametrize("place", PLACES)
def test_an_interferer_draws_no_warning_and_a_stronger_signal_does(place):
    with warnings.catch_warnings(action="error"):
        otsm.Link(**{place: Clicks()})
    if place != "after_noise":
        with pytest.warns(otsm.SettingWarning, match="mean power by 3.0 dB"):
            otsm.Link(**{place: [Clicks(), Echo()]})


@pytest.mark.parametrize("place", PLACES)
def test_no_bound_passes_over_a_stage(place):
    link = small_link(**{place: Turn()})
    with pytest.raises(otsm.SettingError, match=place):
        otsm.simulate(link, otsm.MatchedFilterBound(), 10)
    with pytest.raises(otsm.SettingError, match=place):
        otsm.union_bound(link, [10])
