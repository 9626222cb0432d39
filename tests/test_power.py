"""Every channel, window and waveform has the mean power that its SNR assumes."""

import itertools
import math

import pytest
import torch
from helpers import measure, seeded, small_link

import otsm_torch as otsm


class Own(otsm.PathModel):
    def __init__(self, delays=(0, 1.5), longest=1.5, powers=(1, 1), **options):
        super().__init__(list(powers), **options)
        self.delays, self.longest = delays, longest

    def longest_delay(self, delay_bins):
        return self.longest

    def geometry(self, count, delay_bins, slots, generator):
        return torch.tensor(self.delays).repeat(count, 1), torch.zeros(count, len(self.delays))


def symbol_energy(link, count=3000):
    """The mean received energy for each symbol sent. A prefix is dropped, and zero rows send nothing."""
    frames = link.sample(count, 100, seeded())
    return float(frames.observation.received.abs().square().sum() / frames.symbols.numel())


CHANNELS = [
    *(
        otsm.TDL(profile, speed, fractional_delays=fractional, rician_k=k, integer_dopplers=speed > 3)
        for profile, speed, fractional, k in itertools.product(
            ("EPA", "ETU", "TDL-A"), (3, 500), (True, False), (0, 10)
        )
    ),
    *(otsm.RandomPaths(rician_k=k, max_doppler=doppler) for k in (0, 10) for doppler in (0, 2.53)),
    *(otsm.FixedPaths(delays, [0, 0], 10) for delays in ([0, 0], [0, 0.3], [0, 2])),
    *(Own(rician_k=k) for k in (0, 10)),
    Own((0, 0), 0, rician_k=10),
    otsm.AWGN(),
]


@pytest.mark.parametrize("channel", CHANNELS)
def test_channels(channel):
    assert symbol_energy(otsm.Link(16, 4, channel=channel)) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("slots", [1, 2])
def test_a_frame_shorter_than_the_sinc(slots):
    link = otsm.Link(4, slots, channel=otsm.FixedPaths([0.5], [0], rician_k=1e9))
    assert symbol_energy(link) == pytest.approx(1, abs=0.02)


@pytest.mark.filterwarnings("ignore::otsm_torch.SettingWarning")
@pytest.mark.parametrize("window", [otsm.Rectangular(), otsm.Hann(), otsm.Overlapped(8, 1), otsm.LearnedWindow(-20, 3)])
@pytest.mark.parametrize("waveform", [otsm.OTSM(), otsm.OTFS(), otsm.OTSM(4), otsm.OFDM(3)])
@torch.no_grad()
def test_windows_and_waveforms(window, waveform):
    is_ofdm, tried = isinstance(waveform, otsm.OFDM), 0
    refused = (is_ofdm and type(window) is not otsm.Rectangular) or (waveform.zero_padding and window.overlap)
    options = (
        ("midpoint", "endpoints", "interior"),
        (1, 2, 8),
        (None, otsm.IndexModulation(2, 12), otsm.IndexModulation(1, 3)),
    )
    for sampling, slots, scheme in itertools.product(*options):
        try:
            link = otsm.Link(
                12, slots, "16qam", window, otsm.AWGN(), sampling=sampling, waveform=waveform, index_modulation=scheme
            )
        except otsm.SettingError:
            continue
        tried += 1
        assert symbol_energy(link, 8000 // slots) == pytest.approx(1, abs=0.025), (sampling, slots, scheme)
    assert bool(tried) != bool(refused)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: Own(longest=1), "longest_delay"),
        (lambda: Own((-1, 0)), "longest_delay"),
        (lambda: Own((0, 1, 1)), "2 powers"),
        (lambda: Own(powers=(0, -3)), "not in dB"),
    ],
)
def test_a_path_model_must_keep_to_what_it_declares(make, reason):
    with pytest.raises(otsm.SettingError, match=reason):
        otsm.Link(channel=make())


@pytest.mark.parametrize("shift", [0.5, 7])
def test_no_path_of_given_draws_is_dropped(shift):
    draws = otsm.Link().draw(2, 10, seeded())
    with pytest.raises(otsm.SettingError, match="delay"):
        otsm.Link()(draws._replace(paths=draws.paths._replace(delays=draws.paths.delays + shift)))


def test_the_bound_follows_the_random_phases_of_fixed_parts():
    # Two fixed parts in one tap cancel now and then. A bound that added them in phase would lie under ML.
    link = small_link(sequency_bins=1, modulation="bpsk", channel=otsm.FixedPaths([0, 0], [0, 0], rician_k=20))
    assert otsm.union_bound(link, [12], "exact").ber[0] > measure(link, otsm.ML(), 12, 8000).ber_low > 5e-3


@pytest.mark.parametrize("amplifier", [otsm.Rapp(40), otsm.Rapp(3)])
def test_an_amplifier_does_not_lift_a_zero_padded_link_over_the_bound(amplifier):
    link = otsm.Link(waveform=otsm.OTSM(zero_padding=6), channel=otsm.AWGN(), amplifier=amplifier)
    qpsk_ber = 0.5 * math.erfc(math.sqrt(10**0.6 / 2))
    point = measure(link, otsm.LMMSE(), 6, 200)
    assert point.ber_high > qpsk_ber and point.ber_low < 1.5 * qpsk_ber


def test_zero_padding_leaves_the_output_back_off_as_it_is():
    link = otsm.Link(waveform=otsm.OTSM(zero_padding=6), amplifier=otsm.Rapp(20))
    assert otsm.amplifier_figures(link)["output_back_off_db"] == pytest.approx(20, abs=0.01)
