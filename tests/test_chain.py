"""Every stage is really called, and every part is open to a user's own class."""

import inspect
import shutil

import numpy as np
import pytest
import torch
from helpers import ROOT, SMALL, covers, measure, read_csv, seeded, small_link
from hypothesis import given
from hypothesis import strategies as st

import otsm_torch as otsm
from otsm_torch.detection.matched_filter import symbol_energy

STAGES = (
    "mapping",
    "transmitter",
    "before_channel",
    "propagation",
    "after_channel",
    "phase_noise",
    "thermal_noise",
    "receiver",
)
EXAMPLES = {
    "link.window": "my_window.SinePower",
    "link.modulation": "my_constellation.TwoRings",
    "link.waveform": "my_waveform.Chirped",
    "link.after_channel": "my_impairment.Quantiser",
    "link.before_channel": "my_impairment.Quantiser",
    "link.code": "my_code.Repetition",
    "link.sampler Sampler(2) --link.window": "my_filter.Gaussian",
    "link.amplifier Rapp(8) --link.predistorter": "my_predistorter.Polynomial",
    "link.channel": "my_channel.Railway",
}


@pytest.fixture
def examples(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)


def test_hooks_fire_in_the_order_of_the_chain_also_after_replace():
    link, fired = small_link(before_channel=torch.nn.Identity(), after_channel=torch.nn.Identity()), []
    for name in (*STAGES, "estimator"):
        getattr(link, name).register_forward_hook(lambda *_, name=name: fired.append(name))
    for each in (link, link.replace(window=otsm.Hann())):
        fired.clear()
        each.sample(2, 10)
        assert fired == [*STAGES, "estimator"]


@pytest.mark.parametrize("name", STAGES)
def test_what_a_stage_returns_is_what_arrives_and_the_receiver_is_not_told(name):
    link = small_link(before_channel=torch.nn.Identity(), after_channel=torch.nn.Identity())
    plain = link.sample(2, 140, seeded()).observation
    getattr(link, name).register_forward_hook(lambda stage, inputs, output: -output)
    turned = link.sample(2, 140, seeded()).observation
    torch.testing.assert_close(turned.received, -plain.received)
    assert torch.equal(turned.matrix.taps, plain.matrix.taps)


def test_replace_keeps_an_assigned_stage_or_says_why_not(tmp_path):
    link = small_link()
    link.mapping, link.propagation = otsm.Constellation("16qam"), otsm.Channel(16, 0)
    other = link.replace(window=otsm.Hann())
    assert other.mapping is link.mapping and other.propagation is link.propagation and other.bits_per_frame == 64
    assert link.replace(modulation="bpsk").bits_per_frame == 16
    with pytest.raises(otsm.SettingError, match="propagation that you assigned"):
        link.replace(delay_bins=8)
    with pytest.raises(otsm.SettingError, match="that you assigned"):
        otsm.save_run(tmp_path / "run", link)


class Scrambled(otsm.OTSM):
    def modulate(self, symbols):
        return super().modulate(1j * symbols.roll(1, -2))


class Mixed(otsm.Waveform):
    def modulate(self, symbols):
        return torch.fft.ifft2(symbols, norm="ortho")


class SingleCarrier(otsm.Waveform):
    def modulate(self, symbols):
        return symbols


class Precoded(otsm.OFDM):
    def modulate(self, symbols):
        return super().modulate(otsm.walsh(symbols.mT).mT)


@pytest.mark.parametrize(
    "settings",
    [
        *(
            {"waveform": kind(), "window": window}
            for kind in (Scrambled, Mixed, SingleCarrier)
            for window in (otsm.Hamming(), otsm.Overlapped(2))
        ),
        {"waveform": Scrambled(1)},
        {"waveform": Precoded(3)},
    ],
)
def test_modulate_alone_defines_a_waveform(settings):
    link = small_link(**settings).double()
    frames = link.sample(3, 140, seeded())
    dense = frames.observation.dense()
    torch.testing.assert_close(
        (dense @ frames.symbols.flatten(1)[..., None])[..., 0],
        frames.observation.received.flatten(1),
        atol=1e-5,
        rtol=0,
    )
    energy = symbol_energy(frames.observation).expand(frames.symbols.shape).flatten(1)
    torch.testing.assert_close(energy, dense.abs().square().sum(1))
    with torch.inference_mode():
        ep, lmmse = (measure(link, each, 14, 512) for each in (otsm.EP(), otsm.LMMSE()))
        assert lmmse.frame_errors >= 20 and ep.ber < lmmse.ber  # At 25 dB there are too few errors to rank them.
        assert all(measure(link, each, 25, 512).ber < 0.02 for each in (otsm.EP(), otsm.LMMSE()))


