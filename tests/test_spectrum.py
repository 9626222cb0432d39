"""The closed-form spectrum beside reference values and real waveforms."""

import numpy as np
import pytest
import torch
from helpers import WINDOWS, near

import otsm_torch as otsm
from otsm_torch.pulses.root_raised_cosine import RootRaisedCosine
from otsm_torch.studies.paper import figure_3_links, measure_density


@pytest.mark.parametrize("name", WINDOWS)
def test_reference_oobe_and_aclr(values, name):
    link, expected = otsm.Link(window=WINDOWS[name]()), values["spectrum"]["windows"][name]
    assert otsm.oobe_db(link) == pytest.approx(expected["oobe_db"], abs=0.006)
    assert otsm.aclr_db(link) == pytest.approx(expected["aclr_db"], abs=0.006)


@pytest.mark.parametrize(
    "link",
    [
        *figure_3_links().values(),
        otsm.Link(window=otsm.Overlapped(16, 2)),
        otsm.Link(window=otsm.Hamming(), waveform=otsm.OTSM(5)),
        otsm.Link(15, waveform=otsm.OFDM(6)),
        otsm.Link(window=RootRaisedCosine(8, 0.3, 1)),
    ],
)
def test_the_closed_form_agrees_with_welch(link):
    density = measure_density(link, seed=0, slots=1024)
    shown = density.closed_form_db > -80
    np.testing.assert_allclose(density.welch_db[shown], density.closed_form_db[shown], atol=1)


@pytest.mark.parametrize("waveform", [otsm.OTSM(), otsm.OTSM(5)])
def test_oobe_is_the_integral_of_the_density(waveform):
    link = otsm.Link(window=otsm.Hann(), waveform=waveform)
    frequency, density = otsm.power_density(link, 20)
    outside = frequency >= 0.75 - 1e-9
    assert 2 * torch.trapezoid(10 ** (density[outside] / 10), frequency[outside]) == near(
        10 ** (otsm.oobe_db(link, 0.5) / 10), rel=0.01
    )


@pytest.mark.parametrize("kind", [otsm.Kaiser, otsm.Tukey])
def test_a_window_is_tuned_to_its_limit_or_refused(kind):
    assert -45.001 < otsm.oobe_db(otsm.Link(window=kind(max_oobe_db=-45))) <= -45
    with pytest.raises(otsm.SettingError, match=r"lowest that .* reaches"):
        otsm.Link(8, window=kind(max_oobe_db=-60))


def test_a_limit_between_the_steps_of_the_search_is_found():
    best = float(otsm.oobe_db(otsm.Link(8, window=otsm.Kaiser(4.8))))
    assert otsm.Kaiser(max_oobe_db=best).in_slot(otsm.Link(8).transmitter.slot).beta <= 4.81


def test_papr_of_ofdm_follows_the_gaussian_formula():
    # 1 - (1 - exp(-x))^(2.8 n) is the usual approximation for n oversampled complex Gaussian samples.
    level = -np.log(1 - 0.99 ** (1 / (2.8 * 256)))
    assert otsm.papr_db(otsm.Link(64, 4, waveform=otsm.OFDM(6))) == pytest.approx(10 * np.log10(level), abs=0.4)


def test_a_long_root_raised_cosine_filter_leaves_no_interference():
    echoes = otsm.RootRaisedCosine(128, 0.25).pulse(torch.arange(129.0, dtype=torch.float64), matched=True)
    assert echoes[0] == pytest.approx(1) and 2 * echoes[1:].square().sum() < 1e-7


@pytest.mark.parametrize(("window", "is_offset"), [("Hann", True), ("RootRaisedCosine", False)])
def test_the_command_says_where_a_windows_band_lies(otsm_command, few_draws, window, is_offset):
    assert ("half a subcarrier below the carrier" in otsm_command(f"spectrum --link.window {window}")) == is_offset
