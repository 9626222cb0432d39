"""The wheel holds one package, and works from any folder."""

import os
import shutil
import subprocess
import sys
import zipfile

from helpers import ROOT


def test_the_wheel_adds_only_otsm_torch_and_all_of_it(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "tests"))
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=source, check=True, capture_output=True
    )
    with zipfile.ZipFile(next((source / "dist").iterdir())) as wheel:
        names = {name for name in wheel.namelist() if ".dist-info" not in name}
        wheel.extractall(site)
    folders = "otsm_torch", "models", "datasets", "configs"
    files = [each.relative_to(source).as_posix() for folder in folders for each in (source / folder).rglob("*.*")]
    assert names == {"otsm_torch/" + each.removeprefix("otsm_torch/") for each in files if not each.endswith(".pyi")}

    script = "import otsm_torch as o; print(type(o.load_run('overlap')[1]).__module__, o.models.__file__)"
    environment = os.environ | {"PYTHONPATH": str(site)}
    printed = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert printed.stdout.split(maxsplit=1) == [
        "otsm_torch.models.unfolded",
        f"{site / 'otsm_torch/models/__init__.py'}\n",
    ]
