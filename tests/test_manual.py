"""The manual's commands, code and links, the docstrings' examples, and the examples folder."""

import doctest
import importlib
import re
import runpy
import shlex
import shutil

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient

import otsm_torch as otsm
from otsm_torch.studies import job

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Minutes of work each. Their settings are checked here, and other tests run them at a small size.
LONG = "train", "compare", "paper", "front", "stream", "waveforms"
SMALLER = {"simulate": ["--max_frames", 16]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


class Accepted(Exception):
    pass


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_commands_code_and_links(page, otsm_command, monkeypatch, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    opened = job.Job.open

    def open_or_stop(self, *arguments, **options):
        if self.name in LONG:
            raise Accepted
        opened(self, *arguments, **options)

    monkeypatch.setattr(job.Job, "open", open_or_stop)
    for number, text in enumerate(blocks(page, "yaml")):
        (tmp_path / ("mine.yaml" if not number else f"mine{number}.yaml")).write_text(text)
    for line in "".join(blocks(page, "bash")).replace("\\\n", " ").splitlines():
        words = shlex.split(line.replace("python train.py", "otsm train"), comments=True)
        if words[:1] != ["otsm"]:
            continue
        if words[1] in LONG and "--help" not in words:
            with pytest.raises(Accepted):
                otsm_command("", *words[1:])
        else:
            assert otsm_command("", *words[1:], *SMALLER.get(words[1], []))
    exec("\n".join(blocks(page, "python")), {})
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_docstrings_examples():
    modules = {getattr(otsm, name).__module__ for name in otsm.__all__}
    results = [doctest.testmod(importlib.import_module(each)) for each in modules]
    assert sum(each.attempted for each in results) >= 5 and not any(each.failed for each in results)


def test_the_plain_loop_learns():
    names = runpy.run_path(str(ROOT / "examples/plain_loop.py"))
    assert names["after"].ber_high < names["before"].ber_low


def test_the_notebook_runs_and_draws(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    notebook = NotebookClient(nbformat.read(ROOT / "examples/first_steps.ipynb", 4), timeout=300).execute()
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", [])]
    assert sum("image/png" in each.get("data", {}) for each in outputs) == 2
