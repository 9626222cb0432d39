"""Amplifiers, their spectra and limits, and the receivers that cancel them."""

import math

import numpy as np
import pytest
import torch
from helpers import measure
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.special import erfc

import otsm_torch as otsm
from otsm_torch.io.tables import read_csv
from otsm_torch.theory.limits import Limit, backed_off, least_back_off_db

GAN = [0.999952 - 0.00981788j, -0.0618171 + 0.118845j, -1.69917 - 0.464933j, 3.27962 + 0.829737j, -1.80821 - 0.454331j]
FORMULAS = {
    "Rapp": lambda a: a / (1 + a**6) ** (1 / 6),
    "Saleh": lambda a: 2.1587 * a / (1 + 1.1517 * a**2) * np.exp(4.0033j * a**2 / (1 + 9.104 * a**2)),
    "ModifiedRapp": lambda a: (
        16 * a / (1 + (16 * a / 1.9) ** 2.2) ** (1 / 2.2) * np.exp(-345j * a**4 / (1 + (a / 0.17) ** 4))
    ),
    "PolynomialAmplifier": lambda a: sum(c * np.minimum(a, 1) ** (2 * k + 1) for k, c in enumerate(GAN)),
}


def clipped(back_off_db=2, **more):
    parts = {"window": otsm.Overlapped(16, 1.6), "predistorter": otsm.IdealPredistorter()} | more
    return otsm.Link(amplifier=otsm.Rapp(back_off_db), peak_reducer=otsm.ClipAndFilter(), **parts)


def spectrum_of(link, frames=400):
    sent = link.transmit(link.draw(frames, 0, torch.Generator().manual_seed(3)).bits, 8)
    lines = torch.fft.fft(sent, norm="forward").abs().square().mean(0)
    return (torch.fft.fftfreq(len(lines), 1 / 8) + 1 / 32).abs(), lines


@pytest.mark.parametrize("name", FORMULAS)
def test_each_equals_its_formula_and_passes_gradients(name):
    amplitude, amplifier = np.linspace(0, 2, 41), getattr(otsm, name)()
    samples = torch.tensor(amplitude * np.exp(0.7j))
    np.testing.assert_allclose(amplifier(samples), FORMULAS[name](amplitude) * np.exp(0.7j), atol=1e-8)
    assert torch.autograd.gradcheck(amplifier, samples[1:18:4].requires_grad_())


@pytest.mark.parametrize("back_off_db", [0, 3, 6])
def test_a_limiter_on_a_gaussian_signal_follows_bussgang(back_off_db):
    # 256 rows of 16 dense symbols behind a filter of no excess bandwidth are Gaussian at every instant.
    parts = {"modulation": "256qam", "window": otsm.RootRaisedCosine(128, 0), "predistorter": otsm.IdealPredistorter()}
    link = otsm.Link(16, 256, amplifier=otsm.Rapp(back_off_db), **parts)
    ratio, found = 10 ** (back_off_db / 10), link.transmit_chain.calibration()
    gain, kept = 1 - math.exp(-ratio) + math.sqrt(math.pi * ratio) / 2 * erfc(ratio**0.5), 1 - math.exp(-ratio)
    assert float(found.gain.abs()) == pytest.approx(gain / kept**0.5, rel=0.005)
    assert float(found.distortion) == pytest.approx(1 - gain**2 / kept, rel=0.08)
    assert otsm.amplifier_figures(link)["output_back_off_db"] == pytest.approx(-10 * math.log10(kept / ratio), abs=0.05)


def test_a_cubic_gives_its_two_tone_products():
    time, size, cubic = torch.arange(64, dtype=torch.float64) / 64, 0.2, -0.3 + 0.1j
    tones = size * (torch.exp(2j * math.pi * 5 * time) + torch.exp(2j * math.pi * 7 * time))
    expected = torch.zeros(64, dtype=torch.complex128)
    expected[[5, 7]], expected[[3, 9]] = size + 3 * cubic * size**3, cubic * size**3
    torch.testing.assert_close(torch.fft.fft(otsm.PolynomialAmplifier(0, [1, cubic])(tones), norm="forward"), expected)


