"""Users' own channels: a delay profile, and recordings in the layouts of Sionna and MATLAB."""

import numpy as np
import pytest
import torch
from helpers import measure, seeded
from scipy.io import savemat

import otsm_torch as otsm

RATE = 16 * 15e3
DELAYS = np.array([0, 2, 5])


def varying_gains(records, steps, step=1):
    """``(records, time, paths)``, each a sum of five Dopplers of up to 3 bins, and four times too strong."""
    rng = np.random.default_rng(0)
    dopplers, phases = rng.uniform(-3, 3, (records, 1, 3, 5)), rng.uniform(0, 7, (records, 1, 3, 5))
    time = step * np.arange(steps)[:, None, None]
    return np.exp(1j * (2 * np.pi * dopplers * time / 256 + phases)).sum(-1) * 2 / 15**0.5


def layouts(gains):
    taps = np.zeros((*gains.shape[:2], 6), complex)
    taps[..., DELAYS] = gains
    return {
        "paths.npz": {"a": gains.mT[:, None, None, None, None], "tau": (DELAYS / RATE)[None, None, None]},
        "taps.npz": {"h_time": taps[:, None, None, None, None]},
        "taps.mat": {"h": taps},
        "matlab.mat": {"pathGains": gains[0], "pathDelays": DELAYS / RATE, "sampleTimes": np.arange(256) / RATE},
    }


def save(path, arrays):
    savemat(path, arrays) if path.suffix == ".mat" else np.savez(path, **arrays)
    return str(path)


@pytest.mark.parametrize("name", ["paths.npz", "taps.npz", "taps.mat", "matlab.mat", "coarse.npz"])
def test_a_replay_equals_the_convolution_with_the_files_gains(tmp_path, name):
    gains = varying_gains(1, 256)
    coarse = {"a": varying_gains(1, 65, 4).mT, "tau": DELAYS / RATE, "sampling_frequency": RATE / 4}
    link = otsm.Link(channel=otsm.RecordedChannel(save(tmp_path / name, layouts(gains).get(name, coarse))))
    frames = link.sample(1, 140, seeded())
    sent, power = link.transmit(frames.bits)[0].numpy(), np.square(np.abs(gains)).sum(-1).mean()
    expected = sum(gains[0, :, path] * np.roll(sent, delay) for path, delay in enumerate(DELAYS)) / power**0.5
    # The first samples come round the frame's end, where a sum of Dopplers goes on and the file does not.
    error = np.square(np.abs(frames.observation.received[0].numpy() - expected))[5:].mean()
    assert error < 1e-4 and link.channel.power_db == pytest.approx(10 * np.log10(power), abs=0.05)


def test_the_normalisation_is_as_stated(tmp_path, otsm_command):
    path = save(tmp_path / "h.npz", layouts(varying_gains(20, 3 * 256))["taps.npz"])
    assert "60 recorded frames" in (
        printed := otsm_command(f"simulate --snr_db 5 --link.channel RecordedChannel('{path}')".replace("\\", "/"))
    )
    assert "scaled to 0 dB as a whole" in printed and "one for each sample, for the file has no fs" in printed

    def powers(normalize):
        link = otsm.Link(channel=otsm.RecordedChannel(path, normalize=normalize))
        return link.sample(500, 100, seeded()).observation.received.abs().square().mean(1)

    assert powers("mean").mean() == pytest.approx(1, abs=0.05) and powers("frame").std() < powers("mean").std() / 3
    with pytest.warns(otsm.SettingWarning, match="true SNR differs"):
        assert powers("none").mean() == pytest.approx(4, rel=0.1)


def test_exported_paths_and_an_own_profile_give_the_built_in_ones_ber(otsm_command):
    own = otsm.TDL(
        delays_ns=[0, 30, 150, 310, 370, 710, 1090, 1730, 2510],
        powers_db=[0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9],
    )
    built_in = measure(otsm.Link(channel=otsm.TDL("EVA")), otsm.LMMSE(), 10, 2000)
    assert measure(otsm.Link(channel=own), otsm.LMMSE(), 10, 2000) == built_in
    otsm_command("frames --link.channel TDL --count 2000 --out frames.npz")
    replayed = measure(otsm.Link(channel=otsm.RecordedChannel("frames.npz")), otsm.LMMSE(), 10, 2000)
    assert replayed.ber_low < built_in.ber_high and built_in.ber_low < replayed.ber_high


@pytest.mark.parametrize(
    ("arrays", "reason"),
    [
        ({"x": np.ones(3)}, "must hold a and tau"),
        ({"h": np.ones((300, 4))}, "time or records"),
        ({"h": np.ones((2, 100, 4))}, "lasts 100 samples"),
        ({"h": np.full((2, 1, 4), np.nan)}, "NaN"),
        ({"a": np.ones((2, 1, 2, 1, 1, 3, 1)), "tau": np.zeros((2, 1, 1, 3))}, "several antennas"),
        ({"a": np.ones((2, 3, 1)), "tau": np.zeros(4)}, "do not fit"),
        ({"a": np.ones((2, 3, 1)), "tau": np.array([0, 30, 150])}, "delay of"),
    ],
)
def test_a_file_that_cannot_be_replayed_says_why(tmp_path, arrays, reason):
    with pytest.raises(otsm.SettingError, match=reason):
        otsm.Link(channel=otsm.RecordedChannel(save(tmp_path / "h.npz", arrays)))


def test_an_own_profile_needs_both_lists_in_nanoseconds():
    for options, reason in (
        ({"delays_ns": [0]}, "give both"),
        ({"delays_ns": [0, 1e-7], "powers_db": torch.zeros(2)}, "1e9"),
    ):
        with pytest.raises(otsm.SettingError, match=reason):
            otsm.TDL(**options)
