"""What must keep working: public names and signatures, flags, stored runs, and the direction of imports."""

import ast
import importlib
import inspect
import json
import re
import shutil

import pytest
import torch
import yaml
from helpers import ROOT, read_csv

import otsm_torch as otsm
from otsm_torch.cli import COMMANDS
from otsm_torch.cli.start import SETTINGS_OF_ANY_COMMAND
from otsm_torch.datasets import FrameFile
from otsm_torch.report.rows import Results
from otsm_torch.runs.classes import settings_of
from otsm_torch.runs.revisions import REVISION, still_hold
from otsm_torch.simulation.trial import Trial

STORED = ROOT / "tests/stored/format_1"
# Our own modules call these on each other. They are no promise.
SETTINGS_ONLY = {"OTSM", "OTFS", "OFDM", "AWGN", "FixedPaths", "RandomPaths", "TDL", "LinkModule", "Training"}
INTERNAL = {"of", "overlap_in", "evidence", "matrix", "channel_matrix", "taps_per_frame", "offsets", "new_messages"}
INTERNAL |= {"try_out", "add_coherently", "with_known_channel"}
INTERNAL |= {"for_frame", "carriers", "check", "alphabet", "place_powers", "ratios", "in_slot", "centred"}
INTERNAL |= {
    "back_off_further",
    "sent_positions",
    "lifted",
    "interleaved",
    "assigned_stages",
}
INTERNAL |= {"shaper", "block_pulses", "data_columns", "has_prefix", "pilot_snr_db"}
LAYERS = [
    {"cli"},
    {"studies"},
    {"report"},
    {"modem"},
    {"runs"},
    {"models", "datasets"},
    {"simulation"},
    {"theory"},
    {"link"},
    {"coding"},
    {"detection"},
    {"estimation"},
    {"channel"},
    {"hardware"},
    {"waveform"},
    {"pulses", "mapping"},
    {"kernels"},
    {"sync"},
    {"io"},
    {"support"},
]


def signature(function):
    parameters = [each for each in inspect.signature(function).parameters.values() if not each.name.startswith("_")]
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters if each.name != "self"]))


def commands():
    return {name: settings_of(importlib.import_module(f"otsm_torch.studies.{name}").Command) for name in COMMANDS}


def public_surface():
    lines = []
    for module in (otsm, otsm.models, otsm.datasets):
        for name in module.__all__:
            member, path = getattr(module, name), f"{module.__name__}.{name}"
            is_error = isinstance(member, type) and issubclass(member, Exception)
            takes_nothing = is_error or getattr(member, "__init__", None) is otsm.Window.__init__
            lines.append(path + ("" if takes_nothing else signature(member)))
            ours = [each for each in getattr(member, "__mro__", ()) if each.__module__.startswith("otsm_torch")]
            ours = [
                each for each in ours if each is member or each.__name__ in ("Mapping", "Assembly", "CleaningDetector")
            ]
            attributes = {key for each in ours for key in vars(each) if not key.startswith("_")} - INTERNAL
            if hasattr(member, "extra_steps"):
                attributes |= {"forward", "extra_steps"}
            for attribute in () if name in SETTINGS_ONLY else attributes:
                value = inspect.getattr_static(member, attribute)
                is_method = inspect.isfunction(value) or isinstance(value, classmethod)
                lines.append(f"{path}.{attribute}" + (signature(getattr(member, attribute)) if is_method else ""))
    return sorted(lines + [f"otsm {name} --{flag}" for name, flags in commands().items() for flag in flags])


if __name__ == "__main__":  # Writes the list anew. Read its diff before you commit it.
    (ROOT / "tests/public_names.txt").write_text("\n".join(public_surface()) + "\n", encoding="utf-8")


def test_the_public_surface_is_the_listed_one():
    """A line may be added to the list, or gain a last argument with a default. Any other change is a break."""
    assert public_surface() == (ROOT / "tests/public_names.txt").read_text(encoding="utf-8").splitlines()


def test_any_commands_config_can_be_given_to_another():
    assert set().union(*commands().values()) == SETTINGS_OF_ANY_COMMAND


