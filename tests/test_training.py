"""Learned windows, the stream of frames, and training through the command."""

import errno
import itertools
import json
import shutil
import warnings

import numpy as np
import pytest
import torch
from helpers import ROOT, SMALL, read_csv, seeded, small_link
from hypothesis import given
from hypothesis import strategies as st
from pytorch_lightning import Trainer
from pytorch_lightning.accelerators import CPUAccelerator
from pytorch_lightning.plugins.io import TorchCheckpointIO
from pytorch_lightning.strategies import SingleDeviceStrategy
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.utils.data import DataLoader

import otsm_torch as otsm
from otsm_torch.datasets import FrameDataModule, FrameStream
from otsm_torch.report.rows import Results
from otsm_torch.runs.trained import fingerprint
from otsm_torch.simulation.monte_carlo import Sweep
from otsm_torch.studies import compare
from otsm_torch.studies.fitting import TRAINER_DEFAULTS, make_trainer

TRAIN = (
    f"train {SMALL} --link.window.max_oobe_db -22 --detector.solves 2 --training.snr_db 15 --training.batch_size 16 "
    "--trainer.limit_train_batches 4 --trainer.log_every_n_steps 2 --trainer.limit_val_batches 1 "
    "--min_errors 10 --target_ber 0.05"
)
pytestmark = pytest.mark.usefixtures("few_draws")
ONE_STEP = {"max_steps": 1, "limit_val_batches": 0, "enable_progress_bar": False}


@pytest.fixture
def no_comparison(monkeypatch):
    monkeypatch.setattr(compare.Comparing, "measure", lambda *arguments: Results())


def weights(folder):
    return torch.load(f"{folder}/weights.pt", weights_only=True)


@given(
    st.sampled_from([(16, 0, -37.3), (16, 16, -58.2), (5, 3, -20), (64, 0, -70)]), st.floats(0, 100), st.integers(0, 9)
)
def test_any_parameters_meet_the_limit(case, scale, seed):
    size, overlap, limit = case
    link = otsm.Link(size, window=otsm.LearnedWindow(limit, overlap))
    with torch.no_grad():
        link.window.weights.normal_(generator=seeded(seed)).mul_(scale)
        assert otsm.oobe_db(link) <= limit
        assert link.replace(normalize="peak").transmitter.samples().abs().max() < 1.001


def test_an_unreachable_limit_gets_the_lowest_that_can_be():
    with pytest.raises(otsm.SettingError, match=r"lowest that can be reached is -36\.3"):
        otsm.Link(8, window=otsm.LearnedWindow(-60))
    assert otsm.oobe_db(otsm.Link(8, window=otsm.LearnedWindow(-36.3))) <= -36.3


def test_draws_differ_by_seed_epoch_rank_and_worker_and_repeat():
    def noises(workers=0, **key):
        loader = DataLoader(FrameStream(small_link(), 2, **key), batch_size=None, num_workers=workers)
        return [each.noise[0, 0].item() for each in itertools.islice(loader, 4)]

    streams = [noises(), noises(seed=1), noises(epoch=1), noises(rank=1), noises(validation=True)]
    assert len({each for stream in streams for each in stream}) == 20
    assert noises(workers=2) == streams[0]
    validation = FrameDataModule(small_link()).val_dataloader()
    assert all(torch.equal(a.noise, b.noise) for a, b in zip(validation, validation, strict=True))