@pytest.mark.parametrize(
    ("window", "expected"),
    [("overlap", [-24.2, -32.0, -43.8, -56.4, -59.2]), ("Blackman", [-19.0, -22.8, -28.8, -38.2, -51.2])],
)
def test_the_oobe_after_a_rapp_amplifier(window, expected):
    window = otsm.Blackman() if window == "Blackman" else otsm.load_run(window)[0].window
    for back_off_db, reference in zip([3, 6, 9, 12, 15], expected, strict=True):
        with torch.no_grad():
            link = otsm.Link(window=window, amplifier=otsm.Rapp(back_off_db))
            (frequency, lines), reported = spectrum_of(link), float(otsm.oobe_db(link))
            finer = float(otsm.oobe_db(link.replace(amplifier=otsm.Rapp(back_off_db, oversampling=16))))
        # A cyclic frame has a line on the edge. The reference leaves it in the band; a continuous spectrum halves it.
        beyond, on_edge = lines[frequency > 0.626].sum(), lines[(frequency - 0.625).abs() < 1e-3].sum()
        assert float(lines.sum()) == pytest.approx(1, abs=0.01) and finer == pytest.approx(reported, abs=0.2)
        assert 10 * math.log10(beyond) == pytest.approx(reference, abs=0.7)
        assert 10 * math.log10(beyond + on_edge / 2) == pytest.approx(reported, abs=0.5)


def test_clipping_keeps_the_spectrum_clean_and_its_evm_is_measured():
    link = clipped()
    bare = link.replace(peak_reducer=None)
    assert otsm.oobe_db(link) < -55 < otsm.oobe_db(bare) - 20
    bits = link.draw(200, 0, torch.Generator().manual_seed(1)).bits
    sent, clean = link.transmit(bits, 8), otsm.Link(window=link.window).transmit(bits, 8)
    gain = (sent * clean.conj()).mean() / clean.abs().square().mean()
    inside = spectrum_of(link, 1)[0] < 0.5
    evm = torch.fft.fft(sent - gain * clean)[:, inside].norm() / torch.fft.fft(gain * clean).norm()
    assert otsm.amplifier_figures(link)["evm_percent"] == pytest.approx(100 * float(evm), rel=0.03)


@pytest.mark.parametrize(
    "more", [{}, {"sampler": otsm.Sampler(2), "channel": otsm.RandomPaths(fractional_delays=True)}], ids=["grid", "off"]
)
def test_cancelling_removes_the_floor(more):
    link = clipped(0, window=otsm.Overlapped(4), **more)
    plain, cancelled = (measure(link, each, 22, 96).ber for each in (otsm.EP(), otsm.CancellingEP()))
    assert cancelled < plain / 4


def test_joint_ep_cancels_too():
    assert (
        measure(clipped(1, window=otsm.Overlapped(4), pilots=otsm.SuperimposedPilots()), otsm.JointEP(), 22, 64).ber
        < 1e-3
    )


def test_everything_learns_and_the_limit_is_met_afterwards(tmp_path):
    window, amplifier = otsm.LearnedWindow(-42, 4), otsm.Rapp(2, learn=True)
    parts = {"peak_reducer": otsm.ClipAndFilter(rounds=1, learn=True), "predistorter": otsm.IdealPredistorter()}
    link, network = otsm.Link(window=window, amplifier=amplifier, **parts), otsm.CancellingNetwork(3)
    assert otsm.oobe_db(link) > -39
    training = otsm.Training("joint", snr_db=12, batch_size=8, max_oobe_db=-40)
    otsm.train(link, network, training, out=tmp_path, max_steps=3, limit_val_batches=0, enable_progress_bar=False)
    assert all(each.any() for each in link.parameters())
    assert -40.3 < otsm.oobe_db(otsm.load_run(tmp_path)[0]) <= -40


def test_the_least_back_off_just_meets_the_limit():
    link, limit = otsm.Link(window=otsm.Blackman(), amplifier=otsm.Saleh()), Limit(min_aclr_db=30)
    found = least_back_off_db(link, limit)
    assert otsm.aclr_db(backed_off(link, found - 0.11)) < 30 <= otsm.aclr_db(backed_off(link, found))


