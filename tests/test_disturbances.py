"""Impulses, tones, neighbours and converters have the powers, lengths, bands and levels that their settings state."""

import math

import pytest
import torch
from helpers import SMALL, near, seeded, small_link
from hypothesis import given
from hypothesis import strategies as st

import otsm_torch as otsm
from otsm_torch.hardware.impairment import impair_and_tell
from otsm_torch.hardware.signal import Joins, Signal
from otsm_torch.runs.config import Config
from otsm_torch.simulation.keys import key_of

pytestmark = pytest.mark.filterwarnings("error::otsm_torch.SettingWarning")


def silence(*shape):
    return torch.zeros(shape, dtype=torch.complex64)


@pytest.mark.parametrize(("length", "rate"), [(1, 1), (16, 1), (4, 3)])
def test_impulses_hit_their_share_at_their_level_in_bursts_of_their_length(length, rate):
    added = otsm.Impulses(0.05, 10, length)(silence(1024, 2, 128 * rate), seeded(), rate)
    is_hit = added != 0
    assert is_hit.float().mean() == near(0.05, rel=0.12)
    assert added[is_hit].abs().square().mean() == near(10, rel=0.04)
    assert torch.equal(is_hit[:, 0], is_hit[:, 1]) and not torch.equal(added[:, 0], added[:, 1])

    edges = torch.nn.functional.pad(is_hit[:, 0].int(), (1, 1)).diff()
    starts, ends = (edges == 1).nonzero()[:, 1], (edges == -1).nonzero()[:, 1]
    is_whole = (starts > 0) & (ends < 128 * rate)
    assert (ends - starts)[is_whole].min() == length * rate


@pytest.mark.parametrize("rate", [1, 2])
def test_a_tone_has_its_level_and_one_frequency_in_the_signals_band(rate):
    tone = otsm.Tone(6)(silence(512, 2, 64), seeded(), rate)
    assert torch.allclose(tone.abs(), torch.tensor(10**0.3))
    turns = tone[..., 1:] / tone[..., :-1]
    assert (turns - turns[:, :1, :1]).abs().max() < 1e-4
    frequencies = turns[:, 0, 0].angle() / math.tau * rate
    assert -0.5 <= frequencies.min() < -0.48 and 0.48 < frequencies.max() <= 0.5


def test_a_sweeping_tone_rises_by_its_sweep():
    tone = otsm.Tone(sweep=0.2)(silence(4, 400), seeded(), 2)
    turns = tone[:, 1:] / tone[:, :-1]
    rise = (turns[:, -1] / turns[:, 0]).angle() / math.tau * 2
    assert torch.allclose(rise, torch.tensor(0.2), atol=2e-3)


@pytest.mark.parametrize(("rate", "offset", "seen_offset"), [(1, 0.3, 0.3), (2, 0.8, 0.8), (1, 0.8, -0.2)])
def test_a_neighbour_fills_its_band_with_the_periodogram_that_it_tells(rate, offset, seen_offset):
    signal = Signal(silence(1024, 1, 128), rate, Joins.CYCLIC)
    added, truth = impair_and_tell("after_noise", otsm.Neighbour(3, offset, 0.2), signal, seeded())
    periodogram = torch.fft.fft(added, norm="ortho").abs().square().mean((0, 1))
    is_inside = (torch.fft.fftfreq(128, 1 / rate) - seen_offset).abs() < 0.12
    assert periodogram.mean() == near(10**0.3, rel=0.03)
    assert periodogram[is_inside].sum() > 0.96 * periodogram.sum()
    assert torch.allclose(periodogram, truth.density[0, 0], rtol=0.15)


@given(bits=st.integers(1, 6), full_scale=st.floats(0.3, 4))
def test_a_converter_gives_the_nearest_level_and_tells_a_cell_that_holds_its_input(bits, full_scale):
    samples = torch.randn(3, 2, 50, dtype=torch.complex128, generator=seeded()) * torch.tensor([[1], [7]])
    signal = Signal(samples, 1, Joins.CYCLIC)
    output, truth = impair_and_tell("after_noise", otsm.ADC(bits, full_scale), signal, seeded())

    rail = full_scale * samples.abs().square().mean(-1).sqrt()[..., None, None, None]
    levels = rail * ((2 * torch.arange(2**bits) + 1) / 2**bits - 1)
    parts = torch.view_as_real(samples)
    nearest = levels.take_along_dim((levels - parts[..., None]).abs().argmin(-1, keepdim=True), -1)[..., 0]
    assert torch.allclose(torch.view_as_real(output), nearest)
    assert (parts >= torch.view_as_real(output - truth.below) - 1e-9).all()
    assert (parts <= torch.view_as_real(output + truth.above) + 1e-9).all()


def test_one_of_gives_each_frame_of_a_stream_one_choice_at_all_its_antennas():
    choices = [otsm.Impulses(share=0), otsm.Tone(0), [otsm.Tone(20), otsm.Impulses(share=0)]]
    link = small_link(framing=otsm.Framing(), sampler=otsm.Sampler(2), receive_antennas=2)
    draws = link.draw(600, 10, seeded())
    added = link.replace(after_noise=otsm.OneOf(choices)).received(draws) - link.received(draws)
    sizes = added.abs().round().flatten(1)
    assert (sizes == sizes[:, :1]).all()
    assert [float((sizes[:, 0] == size).float().mean()) for size in (0, 1, 10)] == pytest.approx([1 / 3] * 3, abs=0.06)


@pytest.mark.parametrize("place", ["before_channel", "after_channel", "after_noise"])
def test_an_interferer_draws_no_warning_and_repeats_with_its_draws(place):
    link = small_link(**{place: [otsm.Impulses(), otsm.Tone(10), otsm.Neighbour(10)]})
    draws = link.draw(8, 10, seeded())
    assert torch.equal(link.received(draws), link.received(draws))
    assert link.received(draws).abs().square().mean() > 5


def test_a_mixture_is_stored_and_counted_by_all_its_settings():
    def link(bits):
        return small_link(after_noise=otsm.OneOf([otsm.Tone(), [otsm.Impulses(), otsm.ADC(bits)]]))

    config = Config(otsm.Link)
    config.update(Config.of(link(3)).dump(), folder=otsm.runs.trained.CONFIGS)
    stored, same, other = (key_of(each, otsm.EP(), None, 0) for each in (config.build(), link(3), link(4)))
    assert stored == same != other


def test_the_opening_lines_name_every_choice(otsm_command):
    mixture = "OneOf([Impulses(), Neighbour(3, 0.4, 0.2), [Tone(6), ADC(3, 2)]])"
    printed = otsm_command(f"simulate {SMALL} --snr_db 10 --max_frames 2 --link.after_noise", mixture)
    words = " ".join((printed + otsm_command.stderr).split())
    assert "one of (Impulses(share=0.04, level_db=20, length=1), Neighbour(level_db=3, offset=0.4, width=0.2)" in words
    assert "Tone(level_db=6) then ADC(bits=3, full_scale=2))" in words


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("Impulses(share=4)", "Impulses' share"),
        ("Impulses(length=0)", "Impulses' length"),
        ("Tone(level_db=nan)", "level_db"),
        ("Neighbour(width=0)", "Neighbour's width"),
        ("ADC(bits=0)", "ADC's bits"),
        ("OneOf([])", "choices"),
        ("OneOf", "choices"),
        ("OneOf([Tones()])", "try Tone"),
    ],
)
def test_a_bad_setting_is_refused_by_name(otsm_command, value, message):
    assert message in otsm_command("simulate --link.after_noise", value, code=2)