@pytest.mark.renders
def test_a_run_writes_its_report_its_events_and_a_window_within_the_limit(otsm_command, tmp_path):
    printed = otsm_command(TRAIN, "--trainer.max_epochs", 2, "--out", "my run é")
    folder = tmp_path / "my run é"
    assert "report.html" in printed and "tensorboard --logdir 'my run é'" in printed
    assert not any(word in otsm_command.stderr for word in ("Warning", "Tip", "GPU"))
    rows = read_csv(folder / "tradeoff.csv")
    windows = "Rectangular", "Hamming", "Hann", "Blackman", "BartlettHann", "Kaiser", "LearnedWindow"
    assert [(row["window"], row["detector"]) for row in rows] == list(
        itertools.product(windows, ("LMMSE", "EP", "UnfoldedEP", "MatchedFilterBound"))
    )
    assert float(rows[-5]["oobe_db"]) == pytest.approx(float(rows[-1]["oobe_db"]), abs=0.01)

    # The saved window's OOBE, from its file and a plain FFT.
    amplitude = np.loadtxt(folder / "window.csv", delimiter=",", skiprows=1)[:, 1]
    single = np.fft.fftshift(np.abs(np.fft.fft(amplitude, 64 * len(amplitude))) ** 2)
    frequency = np.arange(len(single)) / 64 - len(single) / 128
    outside = np.mean([single @ np.heaviside(np.abs(frequency + k - 3.5) - 5, 0.5) for k in range(8)])
    assert 10 * np.log10(outside / single.sum()) == pytest.approx(float(rows[-1]["oobe_db"]), abs=0.02)

    events = EventAccumulator(str(folder / "tensorboard")).Reload()
    assert {"loss/total", "validation_ber/detector", "validation_ber/lmmse", "oobe_db"} <= set(events.Tags()["scalars"])
    tags = sorted(events.Tags()["scalars"])
    assert tags[0] == "0_gain_over_rival_db/detector"
    first = [tag for tag in tags if not tag.startswith("0_gain_over_rival_db/")][:4]
    assert first == [
        f"1_snr_needed_db/{part}{rival}" for part in ("detector", "window") for rival in ("", "_classical_rival")
    ]
    rival = events.Scalars(first[3])
    assert [each.step for each in rival] == [0, 4, 8] and len({each.value for each in rival}) == 1
    assert 'href="progress.csv"' in (folder / "report.html").read_text(encoding="utf-8")
    assert [[each.step for each in events.Images(name)] for name in ("window", "spectrum")] == [[0, 4, 8]] * 2
    assert "http" not in (folder / "report.html").read_text(encoding="utf-8").split("base64")[0]

    otsm_command("spectrum --out again --run", folder)
    assert (tmp_path / "again/window.csv").read_text() == (folder / "window.csv").read_text()


@pytest.mark.parametrize(
    ("flags", "moved"),
    [
        ("--training.learn window", [True, False]),
        ("--training.learn detector", [False, True]),
        ("--training.learn joint --trainer.precision 64", [True, True]),
        ("--training.loss union_bound --trainer.precision bf16-mixed", [True, True]),
    ],
)
def test_what_learns(otsm_command, no_comparison, flags, moved):
    otsm_command(f"{TRAIN} {flags} --trainer.max_steps 2 --out run")
    saved = weights("run")
    assert [
        bool(each.any()) for each in (saved["window"]["weights"], saved["detector"]["readout.network.4.weight"])
    ] == moved


class Spoiler(otsm.UnfoldedEP):
    """Fails from a chosen training step on."""

    calls, after, error = 0, 10**9, None

    def forward(self, observation, prior=None):
        Spoiler.calls += self.training and torch.is_grad_enabled()
        if Spoiler.calls > Spoiler.after and Spoiler.error:
            raise Spoiler.error
        return super().forward(observation, prior) * (torch.nan if Spoiler.calls > Spoiler.after else 1)


@pytest.mark.parametrize(
    ("error", "code", "message"), [(None, 2, "NaN at step 5"), (KeyboardInterrupt, 130, "goes on")]
)
def test_a_stopped_run_keeps_its_checkpoint_and_resumes_to_the_same_weights(
    otsm_command, no_comparison, monkeypatch, tmp_path, error, code, message
):
    line = f"{TRAIN} --detector test_training.Spoiler --training.off_grid false --trainer.max_epochs 3 --out"
    otsm_command(line, "unbroken")
    with monkeypatch.context() as patch:
        for name, value in {"calls": 0, "after": 5, "error": error}.items():
            patch.setattr(Spoiler, name, value)
        assert message in otsm_command(line, "broken", code=code)
    assert torch.load("broken/checkpoints/last.ckpt", weights_only=True)["global_step"] == 4
    assert "weights.pt is missing" in otsm_command("simulate --run broken", code=2)
    otsm_command(line, "broken")
    torch.testing.assert_close(weights("broken"), weights("unbroken"), rtol=0, atol=0)

    (tmp_path / "broken/checkpoints/last.ckpt").write_bytes(b"PK half a file")
    assert "last.ckpt is damaged" in otsm_command(line, "broken", code=2)


