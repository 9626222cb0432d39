"""From bytes to samples and back."""

import contextlib
import os
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from radios import RATE_HZ, fade, heard, noise_variance_for, random_bytes, record, small_modem, usual_modem
from scipy.signal import welch

import otsm_torch as otsm
from otsm_torch.modem.packets import Message, Packet, packets_of

WIFI = Path(os.environ.get("OTSM_WIFI_DATA", "absent"))  # They are other people's, as ci16 at 20 MHz.


def assembled(packets):
    message = Message()
    for packet in packets:
        message.add(Packet.unpack(packet.pack()))
    return message.assemble()


@given(st.binary(max_size=90), st.integers(4, 40), st.data())
def test_whatever_is_lost_the_rest_is_right_and_the_gaps_are_named(message, size, data):
    message = bytes(byte | 1 for byte in message)  # So a zero is a gap.
    packets = list(packets_of(message, size))
    kept = data.draw(st.lists(st.sampled_from(packets), min_size=1, max_size=2 * len(packets)))
    result = assembled(kept)
    in_gap = [any(start <= place < (stop or 10**9) for start, stop in result.missing) for place in range(len(message))]
    expected = bytes(0 if lost else byte for lost, byte in zip(in_gap, message, strict=True))
    assert len(result.data) <= len(message) and result.data.ljust(len(message), b"\0") == expected
    assert not result.is_whole or result.data == message
    assert assembled(packets).is_whole


def test_any_flipped_bit_fails_the_checksum():
    packed = next(packets_of(b"abc", 23)).pack()
    flipped = [(int.from_bytes(packed) ^ 1 << bit).to_bytes(len(packed)) for bit in range(8 * len(packed))]
    assert not any(map(Packet.unpack, [*flipped, bytes(len(packed))]))


def test_packets_of_zeros_look_random_and_unlike_each_other():
    packed = np.array([list(packet.pack()) for packet in packets_of(bytes(20_000), 119)], np.uint8)
    assert np.abs(np.unpackbits(packed[:, 5:], axis=1).mean(0) - 0.5).max() < 0.2


def test_forged_packets_deliver_nothing_and_allocate_little():
    first, second, third = packets_of(random_bytes(40), 23)
    altered = Packet(second.tag, 1, False, bytes(23))
    huge_length = Packet(first.tag, 0, False, b"\xff" * 23)
    for packets in ([first, altered, third], [first, second, altered], [huge_length]):
        result = assembled(packets)
        assert (result.data, result.missing, result.is_whole) == (b"", [(0, None)], False)
    assert Packet.unpack(Packet(1, 2**20 - 1, True, bytes(119)).pack()) is None


@pytest.mark.parametrize("data", [b"", b"x", bytes(150), b"to be or not " * 12], ids=["empty", "one", "zeros", "text"])
def test_any_bytes_arrive(data):
    modem = usual_modem()
    reception = modem.receive(heard(modem.send(data), snr_db=12, start=4321.5, offset_hz=-17e3, gain=300))
    assert reception.payload == data and not reception.missing and not reception.notes


def test_the_shipped_modem_receives_one_byte_as_it_was_sent():
    modem = otsm.Modem()
    assert modem.receive(modem.send(b"x")).payload == b"x"


def test_the_shipped_modem_through_fading_and_cheap_radios():
    modem = otsm.Modem()
    data = random_bytes(1100)
    sent = modem.send(data)
    frequency, density = welch(sent, 4.0, "blackmanharris", 1024, return_onesided=False, detrend=False)
    adjacent = density[np.abs(np.abs(frequency) - 1.125) < 0.5].sum() / 2
    assert 0.98 < np.abs(sent).max() <= 1 and adjacent < 10**-4.46 * density[np.abs(frequency) < 0.5].sum()
    assert (
        8 * modem.bytes_per_frame / modem.link.samples_per_frame >= 0.92 * otsm.load_run("modem")[0].spectral_efficiency
    )

    generator = np.random.default_rng(0)
    faults = {"start": 20000.4, "offset_hz": 19e3, "clock_ppm": -40, "gain": 1e-3, "dc": 0.2}
    recording = record(fade(sent, 3.84e6, generator), 3.84e6, generator, noise_variance_for(sent, 16, 4), **faults)
    reception = modem.receive(recording)
    assert reception.payload == data
    for number, row in enumerate(reception.frames):
        assert row["number"] == number and row["frequency_offset_hz"] == pytest.approx(19e3, abs=600)
        assert row["start"] == pytest.approx(20000.4 + number * 4 * modem.link.samples_per_frame, abs=4)


