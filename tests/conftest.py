import json
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from hypothesis import HealthCheck, settings
from matplotlib.image import imsave

from otsm_torch.cli import main

settings.register_profile(
    "quick", derandomize=True, max_examples=30, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
torch.set_num_threads(1)  # The tests' tensors are too small for threads to pay.


@pytest.fixture(autouse=True, scope="session")
def own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def blank_figures(request, monkeypatch):
    """Rendering takes most of a small command's time. So figures are built, but saved blank unless a test `renders`."""

    def save_blank(figure, file, **options):
        imsave(file, [[0]], format="png")

    if not request.node.get_closest_marker("renders"):
        monkeypatch.setattr("otsm_torch.report.style._TrueTypeFigure.savefig", save_blank)


@pytest.fixture(autouse=True)
def stopped_clock(monkeypatch):
    """So that what training measures does not depend on the machine's speed."""
    monkeypatch.setattr("otsm_torch.studies.progress.time", SimpleNamespace(monotonic=lambda: 0.0))


@pytest.fixture
def few_draws(request, monkeypatch):
    """For tests of what a command does, and not of its accuracy: fewer frames in each batch and estimate."""
    if request.node.get_closest_marker("usual_draws"):
        return
    monkeypatch.setattr("otsm_torch.simulation.trial._MOST_FRAMES", 32)
    monkeypatch.setattr("otsm_torch.hardware.transmit_chain._CALIBRATION_SAMPLES", 2**12)
    monkeypatch.setattr("otsm_torch.theory.waveform_statistics._PEAK_SAMPLES", 2**13)


@pytest.fixture(scope="session")
def values():
    return json.loads(Path(__file__).with_name("values.json").read_text())


@pytest.fixture
def generator():
    return torch.Generator().manual_seed(1)


@pytest.fixture
def otsm_command(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder. Returns what it printed: stdout, or stderr if it must fail."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, code=0):
        capsys.readouterr()
        returned = main([*line.split(), *map(str, more)])
        printed = capsys.readouterr()
        assert returned == code, printed.err
        run.stderr = printed.err
        return printed.err if code else printed.out

    return run
