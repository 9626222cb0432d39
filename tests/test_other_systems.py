"""What Windows does to files and consoles."""

import io
import os
import sys
from pathlib import Path

import pytest
from helpers import read_csv

from otsm_torch.cli import COMMANDS, main
from otsm_torch.io import files


@pytest.fixture
def hold(monkeypatch):
    """Refuses to replace the file of that name in the folder run, so many times."""
    refusals, replace = {}, os.replace

    def guarded(source, target):
        if Path(target).parent.name == "run" and refusals.get(Path(target).name, 0) > 0:
            refusals[Path(target).name] -= 1
            raise PermissionError(13, "in use")
        replace(source, target)

    clock = iter(range(10**9))
    monkeypatch.setattr(os, "replace", guarded)
    monkeypatch.setattr(files, "time", type("Clock", (), {"monotonic": clock.__next__, "sleep": lambda _: None}))
    return refusals


def test_a_file_that_is_held_for_a_moment_is_replaced(hold, otsm_command):
    hold |= {"counts.json": 2, "ber.csv": 2}
    otsm_command("simulate --snr_db 5 --out run")
    assert read_csv("run/ber.csv") and not list(Path("run").glob("*.new.*"))


def test_nothing_is_lost_while_files_stay_held(hold, otsm_command, monkeypatch):
    hold |= {"counts.json": 10**6, "ber.csv": 10**6}
    assert "ber.new.csv" in otsm_command("simulate --snr_db 5 --out run", code=1)
    waiting = read_csv("run/ber.new.csv")
    hold.clear()
    monkeypatch.setattr("otsm_torch.simulation.trial.Trial.__call__", None)  # Nothing is counted again.
    otsm_command("simulate --snr_db 5 --out run")
    assert read_csv("run/ber.csv") == waiting and not list(Path("run").glob("*.new.*"))


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_help_prints_on_any_console(monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    assert [main([command, "--help"]) for command in COMMANDS] == [0] * len(COMMANDS)
    sys.stdout.seek(0)
    assert "(1 + alpha)/2" in " ".join(sys.stdout.read().split())