@pytest.mark.parametrize(
    ("modulate", "reason"),
    [
        (lambda _, x: torch.fft.ifft(x), "keep the energy"),
        (lambda _, x: x.conj(), "linear"),
        (lambda _, x: x.flatten(-2), "shape"),
    ],
)
def test_a_waveform_that_no_detector_could_undo_is_refused(modulate, reason):
    with pytest.raises(otsm.SettingError, match=reason):
        otsm.Link(waveform=type("Mine", (otsm.Waveform,), {"modulate": modulate})())


@given(st.integers(1, 5), st.integers(0, 99))
def test_own_points_keep_their_labels_and_demap_exactly(bits, seed):
    points = torch.randn(2**bits, dtype=torch.complex128, generator=seeded(seed))
    mapping = otsm.Constellation(points=(points - points.mean()).tolist())
    scaled = (points - points.mean()) / points.std(correction=0)
    labels = torch.tensor([[int(each) for each in f"{k:0{bits}b}"] for k in range(2**bits)])
    torch.testing.assert_close(mapping(labels.flatten(), torch.float64), scaled)
    chances = (-(points[:1, None] - scaled).abs().square() / 0.7).softmax(1)
    expected = (chances @ (1.0 - labels.double()) / (chances @ labels.double())).log()[0]
    torch.testing.assert_close(mapping.demap(points[:1], torch.tensor([0.7], dtype=torch.float64)), expected)


def test_on_off_keying_meets_its_closed_form():
    with pytest.warns(otsm.SettingWarning, match="mean that is not zero"):
        link = otsm.Link(modulation=otsm.Constellation(points=[0, 1]), channel=otsm.AWGN())
    assert covers(measure(link, otsm.EP(), 7, 512), float(torch.special.ndtr(-torch.tensor(10**0.35))))


def test_a_learned_constellation_starts_as_gray_learns_with_the_window_and_keeps_its_power(tmp_path):
    mapping = otsm.LearnedConstellation(4)
    torch.testing.assert_close(mapping.points(), otsm.Constellation("16qam").points())
    link = small_link(modulation=mapping, window=otsm.LearnedWindow(-14))
    otsm.train(link, otsm.LMMSE(), otsm.Training(snr_db=10), max_steps=5, limit_val_batches=0, out=tmp_path)
    points = mapping.points().detach()
    assert mapping.weights.any() and link.window.weights.any()
    assert points.mean().abs() < 1e-9 and points.abs().square().mean() == pytest.approx(1)
    assert torch.equal(otsm.load_run(tmp_path)[0].mapping.points(), points)


class Jitter(torch.nn.Module):
    def forward(self, samples, generator):
        return samples * torch.exp(0.3j * torch.randn(samples.shape, generator=generator))


def test_a_random_impairment_repeats_with_the_seed_and_a_careless_one_is_warned_of():
    link = small_link(before_channel=torch.nn.Sequential(torch.nn.Identity(), Jitter()))
    first, second, clean = (measure(each, otsm.LMMSE(), 30, 2000) for each in (link, link, small_link()))
    assert first == second and first.ber > 2 * clean.ber
    for forward, warning in {
        lambda _, x: 2 * x: "by 6.0 dB",
        lambda _, x: x + 0 * torch.rand(1): "global generator",
    }.items():
        with pytest.warns(otsm.SettingWarning, match=warning):
            small_link(after_channel=type("Mine", (otsm.Impairment,), {"forward": forward})())


def test_transmit_gives_the_samples_that_enter_the_channel():
    link = small_link(window=otsm.Overlapped(2), channel=otsm.AWGN())
    frames = link.sample(3, 140, seeded())
    for sent in (link.transmit(frames.bits), link.transmit(frames.bits, oversampling=8)[:, ::8]):
        torch.testing.assert_close(sent, frames.observation.received)
    with pytest.raises(otsm.SettingError, match=r"\(frames, 32\)"):
        link.transmit(frames.bits[:, 1:])


def test_frames_can_carry_real_codewords():
    link = small_link(code=otsm.LDPC(100), channel=otsm.AWGN())
    draws, messages = link.draw_codewords(5, 6, seeded())
    observation = link(draws).observation
    assert len(observation) == 16 and ((otsm.LMMSE()(observation) < 0) != draws.bits).any()
    assert torch.equal(otsm.turbo_decode(observation, 5, link.code, otsm.LMMSE()) < 0, messages.bool())


@pytest.mark.parametrize(("key", "name"), EXAMPLES.items())
def test_each_example_goes_through_a_sweep(otsm_command, examples, key, name):
    otsm_command(f"sweep {SMALL} --{key} {name} --vary detector=LMMSE,EP --snr_db 5 20 --max_frames 256 --out run")
    linear_low, linear_high, ep_low, ep_high = (float(row["ber"]) for row in read_csv("run/ber.csv"))
    assert linear_high < linear_low / 4 and ep_high < ep_low / 4 and ep_low < 1.1 * linear_low


