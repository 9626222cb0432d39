"""The search for an SNR, floors, and what is said during a wait."""

import math
import time
from types import SimpleNamespace

import pytest
import torch
from helpers import small_link
from hypothesis import given
from hypothesis import strategies as st

import otsm_torch as otsm
from otsm_torch.simulation import status as waits
from otsm_torch.simulation.monte_carlo import Tally
from otsm_torch.simulation.search import floor_words, likely_causes, search
from otsm_torch.simulation.trial import Trial


class Formula:
    """A sweep whose BER is a given function of the SNR."""

    trial = SimpleNamespace(size=64)
    link = SimpleNamespace(code=None, bits_per_frame=100)

    def __init__(self, ber):
        self.ber, self.asked = ber, []

    def measure(self, snrs, *rule):
        self.asked += snrs
        return [otsm.Point(snr, snr, *[self.ber(snr)] * 3, 1, 1, 1, 1, False) for snr in snrs]


@given(st.floats(1.1e-3, 0.05))
def test_a_floor_is_given_up_after_half_the_points(floor):
    sweep = Formula(lambda snr: floor + 0.4 * 10 ** (-snr / 5))
    assert search(sweep, 1e-3, 100, Tally(), Tally()).snr_db is None
    assert len(sweep.asked) <= 13 and max(sweep.asked) == 100


@given(st.floats(2e-3, 0.2), st.floats(30, 95))
def test_a_level_stretch_is_no_floor_if_the_curve_falls_again(level, knee_db):
    sweep = Formula(lambda snr: level * 10 ** (-max(0, snr - knee_db) / 2))
    expected = knee_db + 2 * math.log10(level / 1e-3)
    assert search(sweep, 1e-3, 100, Tally(), Tally()).snr_db == pytest.approx(expected, abs=0.4)


def test_a_floor_just_under_the_target_ends_the_climb():
    sweep = Formula(lambda snr: 5e-4 + 0.4 * 10 ** (-snr / 5))
    assert search(sweep, 1e-3, 100, Tally(), Tally()).snr_db == pytest.approx(5 * math.log10(800), abs=0.1)
    assert max(sweep.asked) <= 28


def test_a_search_that_gives_up_says_why():
    with pytest.warns(otsm.SettingWarning, match=r"BER 0.001 is not reached.*levels off.*gain_error_variance"):
        found = otsm.required_snr(small_link(gain_error_variance=0.2), otsm.LMMSE(), min_errors=10)
    assert found.snr_db is None


def test_only_a_long_wait_is_shown(monkeypatch, capsys):
    with waits.status("Short"):
        pass
    monkeypatch.setattr(waits, "LOG_DELAY_SECONDS", 0.2)
    with waits.status("Tuning"), waits.status("Searching") as inner:
        inner.detail = "at 8 dB"
        time.sleep(1)
    assert [line.partition("] ")[2] for line in capsys.readouterr().err.splitlines()] == ["Tuning: Searching: at 8 dB"]


class OfRawSamples(torch.nn.Module):
    def forward(self, observation, prior=None):
        return torch.view_as_real(observation.pilots.samples[:, 0]).flatten(1)


@pytest.mark.parametrize(
    ("settings", "detector", "blamed"),
    [
        ({"pilots": otsm.SuperimposedPilots()}, otsm.LMMSE(), "estimate"),
        ({"pilots": otsm.SuperimposedPilots()}, otsm.JointEP(2), "estimate"),
        ({"pilots": otsm.SuperimposedPilots()}, OfRawSamples(), ""),
        ({"gain_error_variance": 0.1, "phase_known": False}, otsm.MatchedFilterBound(), ""),
        ({"gain_error_variance": 0.1, "amplifier": otsm.Rapp(50)}, otsm.LMMSE(), "gains"),
        ({"amplifier": otsm.Rapp(0)}, otsm.LMMSE(), "distortion"),
        ({"amplifier": otsm.Rapp(0), "peak_reducer": otsm.ClipAndFilter()}, otsm.LMMSE(), "distortion reducer"),
    ],
)
def test_a_floor_is_blamed_only_on_parts_that_are_in_use(settings, detector, blamed):
    causes = " ".join(likely_causes(Trial(otsm.Link(**settings), detector, None)))
    assert [
        word for word in ("estimate", "gains", "phase", "distortion", "reducer") if word in causes
    ] == blamed.split()


@pytest.mark.parametrize(
    ("last_ber", "words"),
    [
        (0.009, "levels off: at 80 dB it is still 9.0e-03"),
        (0.012, "at 20 dB it is still 1.0e-02"),
        (0.2, "rises again"),
    ],
)
def test_no_floor_is_stated_above_the_curve(last_ber, words):
    bers = {10: 0.1, 20: 0.01, 80: last_ber}
    points = [otsm.Point(snr, snr, ber, 0.8 * ber, 1.25 * ber, 1, 1, 1, 1, False) for snr, ber in bers.items()]
    assert words in floor_words(Trial(small_link(), otsm.LMMSE(), None), points, "ber")