def test_an_amplifiers_drive_is_the_clean_signal_at_its_back_off():
    clean = usual_modem().send(bytes(200))
    drive = small_modem(amplifier=otsm.Saleh(back_off_db=15)).send(bytes(200))
    frame_share = 256 / usual_modem().link.samples_per_frame  # The back-off does not count the guard.
    np.testing.assert_allclose(drive, clean / 0.25 * 10 ** (-15 / 20) * frame_share**0.5, atol=1e-4)


@pytest.mark.parametrize("amplifier", [None, otsm.Rapp(back_off_db=2)])
def test_peaks_over_the_full_scale_are_lowered_and_not_cut(amplifier):
    peaky = {"delay_bins": 64, "waveform": otsm.OTFS(), "pilots": otsm.EmbeddedPilot(boost_db=30)}
    faint = small_modem(**peaky, amplifier=otsm.Rapp(back_off_db=40)).send(bytes(200))
    peak = np.abs(faint).max()
    with pytest.warns(otsm.SettingWarning, match="lowered") if amplifier else contextlib.nullcontext():
        sent = small_modem(**peaky, amplifier=amplifier).send(bytes(200))
    assert np.abs(sent).max() <= 1
    np.testing.assert_allclose(sent, faint / peak, atol=1e-4)


@pytest.mark.parametrize("rate_hz", [340e3, 2.048e6])
def test_the_snr_is_measured_at_any_sample_rate(rate_hz):
    modem = usual_modem()
    reception = modem.receive(heard(modem.send(bytes(200), rate_hz), snr_db=14, rate_hz=rate_hz, start=99), rate_hz)
    assert reception.payload == bytes(200)
    assert np.mean([row["snr_db"] for row in reception.frames]) == pytest.approx(14, abs=0.7)


def test_a_looping_transmitter_is_heard_from_the_middle_through_gaps_and_a_change_of_gain():
    modem = usual_modem()
    data = random_bytes(200)
    recording = heard(modem.send(data, repeat=3))
    frame = 4 * modem.link.samples_per_frame
    recording[7 * frame + 100 : 8 * frame + 900] = np.nan
    recording[14 * frame :] *= 50
    reception = modem.receive(recording[4 * frame + 500 : 19 * frame + 400])
    assert reception.payload == data and "NaN" in reception.notes[0]
    starts = [row["start"] for row in reception.frames]
    assert min(np.diff(starts)) > 0.99 * frame


def test_a_cut_recording_names_its_missing_bytes_and_two_messages_stay_apart():
    modem = usual_modem()
    data = random_bytes(200)
    frame = 4 * modem.link.samples_per_frame
    other = modem.send(random_bytes(200, seed=1))[6 * frame :]
    reception = modem.receive(heard(np.concatenate([modem.send(data)[: 6 * frame], other])))
    assert reception.payload is None and reception.missing == [(6 * 23 - 16, 200)]
    assert reception.partial == data[:122] + bytes(78) and "2 different messages" in reception.notes[0]


def test_swapped_and_clipped_recordings_work_and_are_named():
    modem = usual_modem()
    parts = heard(modem.send(b"abc" * 20), start=500, offset_hz=3e3).view(np.float32).reshape(-1, 2)
    reception = modem.receive(parts[:, ::-1].clip(-0.25, 0.25).copy().view(np.complex64)[:, 0])
    assert reception.payload == b"abc" * 20
    assert "clipped" in reception.notes[0] and "swapped" in reception.notes[1]


@pytest.mark.parametrize("kind", ["noise", "silent", "tone", "not numbers", "empty"])
def test_other_signals_give_no_frame_and_a_cause(kind):
    count = 12_000
    recording = {
        "noise": np.random.default_rng(1).standard_normal(2 * count).view(complex),
        "silent": np.full(count, 0.1 + 0j),
        "tone": np.exp(0.3j * np.arange(count)),
        "not numbers": np.full(count, np.nan + 0j),
        "empty": np.zeros(0, complex),
    }[kind]
    reception = usual_modem().receive(recording)
    assert reception.payload is None and not reception.frames and reception.missing == [(0, None)]
    assert reception.notes[-1].startswith("No frame was found") and kind in reception.notes[-1]


