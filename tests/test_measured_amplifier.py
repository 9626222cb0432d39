"""An amplifier from a bench table or from samples, against the formula that made them."""

import numpy as np
import pytest
import torch

import otsm_torch as otsm
from otsm_torch.hardware.amplifier_file import read_amplifier

LEVELS_DB = np.arange(-30, 6.5, 1.0)


def response(amplitudes):
    """A Rapp curve with p = 2 and a gain of 20 dB, with a phase shift that tends to 0.3 radians."""
    return 10 * amplitudes / (1 + amplitudes**4) ** 0.25 * np.exp(0.3j * amplitudes**2 / (1 + amplitudes**2))


def bench(levels_db=LEVELS_DB):
    outputs = response(10 ** (levels_db / 20))
    return np.stack([levels_db, 20 * np.log10(abs(outputs)), np.angle(outputs, deg=True)], 1)


def saved(folder, heading, values):
    np.savetxt(folder / "pa.csv", values, delimiter=",", header=heading, comments="", encoding="utf-8")
    return str(folder / "pa.csv")


def distortion_db(path, back_off_db):
    """Of a Gaussian signal, over its linear part."""
    signal = torch.randn(20_000, dtype=torch.cdouble, generator=torch.Generator().manual_seed(0))
    output = otsm.MeasuredAmplifier(path)(signal * 10 ** (-back_off_db / 20))
    linear = signal * torch.vdot(signal, output) / torch.vdot(signal, signal)
    return float(20 * ((output - linear).norm() / linear.norm()).log10())


def test_gain_against_output_power_gives_the_same_curve(tmp_path):
    inputs, outputs, _ = bench().T
    curve, note = read_amplifier(saved(tmp_path, "Pout (dBm),Gain (dB)", np.c_[outputs, outputs - inputs]), None)
    np.testing.assert_allclose([curve.input_db, curve.output_db], [inputs, outputs], atol=1e-9)
    assert "'Pout (dBm)' as the output, 'Gain (dB)' as the gain" in note


@pytest.mark.parametrize("form", ["csv", "npz"])
def test_noise_in_samples_is_no_distortion(tmp_path, form):
    random = np.random.default_rng(0)
    inputs = 0.6 * (random.normal(size=1000) + 1j * random.normal(size=1000))
    outputs = response(abs(inputs)) * inputs / abs(inputs)

    def table(outputs):
        columns = np.c_[abs(inputs), abs(outputs), np.angle(outputs / inputs)]
        return saved(tmp_path, "Vin (V),Vout (V),Phase (rad)", columns)

    clean = [distortion_db(table(outputs), back_off_db) for back_off_db in (10, 20)]
    noisy = outputs + 0.05 * (random.normal(size=1000) + 1j * random.normal(size=1000))
    np.savez(tmp_path / "pa.npz", input=inputs, output=noisy)
    path = table(noisy) if form == "csv" else str(tmp_path / "pa.npz")
    assert [distortion_db(path, back_off_db) for back_off_db in (10, 20)] == pytest.approx(clean, abs=1)
    assert "fitted" in otsm.MeasuredAmplifier(path).note


def test_repeats_of_one_sweep_are_fitted_together(tmp_path):
    heading = "Pin (dBm),Pout (dBm),Phase (deg)"
    clean = distortion_db(saved(tmp_path, heading, bench()), 15)
    repeats = np.tile(bench(), (3, 1))
    repeats[:, 1] += np.random.default_rng(0).normal(0, 0.03, len(repeats))
    assert distortion_db(saved(tmp_path, heading, repeats), 15) == pytest.approx(clean, abs=0.5)


@pytest.mark.parametrize("layout", ["in turn", "side by side", "shuffled, with their frequencies"])
def test_sweeps_that_differ_are_refused(tmp_path, layout):
    other = bench(LEVELS_DB + 0.5 * (layout != "side by side")) + np.array([0, 1, 0])
    values = np.c_[np.r_[bench(), other], np.repeat([3400, 3600], len(other))]
    heading = "Pin (dBm),Pout (dBm),Phase (deg),Freq (MHz)"
    if layout == "shuffled, with their frequencies":
        np.random.default_rng(0).shuffle(values)
    else:
        values = values[np.argsort(values[:, 0]) if layout == "side by side" else slice(None), :3]
        heading = heading.removesuffix(",Freq (MHz)")
    with pytest.raises(otsm.SettingError, match=r"2 sweeps.*differ by 1.0 dB"):
        otsm.MeasuredAmplifier(saved(tmp_path, heading, values))


@pytest.mark.parametrize(
    ("heading", "reason"),
    [
        ("Power in dBm,Gain in dB,Phase in deg", "understood as the input"),
        ("Pin (dBm),Compression (dB),Phase (deg)", "understood as the output"),
        ("Pin (dBm),Pout (dBm),AM/PM (deg/dB)", "units are unclear"),
        ("Pin (dBm),Pout (dBm),Rotation (deg)", "understood as the phase"),
        ("Pin (dBm),Gain (linear),Phase (deg)", "units are unclear"),
        ("Pin (dBm),Pout at 3.4 GHz (dBm),Pout at 3.6 GHz (dBm)", "keep one"),
        ("dBm,dB,deg", "the output or the gain"),
    ],
)
def test_a_heading_that_is_unclear_is_refused(tmp_path, heading, reason):
    with pytest.raises(otsm.SettingError, match=reason):
        otsm.MeasuredAmplifier(saved(tmp_path, heading, bench()))


def captured(delay, count=3000):
    """A sum of tones, which is known at any time, and the amplifier's output so many samples late."""
    random = np.random.default_rng(0)
    frequencies = random.uniform(-0.12, 0.12, 100)
    gains = 0.04 * (random.normal(size=100) + 1j * random.normal(size=100))
    inputs, late = (np.exp(2j * np.pi * np.outer(np.arange(count) - by, frequencies)) @ gains for by in (0, delay))
    return inputs, response(abs(late)) * late / abs(late)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("delay", [0, 0.3, 1, -2.5, 700.2])
def test_captures_give_the_true_curve_whatever_their_delay(tmp_path, delay):
    inputs, outputs = captured(delay)
    np.savez(tmp_path / "pa.npz", input=inputs, output=outputs)
    curve, note = read_amplifier(tmp_path / "pa.npz", None)
    amplitudes = 10 ** (curve.input_db / 20)
    found = 10 ** (curve.output_db / 20) * np.exp(1j * curve.phase)
    np.testing.assert_allclose(found, response(amplitudes), rtol=3e-3)
    assert f"{delay:.2f} samples late" in note if delay else "late" not in note


def test_captures_that_cannot_be_lined_up_are_warned_of(tmp_path):
    inputs, outputs = captured(1)
    with pytest.warns(otsm.SettingWarning, match="1.0 rows late"):
        read_amplifier(saved(tmp_path, "Vin (V),Vout (V)", abs(np.c_[inputs, outputs])), None)
    np.savez(tmp_path / "pa.npz", input=inputs, output=outputs * np.exp(2e-3j * np.arange(len(outputs))))
    with pytest.warns(otsm.SettingWarning, match="one carrier"):
        read_amplifier(tmp_path / "pa.npz", None)