@pytest.mark.parametrize("form", ["dbm.csv", "gain.csv", "watts.csv", "vectors.mat", "table.mat"])
def test_a_measured_table_gives_the_curve_it_came_from(form, tmp_path):
    level, saleh, path = np.linspace(-40, 3, 87), otsm.Saleh(), tmp_path / form
    output = FORMULAS["Saleh"](10 ** (level / 20))
    out_db, degrees = 20 * np.log10(abs(output)) + 25, np.angle(output, deg=True)
    tables = {
        "dbm.csv": ("Pin (dBm),Pout (dBm),Phase (deg)", [level, out_db, degrees]),
        "gain.csv": ("Pin [dBm],Phase [rad],Gain [dB]", [level, np.radians(degrees), out_db - level]),
        "watts.csv": ("Pin_mW,Pout_W,Phase_deg", [10 ** (level / 10), 10 ** (out_db / 10 - 3), degrees]),
    }
    if form in tables:
        np.savetxt(path, np.stack(tables[form][1], 1), delimiter=",", header=tables[form][0], comments="")
    else:
        vectors = {"Pout_dBm": out_db, "Pin_dBm": level, "phase_deg": degrees}
        savemat(path, vectors if form == "vectors.mat" else {"Table": np.stack([level, out_db, degrees], 1)})
    measured = otsm.MeasuredAmplifier(str(path), 6, "dBm,dBm,deg" if form == "table.mat" else None)
    ours, theirs = (otsm.Link(window=otsm.Hann(), amplifier=each) for each in (measured, saleh))
    assert otsm.amplifier_figures(ours) == pytest.approx(otsm.amplifier_figures(theirs), rel=0.04)


@pytest.mark.parametrize("sign", ["-", ""])
def test_tables_of_whole_numbers_have_no_decimal_commas(otsm_command, tmp_path, sign):
    (tmp_path / "mask.csv").write_text(f"Offset (kHz),Level (dB)\n120,0\n160,{sign}20\n480,{sign}48\n")
    printed = otsm_command("spectrum --link.window LearnedWindow(mask=mask.csv) --out run")
    assert (
        "one bandwidth is 0.24 MHz" in printed and read_csv(tmp_path / "run/spectrum.csv", "")[0]["mask_margin_db"] > 0
    )
    (tmp_path / "pa.csv").write_text("Pin (dBm),Pout (dBm)\n0,20\n1,21\n2,22\n10,26\n")
    assert otsm.MeasuredAmplifier("pa.csv")(torch.ones(1) + 0j).abs() > 0
    (tmp_path / "curve.csv").write_text("0,30\n1,20\n2,10\n")
    assert list(otsm.plot("curve.csv", y="throughput").lines[0].get_ydata()) == [30, 20, 10]


def test_a_mask_is_drawn_and_its_margin_is_that_of_the_density(otsm_command, tmp_path):
    (tmp_path / "mask.csv").write_text("Offset (MHz);Level (dBr)\n4,5;0\n5;-26\n5,5;-32\n10;-40\n15;-50\n")
    for name in "its-g5", "mask.csv":
        otsm_command(f"spectrum --link.window Blackman --link.amplifier Rapp(9) --mask {name} --out {name[:3]}")
        (row,), psd = read_csv(tmp_path / name[:3] / "spectrum.csv", ""), read_csv(tmp_path / name[:3] / "psd.csv", "")
        offset, density = np.array([(abs(each["frequency"]) * 9, each["psd_db"]) for each in psd]).T
        gaps = np.interp(offset, [4.5, 5, 5.5, 10, 15], [0, -26, -32, -40, -50]) - density
        assert row["mask_margin_db"] == pytest.approx(gaps[offset > 4.5].min(), abs=0.2)
        assert (tmp_path / name[:3] / "papr.pdf").exists() and row["evm_percent"] > 0