@pytest.mark.skipif(not WIFI.is_dir(), reason="set OTSM_WIFI_DATA to a folder of real Wi-Fi recordings")
def test_real_wifi_gives_no_frame():
    receptions = [usual_modem().receive(path, 20e6) for path in WIFI.glob("*.ci16")]
    assert receptions and all(not heard.frames and "somebody else's" in heard.notes[-1] for heard in receptions)


def test_a_wrong_rate_or_run_is_named():
    modem = usual_modem()
    assert "--sample_rate_hz 1000000" in modem.receive(heard(modem.send(bytes(99), 1e6)), 2e6).notes[-1]
    other_code = small_modem(code=otsm.LDPC(512)).send(bytes(99))
    other_frame = small_modem(sequency_bins=32).send(bytes(99))
    for sent in (other_code, other_frame):
        assert "--run" in modem.receive(heard(sent)).notes[-1]


@pytest.mark.parametrize(
    "changes",
    [
        {"window": otsm.Hann(), "channel": otsm.RandomPaths(3, 3, 1.0), "waveform": otsm.OTFS()},
        {"pilots": otsm.EmbeddedPilot(), "modulation": "16qam"},
        {"window": otsm.Rectangular(), "waveform": otsm.OFDM(2), "pilots": otsm.CombPilots()},
    ],
    ids=["window", "embedded", "ofdm"],
)
def test_other_links_with_pilots_work_too(changes):
    modem = small_modem(**changes)
    data = random_bytes(70)
    assert modem.receive(heard(modem.send(data), start=777.7, offset_hz=9e3)).payload == data


def test_the_measured_channel_replays_the_true_one(tmp_path):
    modem = usual_modem()
    sent = modem.send(random_bytes(80))
    doppler = np.exp(2j * np.pi * 900 / RATE_HZ * np.arange(len(sent)))
    reception = modem.receive(heard(sent * doppler + 0.5 * np.roll(sent, 2) / doppler, snr_db=30, start=300))
    np.savez(tmp_path / "site.npz", **reception.channel)
    channel = otsm.RecordedChannel(str(tmp_path / "site.npz"))
    paths = otsm.Link(channel=channel, sampler=otsm.Sampler(2)).draw(1, 10, torch.Generator()).paths
    gains, delays, dopplers = (field[0].numpy() for field in paths)

    # The power of each true path, and its delay, from the response over the band and the frame.
    frequency = np.linspace(-0.3, 0.3, 31)[:, None, None]
    time = np.linspace(0.05, 0.95, 40)[:, None]
    response = (gains * np.exp(2j * np.pi * (dopplers * time - delays * frequency))).sum(-1)
    offset_bins = reception.frames[0]["frequency_offset_hz"] / 937.5
    tones = np.exp(2j * np.pi * time * (np.array([900, -900]) / 937.5 - offset_bins))
    direct, echo = np.linalg.lstsq(tones, response.T)[0]
    assert np.abs(echo / direct) == pytest.approx(0.5, abs=0.05)
    assert np.angle(echo[-1] / direct[-1] * direct[0] / echo[0]) == pytest.approx(-2 * np.pi * 0.6 * 0.5, abs=0.15)
    assert np.abs(np.abs(reception.symbols.real) - 0.5**0.5).mean() < 0.08


def test_bad_settings_are_refused_by_name():
    modem = usual_modem()
    for name, call in {
        "pilots": lambda: otsm.Modem(otsm.Link()),
        "sample_rate_hz": lambda: modem.send(b"", 3.84),
        "repeat": lambda: modem.send(b"", repeat=0),
        "encode": lambda: modem.send("text"),
        "complex": lambda: modem.receive(np.zeros(9)),
        "delay_bins": lambda: small_modem(delay_bins=8, sequency_bins=4),
    }.items():
        with pytest.raises(otsm.SettingError, match=name):
            call()
    with warnings.catch_warnings(action="error"), pytest.raises(otsm.SettingWarning, match="NRLDPC"):
        small_modem(code=otsm.LDPC(600))