def test_a_stored_run_opens_and_gives_its_stored_curve(otsm_command):
    otsm_command("simulate --snr_db 8 --max_frames 2048 --min_errors 1e6 --out now --run", STORED / "train")
    (now,), (then,) = read_csv("now/ber.csv"), read_csv(STORED / "simulate/ber.csv")
    assert 0.98 * float(then["ber_low"]) < float(now["ber"]) < float(then["ber_high"])  # Revision 2 gains a little.
    assert float(otsm.oobe_db(otsm.load_run(STORED / "train")[0]).detach()) == pytest.approx(-22.005, abs=1e-3)
    assert len(FrameFile(STORED / "frames.npz")) == 2


def test_stored_runs_go_on(otsm_command, tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr("otsm_torch.studies.compare.Comparing.measure", lambda *arguments: Results())
    otsm_command("simulate --config simulate/config.yaml --out simulate --max_frames 5000")
    assert read_csv("simulate/ber.csv")[0]["frames"] == "5000"
    otsm_command("train --config train/config.yaml --out train --trainer.max_epochs 3")
    assert torch.load("train/checkpoints/last.ckpt", weights_only=True)["global_step"] == 30


def test_counts_that_were_stored_under_labels_go_on(otsm_command, tmp_path, monkeypatch):
    shutil.copytree(STORED.with_name("format_3"), tmp_path, dirs_exist_ok=True)
    count = Trial.__call__

    def count_no_whole_batch(trial, snr_db, generator, frames):
        assert frames < trial.size  # A batch that was cut short is always drawn again.
        return count(trial, snr_db, generator, frames)

    monkeypatch.setattr(Trial, "__call__", count_no_whole_batch)
    for command, table in (("compare", "tradeoff"), ("waveforms", "ber"), ("stream", "stream")):
        then = read_csv(f"{command}/{table}.csv")
        for _ in range(2):
            otsm_command(f"{command} --config {command}/config.yaml --out {command}")
            assert read_csv(f"{command}/{table}.csv") == then


def test_counts_under_the_label_of_another_detector_are_not_taken_over(otsm_command, tmp_path):
    """Format 3 called any EP that the rivals were given EP, and gave them the default one."""
    shutil.copytree(STORED.with_name("format_3") / "compare", tmp_path / "old")
    settings = tmp_path / "old/config.yaml"
    with_ep = yaml.safe_load(settings.read_text()) | {"detector": "EP(2)"}
    settings.write_text(yaml.safe_dump(with_ep))
    for out in ("old", "new"):
        otsm_command(f"compare --config old/config.yaml --out {out}")
    assert read_csv("old/ber.csv") == read_csv("new/ber.csv")


def test_stored_runs_of_format_2_plot_and_go_on(otsm_command, tmp_path):
    shutil.copytree(STORED.with_name("format_2"), tmp_path, dirs_exist_ok=True)
    otsm_command("plot sweep --out figure")
    then = read_csv("sweep/ber.csv")
    otsm_command("sweep --config sweep/config.yaml --out sweep")
    assert [row["bit_errors"] for row in read_csv("sweep/ber.csv")] == [row["bit_errors"] for row in then]
    assert otsm.load_run("train")[0].transmitter.pilots.power_weight != 0
    otsm_command("train --config train/config.yaml --out train --trainer.max_epochs 2")
    assert torch.load("train/checkpoints/last.ckpt", weights_only=True)["global_step"] == 6


@pytest.mark.parametrize(("detector", "kept"), [("LMMSE", True), ("EP", False)])
def test_counts_from_before_a_correction_are_kept_but_never_added_to(otsm_command, tmp_path, detector, kept):
    line = f"simulate --detector {detector} --snr_db 5 --out run"
    otsm_command(line)
    (fresh,) = read_csv("run/ber.csv")
    # As format 1 stored them, with a count that shows where it goes.
    counts, manifest = (json.loads((tmp_path / "run" / name).read_text()) for name in ("counts.json", "run.json"))
    counts["curves"]["simulate"][0][0][4] += 1000
    del counts["revisions"]
    (tmp_path / "run/counts.json").write_text(json.dumps(counts))
    (tmp_path / "run/run.json").write_text(json.dumps(manifest | {"format_version": 1}))
    otsm_command(line)
    assert int(read_csv("run/ber.csv")[0]["bit_errors"]) == int(fresh["bit_errors"]) + 1000 * kept
    assert ("counted anew" in otsm_command.stderr) != kept
    assert json.loads((tmp_path / "run/format_1/counts.json").read_text()) == counts


def test_a_stored_run_of_format_3_gives_its_intervals_and_goes_on(otsm_command, tmp_path):
    shutil.copytree(STORED.with_name("format_3"), tmp_path, dirs_exist_ok=True)
    (then,) = read_csv("coded/ber.csv")
    otsm_command("simulate --config coded/config.yaml --out coded")
    (now,) = read_csv("coded/ber.csv")
    assert then.items() <= now.items() and "counted anew" not in otsm_command.stderr
    otsm_command("simulate --config coded/config.yaml --out coded --min_errors 3000")
    otsm_command("simulate --config coded/config.yaml --out unbroken --min_errors 3000")
    (resumed,), (unbroken,) = read_csv("coded/ber.csv"), read_csv("unbroken/ber.csv")
    assert resumed["frames"] == unbroken["frames"] != now["frames"]
    for column in ("bit_errors", "frame_errors", "ber_low", "fer_high"):  # Another processor made the stored counts.
        assert float(resumed[column]) == pytest.approx(float(unbroken[column]), rel=1e-3)


def test_coded_counts_of_format_2_are_counted_anew_for_their_intervals(otsm_command, tmp_path):
    shutil.copytree(STORED.with_name("format_2") / "coded", tmp_path / "coded")
    (then,) = read_csv("coded/ber.csv")
    otsm_command("simulate --config coded/config.yaml --out coded")
    (now,) = read_csv("coded/ber.csv")
    assert "counted anew" in otsm_command.stderr and read_csv("coded/format_2/ber.csv") == [then]
    assert (now["frames"], now["frame_errors"]) == (then["frames"], then["frame_errors"])
    assert float(now["fer_high"]) > float(then["fer_high"])


@pytest.mark.parametrize(
    ("settings", "detector", "revision"),
    [
        ({}, otsm.LMMSE, 1),
        ({}, otsm.EP, 2),
        ({"code": otsm.NRLDPC(256, 1024)}, otsm.LMMSE, 1),
        ({"code": otsm.NRLDPC(64, 128)}, otsm.LMMSE, 3),
        ({"pilots": otsm.EmbeddedPilot(), "delay_bins": 32}, otsm.LMMSE, 3),
        ({"pilots": otsm.SuperimposedPilots()}, otsm.JointEP, 2),
        ({"pilots": otsm.SuperimposedPilots(), "channel": otsm.RandomPaths(2, 2, 10)}, otsm.JointEP, 4),
        ({"pilots": otsm.EmbeddedPilot(0)}, otsm.JointEP, 4),
        ({"after_channel": otsm.IQImbalance()}, otsm.LMMSE, 1),
        ({"amplifier": otsm.Rapp()}, otsm.LMMSE, 4),
        ({"after_channel": otsm.IQImbalance()}, otsm.MatchedFilterBound, 3),
    ],
)
def test_only_the_links_that_a_correction_touched_get_its_revision(settings, detector, revision):
    link = otsm.Link(**settings)
    holding = [counted_at for counted_at in range(1, REVISION + 2) if still_hold(counted_at, link, detector())]
    assert holding == list(range(revision, REVISION + 1))


def test_a_newer_format_is_refused(otsm_command, tmp_path):
    (tmp_path / "run.json").write_text('{"format_version": 99, "command": "train"}')
    assert "newer otsm-torch" in otsm_command("simulate --run .", code=2)


def imports_of(path):
    """The first name under otsm_torch of each of our own imports, and the first name of each other."""
    package = [part for part in path.relative_to(ROOT).parts[:-1] if part != "otsm_torch"]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (each.name.split(".")[0] for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) + 1 - node.level] if node.level else []
            yield [*above, *re.sub(r"^otsm_torch\.?", "", node.module or "").split(".")][0]


def test_imports_run_one_way():
    depth = {name: index for index, layer in enumerate(LAYERS) for name in layer}
    for path in (each for folder in ("otsm_torch", "models", "datasets") for each in (ROOT / folder).rglob("*.py")):
        layer = next(part for part in path.relative_to(ROOT).with_suffix("").parts if part != "otsm_torch")
        for name in imports_of(path) if not layer.startswith("_") else ():
            assert depth.get(name, 99) >= depth[layer], (path, name)
            assert name != "pytorch_lightning" or layer in ("models", "datasets", "studies"), path
            assert name != "matplotlib" or layer in ("report", "studies"), path
