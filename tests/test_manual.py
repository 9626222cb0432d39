"""The manual's commands, code and links, the docstrings' examples, and the examples folder."""

import doctest
import importlib
import inspect
import re
import runpy
import shlex
import shutil
from pathlib import Path

import nbformat
import numpy as np
import pytest
import torch
from helpers import ROOT
from nbclient import NotebookClient

import otsm_torch as otsm
from otsm_torch.studies import job

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# On the pages that record results, these take minutes. There only their settings are checked.
RECORDS = "commands.md", "results.md", "receivers.md", "paper.md", "performance.md"
LONG = "train", "compare", "sweep", "paper", "front", "stream", "waveforms"
SMALL_FRAMES = "--link.delay_bins 32 --link.sequency_bins 16 --snr_db 10 --max_frames 2"
ROUGH = "--min_errors 4 --target_ber 0.1"
SMALLER = {
    "simulate": "--max_frames 16",
    "sweep": "--max_frames 16",
    "compare": ROUGH,
    "train": f"{ROUGH} --trainer.max_steps 2 --trainer.limit_val_batches 0",
}


class Accepted(Exception):
    pass


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_commands_code_and_links(page, otsm_command, few_draws, monkeypatch, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    shutil.copy(ROOT / "LICENSE", tmp_path)
    opened, text, names = job.Job.open, page.read_text(encoding="utf-8"), {}
    only_checked = LONG if page.name in RECORDS else ()
    if page.name == "README.md":
        only_checked = ("train",)  # The tutorial runs the same command.

    def open_or_stop(self, *arguments, **options):
        if self.name in only_checked:
            raise Accepted
        opened(self, *arguments, **options)

    def run(line):
        words = shlex.split(line.replace("python train.py", "otsm train"), comments=True)
        if words[:1] == ["otsm"] and words[1] in only_checked:
            with pytest.raises(Accepted):
                otsm_command("", *words[1:])
        elif words[:1] == ["otsm"]:
            smaller = ROUGH if "--target_ber" in words else SMALLER.get(words[1], "")
            if {"embedded_pilot", "detectors"} & {*words} and "--link.delay_bins" not in words:
                smaller += f" {SMALL_FRAMES}"
            if "--train_steps" in words:
                smaller += " --train_steps 3"
            assert otsm_command("", *words[1:], *smaller.split())
        elif words[:1] == ["python"] and words[1].startswith("benchmarks/"):
            monkeypatch.syspath_prepend(ROOT / "benchmarks")
            runpy.run_path(str(ROOT / words[1]))  # This only loads it, because a benchmark takes minutes.

    monkeypatch.setattr(job.Job, "open", open_or_stop)
    monkeypatch.setattr("otsm_torch.simulation.trial._MOST_FRAMES", 8)
    for language, file, block in re.findall(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', text, re.DOTALL | re.MULTILINE):
        if file:
            (tmp_path / file).write_text(block)
        elif language == "python":
            exec(block, names)
        elif language == "bash":
            for line in re.split(r"\n|&&", block.replace("\\\n", " ")):
                run(line)
        else:
            assert language in ("text", "math")
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists(), target


def test_the_reference_has_every_public_name_and_every_class_an_example():
    rows = r"^\| \[`(\w+)`\]\(\.\./(.*)\) \| .+ \|$"
    listed = re.findall(rows, (ROOT / "docs/reference.md").read_text(encoding="utf-8"), re.MULTILINE)
    public = {name: getattr(each, name) for each in (otsm, otsm.models, otsm.datasets) for name in each.__all__}
    assert sorted(name for name, _ in listed) == sorted(public)
    for name, file in listed:
        assert (ROOT / file).samefile(inspect.getfile(inspect.unwrap(public[name]))), name
    assert not [name for name, each in public.items() if isinstance(each, type) and ">>>" not in each.__doc__]


@pytest.mark.filterwarnings("ignore:this link is cyclic")
def test_the_docstrings_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    packages, assumed = (otsm, otsm.models, otsm.datasets), {"Path": Path, "np": np, "torch": torch}
    public = {name: getattr(each, name) for each in packages for name in each.__all__}
    modules = {importlib.import_module(each.__module__) for each in public.values()}
    results = [doctest.testmod(each, globs=assumed | public) for each in modules]
    assert sum(each.attempted for each in results) >= 100 and not any(each.failed for each in results)


@pytest.mark.renders
def test_the_models_pictures_are_drawn_by_their_script(few_draws, monkeypatch, tmp_path):
    """The three that count errors take too long."""
    names = ["frame", "pulses", "channel", "pilots", "stream", "hardware"]
    script = shutil.copy(ROOT / "docs/figures/draw_model.py", tmp_path)
    monkeypatch.setattr("sys.argv", [script, *names])
    runpy.run_path(script, run_name="__main__")
    assert sorted(each.name for each in tmp_path.glob("*.png")) == sorted(f"model_{name}.png" for name in names)


def test_the_plain_loop_learns():
    names = runpy.run_path(str(ROOT / "examples/plain_loop.py"))
    assert names["after"].ber_high < names["before"].ber_low


def test_the_notebook_runs_and_draws(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    notebook = NotebookClient(nbformat.read(ROOT / "examples/first_steps.ipynb", 4), timeout=300).execute()
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", [])]
    assert sum("image/png" in each.get("data", {}) for each in outputs) == 2