@pytest.mark.parametrize(
    ("flags", "part"),
    [
        ("--link.waveform my_waveform.Chirped --link.window Hann", "waveform"),
        ("--link.before_channel my_impairment.Quantiser --link.window Hann", "before_channel"),
        ("--link.window my_filter.Gaussian --link.sampler Sampler(2) --training.max_oobe_db -15", "window"),
        (
            "--link.predistorter my_predistorter.Polynomial --link.amplifier Rapp(8) --link.window Hann "
            "--training.max_oobe_db -20",
            "predistorter",
        ),
        ("--link.window.max_oobe_db -22 --training.loss my_loss.WorstFrames --training.loss.share 0.5", "window"),
    ],
)
@pytest.mark.filterwarnings("ignore:link.before_channel changes the mean power")
def test_each_example_that_can_learn_does(otsm_command, examples, flags, part):
    line = f"train {SMALL} {flags} --detector EP(2) --training.snr_db 12 --trainer.limit_val_batches 0 --compare false"
    saved = []
    for steps in (2, 4):
        otsm_command(f"{line} --trainer.max_steps {steps} --out run{steps}")
        saved.append(
            torch.cat(
                [each.flatten() for each in torch.load(f"run{steps}/weights.pt", weights_only=True)[part].values()]
            )
        )
    assert not torch.equal(*saved)
    torch.testing.assert_close(torch.cat([each.flatten() for each in otsm.load_run("run4")[0].parameters()]), saved[1])


def test_examples_are_short_and_use_public_names_alone():
    for path in (ROOT / "examples").glob("my_*.py"):
        text = path.read_text(encoding="utf-8")
        most_lines = 100 if path.stem == "my_receiver" else 40  # It is a whole receiver, and the others are parts.
        assert len(text.splitlines()) < most_lines and "otsm_torch." not in text and "otsm._" not in text


def test_a_repr_shows_the_settings():
    link = otsm.Link(8, window=otsm.Kaiser(4.2), channel=otsm.TDL(speed_kmh=120), code=otsm.LDPC(64))
    assert repr(eval(repr(link), {name: getattr(otsm, name) for name in otsm.__all__})) == repr(link)
    assert (
        "Kaiser(beta=4.2" in repr(link)
        and "speed_kmh=120" in repr(link)
        and repr(otsm.EP(4)) == "EP(iterations=4, damping=0.6)"
    )
    classes = [each for name in otsm.__all__ if inspect.isclass(each := getattr(otsm, name))]
    assert not [each for each in classes if each.__repr__ in (object.__repr__, torch.nn.Module.__repr__)]


class Forgetful(torch.nn.Module):
    def __init__(self, scale=1.0):
        super().__init__()
        self._factor = scale

    def forward(self, observation, prior=None):
        return self._factor * otsm.LMMSE()(observation)


def test_a_saved_run_opens_as_it_was_or_is_refused(tmp_path, otsm_command):
    np.savetxt("taper.txt", np.hamming(4))
    link = small_link(
        window=otsm.SampledWindow("taper.txt"), modulation=otsm.Constellation(points=np.array([1, 1j, -1j, -1]))
    )
    network = otsm.UnfoldedEP(2, 5)
    torch.nn.init.normal_(network.readout.network[-1].weight, std=0.1)
    otsm.save_run("run", link, network)
    (tmp_path / "taper.txt").unlink()
    assert measure(*otsm.load_run("run"), 10, 200) == measure(link, network, 10, 200)
    assert "Unfolded EP network" in otsm_command("simulate --run run --snr_db 5")
    with pytest.raises(otsm.SettingError, match="attribute of the same name"):
        otsm.save_run("other", small_link(), Forgetful(2.0))
    with pytest.raises(otsm.SettingError, match="other settings"):
        otsm.save_run("run", small_link())


def test_train_and_compare_work_without_a_folder(otsm_command, few_draws, tmp_path):
    link = small_link(window=otsm.LearnedWindow(-16))
    progress = otsm.train(link, otsm.LMMSE(), target_ber=0.02, max_epochs=2, limit_train_batches=3, limit_val_batches=1)
    assert [row["step"] for row in progress] == [0, 3, 6] and link.window.weights.any()
    rows = otsm.compare(link, target_ber=0.1, min_errors=10)
    assert {row["window"] for row in rows} > {"Hann", "Kaiser", "LearnedWindow"} and "reaches BER 0.1" in rows.summary
    assert not list(tmp_path.iterdir())