@given(
    st.sampled_from([{"min_aclr_db": 45}, {"mask": "802.11p-a"}, {"mask": "its-g5", "overlap": 16}]), st.integers(0, 99)
)
def test_any_weights_meet_an_aclr_or_a_mask(limit, seed):
    window = otsm.LearnedWindow(**limit)
    window.weights.data.normal_(0, 10 ** (seed % 4 - 2), generator=torch.Generator().manual_seed(seed))
    assert window.limit.excess_db(otsm.Link(window=window)) < 0


@pytest.mark.parametrize(
    ("words", "content", "message"),
    [
        (
            "compare --link.window Hamming --link.amplifier Rapp --max_oobe_db -55",
            "",
            "no back-off meets an OOBE of -55",
        ),
        ("compare --link.amplifier Rapp --max_oobe_db -15 --min_aclr_db 20", "", "one of max_oobe_db and min_aclr_db"),
        (
            "spectrum --link.amplifier MeasuredAmplifier --link.amplifier.path in.csv",
            "1,2\n2,3\n3,3.5\n",
            "units are unclear",
        ),
        ("spectrum --mask in.csv", "0.5,0\n0.7,-30\n0.6,-20\n", "rising order"),
        ("spectrum --link.peak_reducer ClipAndFilter", "", "give link.amplifier"),
        ("spectrum --link.window LearnedWindow(mask=its-g5)", "", "raise window.overlap"),
    ],
)
def test_bad_input(otsm_command, tmp_path, words, content, message):
    (tmp_path / "in.csv").write_text(content)
    assert message in otsm_command(words, code=2)
    assert not (tmp_path / "runs").exists()


def test_the_modified_rapps_phase_is_set_in_degrees():
    saturated = torch.tensor([5 + 0j])
    assert otsm.ModifiedRapp()(saturated).angle().rad2deg() == pytest.approx(-16.5, abs=0.05)
    assert otsm.ModifiedRapp(phase_scale=-10, phase_knee=1, phase_power=20)(
        saturated
    ).angle().rad2deg() == pytest.approx(-10)
    with pytest.warns(otsm.SettingWarning, match="radians"):
        otsm.ModifiedRapp(phase_scale=-345)


@pytest.mark.filterwarnings("ignore::otsm_torch.SettingWarning")
def test_a_finished_training_can_be_repeated_and_keeps_its_settled_weights(tmp_path, few_draws):
    def trained():
        link = otsm.Link(sequency_bins=2, window=otsm.RootRaisedCosine(), amplifier=otsm.Rapp(3, learn=True))
        training = otsm.Training(snr_db=12, batch_size=2, max_oobe_db=-35)
        brief = {"max_steps": 1, "limit_val_batches": 0, "enable_progress_bar": False, "logger": False}
        otsm.train(link, otsm.LMMSE(), training, out=tmp_path, **brief)
        stored = otsm.load_run(tmp_path)[0]
        assert otsm.oobe_db(stored) <= -35 and stored.amplifier.weight == link.amplifier.weight
        return stored.amplifier.weight.item()

    settled = trained()
    path = tmp_path / "checkpoints/last.ckpt"
    checkpoint = torch.load(path, weights_only=True)
    assert checkpoint["state_dict"]["link.amplifier.weight"] == settled > 0.5
    assert trained() == settled

    checkpoint["state_dict"]["link.amplifier.weight"].zero_()  # As a kill, or format 3, leaves it: not yet settled.
    torch.save(checkpoint, path)
    assert trained() == pytest.approx(settled, abs=0.02)


def test_a_back_off_that_cannot_meet_the_limit_is_not_wasted(few_draws):
    link = otsm.Link(sequency_bins=2, amplifier=otsm.Rapp(6, learn=True))
    training = otsm.Training(snr_db=12, batch_size=2, max_oobe_db=-35)
    with pytest.warns(otsm.SettingWarning, match="misses an OOBE of -35"):
        otsm.train(link, otsm.LMMSE(), training, max_steps=1, limit_val_batches=0, enable_progress_bar=False)
    assert otsm.amplifier_figures(link)["output_back_off_db"] < 7