def test_max_steps_sets_the_length_and_one_batch_is_one_batch(otsm_command, no_comparison):
    otsm_command(f"{TRAIN} --trainer.limit_train_batches 1 --trainer.max_steps 11 --trainer.logger false --out run")
    saved = torch.load("run/checkpoints/last.ckpt", weights_only=True)
    assert (saved["global_step"], saved["epoch"]) == (11, 10)


def test_an_extended_run_sees_new_draws_and_learns_from_its_first_step(otsm_command, no_comparison, monkeypatch):
    seen, step = [], otsm.models.LinkModule.training_step

    def watched(module, draws):
        seen.append((draws.noise[0, 0].item(), module.trainer.optimizers[0].param_groups[0]["lr"]))
        return step(module, draws)

    monkeypatch.setattr(otsm.models.LinkModule, "training_step", watched)
    monkeypatch.setenv("SLURM_NTASKS", "4")  # As in an sbatch script without srun.
    for steps in (6, 9):
        otsm_command(f"{TRAIN} --trainer.max_steps {steps} --out run")
    assert len({noise for noise, _ in seen}) == len(seen) == 9 and all(rate > 0 for _, rate in seen)


def test_launched_processes_must_match_the_trainers_devices(otsm_command, monkeypatch):
    monkeypatch.setenv("WORLD_SIZE", "2")
    assert "trainer.devices" in otsm_command("train --out run", code=2)


@pytest.mark.parametrize(
    ("variables", "environment"),
    [
        ({"SLURM_NTASKS": "1", "LOCAL_RANK": "1", "WORLD_SIZE": "2"}, "LightningEnvironment"),
        ({"SLURM_NTASKS": "2", "SLURM_NTASKS_PER_NODE": "2", "SLURM_STEP_NUM_TASKS": "2"}, "SLURMEnvironment"),
    ],
)
@pytest.mark.filterwarnings("ignore:The `srun` command")
def test_processes_get_their_ranks_from_whoever_started_them(monkeypatch, variables, environment):
    for name, value in ({"SLURM_PROCID": "0", "SLURM_LOCALID": "0", "SLURM_NODEID": "0"} | variables).items():
        monkeypatch.setenv(name, value)
    trainer = make_trainer(None, TRAINER_DEFAULTS | {"devices": 2, "strategy": "ddp"})
    assert type(trainer.strategy.cluster_environment).__name__ == environment


@pytest.mark.parametrize("own", [{}, {"accelerator": CPUAccelerator(), "checkpoint_io": TorchCheckpointIO()}])
def test_a_strategy_object_trains_and_serves_again(own):
    strategy, network = SingleDeviceStrategy(**own), otsm.UnfoldedEP(2)
    for _ in range(2):
        otsm.train(small_link(), network, otsm.Training(snr_db=10, batch_size=4), strategy=strategy, **ONE_STEP)
        assert strategy.lightning_module.detector is network


def test_a_fast_dev_run_takes_a_step_and_measures_nothing(otsm_command, monkeypatch, tmp_path):
    monkeypatch.delattr(Sweep, "measure")
    assert "nothing is measured" in otsm_command(f"train {SMALL} --link.window Hann --trainer.fast_dev_run --out run")
    assert weights("run")["detector"]["readout.network.4.weight"].any()
    assert not (tmp_path / "run/checkpoints").exists()


