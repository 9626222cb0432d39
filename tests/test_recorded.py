"""Users' own channels: a delay profile, and recordings in the layouts of Sionna and MATLAB."""

import struct

import h5py
import numpy as np
import pytest
import torch
from helpers import measure, seeded
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import otsm_torch as otsm
from otsm_torch.channel.recorded import thin_taps
from otsm_torch.io.arrays import read_arrays
from otsm_torch.runs.revisions import still_hold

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
    traced = gains.mT[:, None, None, None]
    return {
        "paths.npz": {"a": gains.mT[:, None, None, None, None], "tau": (DELAYS / RATE)[None, None, None]},
        "taps.npz": {"h_time": taps[:, None, None, None, None]},
        "taps.mat": {"h": taps},
        "taps.h5": {"h": taps},
        "traced.npz": {"a": traced, "tau": (DELAYS / RATE)[None, None]},
        "traced_pair.npz": {"a": (traced.real, traced.imag), "tau": (DELAYS / RATE)[None, None]},
        "traced_taps.npz": {"h": taps[:, None, None, None]},
        "with_fft.npz": {"h": taps, "H": np.fft.fft(taps, 16)},
        "with_object.npz": {"settings": {"speed": 3}, "h": taps},
        "matlab.mat": {"pathGains": gains[0], "pathDelays": DELAYS / RATE, "sampleTimes": np.arange(256) / RATE},
    }


def save(path, arrays):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(arrays)
    elif path.suffix == ".mat":
        savemat(path, arrays)
    else:
        np.savez(path, **arrays)
    return str(path)


@pytest.mark.parametrize("name", [*layouts(varying_gains(1, 2)), "coarse.npz"])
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


@pytest.mark.parametrize("tau_shape", [(2, 1, 3), (2, 1, 1, 1, 3)])
def test_the_ray_tracers_passband_pair_is_one_complex_channel_and_is_warned_of(tmp_path, tau_shape):
    gains = np.array([[3 + 4j, -2j, 1], [1j, 2, -1]])
    a = gains.reshape(2, 1, 1, 1, 3)
    arrays = {"a": (a.real, a.imag), "tau": np.broadcast_to(DELAYS / RATE, tau_shape)}
    with pytest.warns(otsm.SettingWarning, match=r"paths\.cir"):
        paths = replay(tmp_path / "a.npz", arrays, count=20)
    np.testing.assert_allclose(np.unique(paths.gains, axis=0), np.unique(gains, axis=0) / 18**0.5, atol=1e-6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("arrays", "revision"),
    [
        ({"h": np.ones((1, 1, 3)), "fs": RATE}, 3),
        ({"h": np.ones((1, 1, 3)), "sampling_frequency": 14e3}, 4),
        ({"a": np.ones((2, 1, 1, 1, 1, 3)), "tau": DELAYS[None, None] / RATE}, 4),
    ],
)
def test_counts_on_a_file_that_was_misread_are_not_continued(tmp_path, arrays, revision):
    link = otsm.Link(channel=otsm.RecordedChannel(save(tmp_path / "a.npz", arrays)))
    assert still_hold(revision, link, otsm.LMMSE()) and not still_hold(revision - 1, link, otsm.LMMSE())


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
        ({"a": np.ones((2, 3, 1)), "tau": np.array([0, 30, 150])}, "delay of .* in seconds"),
        ({"a": np.ones((1, 2, 1, 1, 3, 1)), "tau": np.zeros((1, 1, 3))}, "several antennas"),
        ({"h": np.ones((2, 1, 4)), "fs": 30.72}, "sample rate in Hz"),
        ({"h": np.ones((2, 1, 4)), "fs": 0}, "fs, in Hz"),
        ({"H_time": np.ones((2, 1, 4)), "htime": np.ones((2, 1, 3))}, "both H_time and htime"),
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


def replay(path, arrays, count=1, **options):
    channel = otsm.RecordedChannel(save(path, arrays), **options)
    return otsm.Link(channel=channel).draw(count, 10, seeded()).paths


def response(gains, delays):
    """Over the link's band. The delays are in its samples."""
    return np.exp(-2j * np.pi * np.linspace(-0.5, 0.5, 33)[:, None] * np.asarray(delays)) @ np.asarray(gains)


def test_each_receiver_of_the_ray_tracer_is_a_record(tmp_path):
    a = np.array([[1, 1j, 0], [1, -1, 1j]]).reshape(2, 1, 1, 1, 3, 1)
    tau = np.array([[0, 2 / RATE, -1], [0, 1 / RATE, 4 / RATE]]).reshape(2, 1, 3)
    paths = replay(tmp_path / "traced.npz", {"a": a, "tau": tau}, count=20)
    assert paths.delays.unique(dim=0).tolist() == [[0, 1, 4], [0, 2, 0]]


