"""No command loses a file, or leaves a folder with the files of two runs."""

import json
import os
import stat
import threading
from pathlib import Path

import pytest
from filelock import FileLock
from helpers import SMALL, read_csv

import otsm_torch as otsm
from otsm_torch.io.files import write_text

SIMULATE = "simulate --snr_db 5 --max_frames 8 --out run"
TRAIN = (
    f"train {SMALL} --link.window.max_oobe_db -22 --detector LMMSE --training.snr_db 15 --training.batch_size 4 "
    "--training.off_grid false --trainer.limit_train_batches 2 --trainer.limit_val_batches 0 --trainer.logger false "
    "--target_ber 0.05 --min_errors 5 --out run"
)
RECEIVE = "receive --run pilots --detector JointEP --sample_rate_hz 1e6 --out run"


def files_in(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def interrupt(*arguments, **options):
    raise KeyboardInterrupt


def record(name, message):
    otsm.Modem(*otsm.load_run("pilots")).send(message, sample_rate_hz=1e6).tofile(name)


def test_a_folder_that_another_command_holds_is_refused_and_left_alone(otsm_command):
    otsm_command(SIMULATE)
    before = files_in("run")
    with FileLock("run/.lock"):
        assert "another command is writing" in otsm_command(f"{SIMULATE} --max_frames 16", code=2)
    assert files_in("run") == before
    otsm_command(f"{SIMULATE} --max_frames 16")
    assert read_csv("run/ber.csv")[0]["frames"] == "16"


def test_the_folder_is_held_for_as_long_as_the_work_lasts(tmp_path):
    refusals = []

    class Meddling(otsm.LMMSE):
        def forward(self, observation, prior=None):
            if (tmp_path / "run.json").exists() and not refusals:
                with pytest.raises(otsm.SettingError, match="another command") as refusal:
                    otsm.save_run(tmp_path, otsm.Link())
                refusals.append(refusal)
            return super().forward(observation, prior)

    detector = otsm.LMMSE()
    detector.forward = Meddling().forward
    otsm.sweep(otsm.Link(), detector, 5, max_frames=4, out=tmp_path)
    assert refusals


def test_a_command_that_stops_amid_its_results_leaves_the_earlier_set(otsm_command, monkeypatch):
    otsm_command(SIMULATE)
    before = files_in("run")
    monkeypatch.setattr("otsm_torch.report.style._TrueTypeFigure.savefig", interrupt)
    otsm_command(f"{SIMULATE} --max_frames 16", code=130)
    after = files_in("run")
    assert after.pop("counts.json") != before.pop("counts.json")
    assert after == before and not Path("run/.draft").exists()


@pytest.mark.filterwarnings("ignore::otsm_torch.SettingWarning")
def test_a_reception_replaces_all_of_the_one_before_or_none_of_it(otsm_command, monkeypatch):
    record("first.cf32", b"The first message")
    Path("silence.cf32").write_bytes(bytes(80_000))
    otsm_command(RECEIVE, "first.cf32")
    Path("run/notes.csv").write_text("mine")
    before = files_in("run")
    with monkeypatch.context() as stopping:
        stopping.setattr("otsm_torch.studies.receive.write_report", interrupt)
        otsm_command(RECEIVE, "silence.cf32", code=130)
    assert files_in("run") == before and before["payload.bin"] == b"The first message"

    assert "is an input" in otsm_command(RECEIVE, "run/payload.bin", "--format", "cu8", code=2)
    assert files_in("run") == before

    manifest = json.loads(before["run.json"])
    del manifest["results"]  # As format 3 left it.
    Path("run/run.json").write_text(json.dumps(manifest | {"format_version": 3}))
    otsm_command(RECEIVE, "silence.cf32", code=3)
    after = files_in("run")
    assert not {"payload.bin", "channel.npz"} & after.keys()
    assert b"silence.cf32" in after["config.yaml"] and after["notes.csv"] == b"mine"


def test_results_last_as_long_as_the_weights_that_they_measured(otsm_command, few_draws):
    otsm_command(f"{TRAIN} --trainer.max_epochs 1")
    measured = files_in("run")
    otsm_command(f"{TRAIN} --trainer.max_epochs 1 --compare false")
    assert files_in("run").keys() == measured.keys() and files_in("run")["ber.csv"] == measured["ber.csv"]
    otsm_command(f"{TRAIN} --trainer.max_epochs 2 --compare false")
    assert not {"ber.csv", "report.html", "window.csv"} & files_in("run").keys()


def test_a_link_stays_a_link(otsm_command):
    otsm_command(SIMULATE)
    Path("run/ber.csv").rename("kept.csv")
    Path("run/ber.csv").symlink_to("../kept.csv")
    otsm_command(f"{SIMULATE} --max_frames 16")
    assert Path("run/ber.csv").is_symlink() and read_csv("kept.csv")[0]["frames"] == "16"


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize("is_result", [False, True])
def test_a_named_pipe_gets_what_is_written_and_stays_a_pipe(otsm_command, is_result):
    otsm_command(SIMULATE)
    pipe = Path("run/ber.csv")
    table = pipe.read_bytes()
    pipe.unlink()
    os.mkfifo(pipe)
    heard = []
    reader = threading.Thread(target=lambda: heard.append(pipe.read_bytes()), daemon=True)
    reader.start()
    otsm_command(SIMULATE) if is_result else write_text(pipe, table.decode())
    reader.join(10)
    assert heard == [table] and stat.S_ISFIFO(pipe.lstat().st_mode)