def test_a_floor_is_named_and_searched_once_even_across_a_resume(tmp_path, monkeypatch):
    searches, search = [], otsm.models.module.search

    def counted(*arguments, **options):
        searches.append(search(*arguments, **options))
        return searches[-1]

    monkeypatch.setattr(otsm.models.module, "search", counted)
    link = small_link(window=otsm.LearnedWindow(-15), gain_error_variance=0.5)
    brief = {"limit_train_batches": 1, "limit_val_batches": 0, "enable_progress_bar": False, "out": tmp_path}
    with pytest.warns(otsm.SettingWarning, match="where a floor begins.*not reached"):
        otsm.train(link, otsm.LMMSE(), max_epochs=2, **brief)
    otsm.train(link, otsm.LMMSE(), max_epochs=3, **brief)
    (crossing,) = searches
    assert len(crossing.points) < 16
    assert torch.load(tmp_path / "checkpoints/last.ckpt", weights_only=True)["global_step"] == 3


def test_a_network_knows_what_it_was_just_trained_on():
    link, network = small_link(), otsm.UnfoldedEP(2)
    otsm.train(link, network, otsm.Training(snr_db=10, batch_size=4, modulations=["bpsk"]), **ONE_STEP)
    other = link.replace(modulation="16qam")
    with pytest.warns(otsm.SettingWarning, match="trained with modulation qpsk or bpsk, and is used with 16qam"):
        otsm.simulate(other, network, 10, max_frames=1)
    with warnings.catch_warnings(action="error", category=otsm.SettingWarning):
        otsm.train(other, network, otsm.Training(snr_db=10, batch_size=4), **ONE_STEP)
        otsm.simulate(other, network, 10, max_frames=1)


class Precoder(otsm.Waveform):
    """Nothing keeps its gain at 1."""

    def __init__(self):
        super().__init__()
        self.gain = torch.nn.Parameter(torch.ones(()))

    def modulate(self, symbols):
        return self.gain * symbols


def test_a_part_that_learns_to_gain_power_stops_training_before_anything_is_saved(tmp_path):
    link = small_link(waveform=Precoder())
    with pytest.raises(otsm.SettingError, match=r"after step 1.*keep the energy"):
        otsm.train(link, otsm.LMMSE(), otsm.Training(snr_db=10, batch_size=4), out=tmp_path, **ONE_STEP)
    assert not list(tmp_path.rglob("*.ckpt")) and not (tmp_path / "weights.pt").exists()


def test_a_stored_part_that_gained_power_opens_with_a_warning_and_gives_no_curve(tmp_path):
    otsm.save_run(tmp_path, small_link(waveform=Precoder()))
    gained = weights(tmp_path) | {"waveform": {"gain": torch.tensor(2.0)}}
    torch.save(gained, tmp_path / "weights.pt")
    manifest = {"format_version": 3, "command": "train", "weights": fingerprint(gained)}
    (tmp_path / "run.json").write_text(json.dumps(manifest))
    with pytest.warns(otsm.SettingWarning, match="do not trust.*keep the energy"):
        link, detector = otsm.load_run(tmp_path)
    with pytest.raises(otsm.SettingError, match="keep the energy"):
        otsm.simulate(link, detector, 10)


@pytest.mark.usual_draws
def test_a_users_detector_trains_on_exported_frames(otsm_command, no_comparison, tmp_path):
    shutil.copy(ROOT / "examples/my_detector.py", tmp_path)
    otsm_command(f"frames {SMALL} --count 40 --out frames.mat")
    common = f"{SMALL} --link.window Hamming --detector my_detector.Twice --detector.width 8"
    otsm_command(f"train {common} --frames frames.mat --trainer.max_steps 3 --target_ber 0.02 --out mine")
    link, detector = otsm.load_run("mine")
    assert type(detector).__name__ == "Twice" and detector.trust[0].weight.shape == (8, 2)
    assert otsm.simulate(link, detector, [25])[0].ber < 0.03
    assert "(bits, samples, paths)" in otsm_command("train --frames frames.mat", code=2)


