"""The wheel installs with no compiler, and runs the manual's loopback example, on each Python that is here.

pip fetches the dependencies from its usual index, as wheels only.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests import ROOT


def run(*command, folder):
    """With nothing on the path, so with no compiler."""
    environment = {
        name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "OMM_COMPILE")
    }
    environment |= {"PATH": str(folder), "CC": "false", "CXX": "false"}
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def find(version):
    pyenv = Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser()
    for each in filter(
        None, [shutil.which(f"python{version}"), *pyenv.glob(f"versions/{version}.*/bin/python")]
    ):
        probe = subprocess.run(
            [each, "-c", "import sys; print(sys.executable)"], capture_output=True, text=True
        )
        if probe.returncode == 0:
            return probe.stdout.strip()
    pytest.skip(f"Python {version} is not installed")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", ROOT, folder=folder)
    (path,) = folder.glob("*.whl")
    return path


@pytest.mark.parametrize("version", ["3.11", "3.12", "3.13"])
def test_the_wheel_runs_the_loopback_example(version, wheel, tmp_path):
    run(find(version), "-m", "venv", "--without-pip", tmp_path, folder=tmp_path)
    python = tmp_path / "bin" / "python"
    install = "install", "--no-compile", "--only-binary", ":all:", wheel
    run(sys.executable, "-m", "pip", "--python", python, *install, folder=tmp_path)
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/reference/pyrfa.md").read_text("utf-8"), re.S)[
        1
    ]
    assert "'BID': 84.57," in run(python, "-W", "error", "-c", example, folder=tmp_path)
