import json
from pathlib import Path

import pytest
import torch
from hypothesis import HealthCheck, settings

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