@pytest.mark.parametrize(
    "config", sorted(each.stem for each in (ROOT / "configs").glob("*.yaml") if each.stem != "waveforms")
)
def test_every_config_trains(otsm_command, no_comparison, config):
    otsm_command(
        f"train --config {config} --trainer.max_steps 1 --trainer.limit_val_batches 0 "
        "--training.snr_db 15 --training.batch_size 4 --out run"
    )
    assert any(each for each in weights("run").values())


@pytest.mark.parametrize(("name", "own", "stricter"), [("max_oobe_db", -30, -34), ("min_aclr_db", 30, 34)])
@pytest.mark.parametrize("pulse", [otsm.LearnedWindow, otsm.LearnedFilter])
def test_a_limit_that_is_stricter_than_a_learned_pulses_own_is_refused(pulse, name, own, stricter):
    link = otsm.Link(window=pulse(**{name: own}), sampler=otsm.Sampler(2))
    with pytest.raises(otsm.SettingError, match=f"set link.window.{name} to {stricter}"):
        otsm.models.LinkModule(link, otsm.LMMSE(), otsm.Training(**{name: stricter}))
    otsm.models.LinkModule(link, otsm.LMMSE(), otsm.Training(**{name: own}))


@pytest.mark.filterwarnings("ignore::otsm_torch.SettingWarning")
def test_settling_never_throws_the_weights_far():
    limit = {"max_oobe_db": -34, "excess_bandwidth": 0.2500001}  # All but level where the window's own limit holds it.
    link = otsm.Link(sequency_bins=2, window=otsm.LearnedWindow(-30))
    otsm.train(link, otsm.LMMSE(), otsm.Training(snr_db=30, batch_size=4, **limit), **ONE_STEP)
    assert link.window.weights.abs().max() < 50


def test_a_checkpoint_that_cannot_be_written_is_a_plain_error(otsm_command, monkeypatch):
    def full_disk(path, content):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("otsm_torch.runs.folder.make_writable", lambda folder: folder.mkdir())
    monkeypatch.setattr("pathlib.Path.write_bytes", full_disk)
    assert "free space" in otsm_command(
        f"{TRAIN} --trainer.max_steps 1 --trainer.limit_val_batches 0 --out run", code=1
    )


class Shrinking(otsm.SparseEstimator):
    def __init__(self):
        super().__init__()
        self.scale = torch.nn.Parameter(torch.ones(()))

    def estimate(self, received, model, noise_variance):
        gains, error = super().estimate(received, model, noise_variance)
        return self.scale * gains, error


def link_with_two_roles():
    return small_link(window=otsm.LearnedWindow(-10), pilots=otsm.SuperimposedPilots(), estimator=Shrinking())


def fit_two_roles(link, steps, checkpoint=None):
    module = otsm.models.LinkModule(link, otsm.LMMSE(), otsm.Training(snr_db=10, batch_size=4))
    trainer = Trainer(max_steps=steps, logger=False, enable_checkpointing=False, limit_val_batches=0)
    trainer.fit(module, datamodule=FrameDataModule(link), ckpt_path=checkpoint)
    return trainer


def test_an_estimator_learns_at_the_receivers_rate():
    link = link_with_two_roles()
    fit_two_roles(link, steps=1)
    # Adam's first step is as long as its rate.
    assert abs(link.estimator.scale.item() - 1) == pytest.approx(otsm.Training.detector_learning_rate, rel=1e-3)


def test_a_checkpoint_with_one_rate_for_the_link_goes_on(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("otsm_torch.models.training._RECEIVING_PARTS", ())
        fit_two_roles(link_with_two_roles(), steps=1).save_checkpoint(tmp_path / "old.ckpt")
    checkpoint = torch.load(tmp_path / "old.ckpt", weights_only=True)
    del checkpoint["rates_by_role"]
    torch.save(checkpoint, tmp_path / "old.ckpt")
    trainer = fit_two_roles(link_with_two_roles(), steps=2, checkpoint=tmp_path / "old.ckpt")
    assert trainer.global_step == 2 and len(trainer.optimizers[0].param_groups) == 1