@pytest.mark.parametrize(
    ("ratio", "steps", "rates", "options"),
    [
        (128, 1, {"fs": 128}, {}),
        (0.5, 1, {"fs": 0.5}, {}),
        (3, 768, {"sampling_frequency": 3}, {}),
        (3, 768, {"bandwidth": 3}, {}),
        (16, 33, {"bandwidth": 16, "sampling_frequency": 1 / 8}, {}),
        (16, 1, {"Fs": 16, "bandwidth": 10}, {}),
        (16, 1, {"sampling_frequency": 16}, {}),
        (16, 33, {"fs": 16, "sampling_frequency": 1 / 8}, {}),
        (16, 1, {}, {"tap_rate_hz": 16 * RATE}),
    ],
)
def test_taps_at_another_rate_keep_their_frequency_response(tmp_path, ratio, steps, rates, options):
    taps = np.random.default_rng(0).normal(size=(int(2 * ratio) + 1, 2)) @ [1, 1j]
    arrays = {"h": np.tile(taps, (1, steps, 1))} | {name: rate * RATE for name, rate in rates.items()}
    paths = replay(tmp_path / "h.npz", arrays, **options)
    expected = response(taps, np.arange(len(taps)) / ratio)
    found = response(paths.gains[0], paths.delays[0])
    np.testing.assert_allclose(found / np.linalg.norm(found), expected / np.linalg.norm(expected), atol=1e-3)
    assert np.square(np.abs(found)).mean() == pytest.approx(1, abs=0.1) and paths.gains.shape[1] <= 17


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(count=st.integers(2, 300), longest=st.floats(0.01, 12))
def test_thinning_keeps_the_response_of_every_tap(count, longest):
    gains, delays = thin_taps(np.eye(count), longest)
    error = response(gains.T, delays) - response(np.eye(count), np.linspace(0, longest, count))
    assert np.abs(error).max() < 10 ** (-50 / 20)


def test_an_hdf5_attribute_gives_the_sample_rate(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["h"], file["site"] = np.ones((5, 1, 3), complex), "roof"
        file["h"].attrs["fs"] = 2 * RATE
    assert otsm.RecordedChannel(str(tmp_path / "h.h5")).longest_delay(16) == 1


@pytest.mark.parametrize(
    ("arrays", "options", "reason", "longest"),
    [
        ({"H": np.ones((2, 1, 4))}, {}, "frequency responses", 3),
        ({"h": np.ones((2, 1, 4)), "tau": np.arange(4)}, {}, "uses h, and not tau", 3),
        ({"h": np.ones((2, 65, 4)), "fs": RATE / 4}, {}, "tap_rate_hz", 3),
        ({"h": np.ones((2, 1, 4)), "sampling_frequency": 14e3}, {}, "tap_rate_hz", 3),
        ({"h": np.ones((2, 512, 4))}, {"gain_rate_hz": 2 * RATE}, "tap_rate_hz", 3),
        ({"h": np.array([[[1, 1]], [[0, 0]]])}, {}, "1 of its 2 records", 1),
        ({"gains": [1, 1], "delays": [0, 2e-6], "dopplers": [0, 1]}, {}, "delays in samples", 0),
        ({"gains": [1, 1], "delays": [0, 2], "dopplers": [0, 900]}, {}, "not in Hz", 2),
    ],
)
def test_a_file_that_may_be_misread_says_how_it_is_read(tmp_path, arrays, options, reason, longest):
    with pytest.warns(otsm.SettingWarning, match=reason):
        assert replay(tmp_path / "h.npz", arrays, count=20, **options).delays.max() == longest


def test_a_matlab_object_is_passed_over(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(matlab_class, *parts):
        return element(14, element(6, struct.pack("<II", matlab_class, 0)) + b"".join(parts))

    def numbers(name):
        return matrix(9, element(5, struct.pack("<ii", 1, 8)), element(1, name), element(2, bytes(8)))

    # An object has the class 17 and no shape. Its contents follow in an array without a name.
    string = matrix(17, element(1, b"profile"), element(1, b"MCOS"), element(1, b"string"), numbers(b""))
    savemat(path := tmp_path / "workspace.mat", {"h": np.ones((2, 1, 3))})
    path.write_bytes(path.read_bytes() + string + numbers(b"after") + numbers(b""))
    assert {name: array.shape for name, array in read_arrays(path, "file", 100).items()} == {
        "h": (2, 1, 3),
        "after": (1, 8),
    }


def test_a_field_of_an_octave_structure_does_not_replace_a_variable(tmp_path):
    def scalar(name, value):
        return f"# name: {name}\n# type: scalar\n{value}\n\n\n"

    structure = "# name: old\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 2\n" + scalar("fs", 2) + scalar("n", 3)
    (path := tmp_path / "workspace.mat").write_text(scalar("fs", 1) + structure + scalar("n", 4))
    assert {name: array.item() for name, array in read_arrays(path, "file", 100).items()} == {"fs": 1, "n": 4}
