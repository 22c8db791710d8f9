"""The wheel, installed with only the dependencies that it declares, away from the checkout.

pip fetches those and the build backend from its usual index.
"""

import os
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*command, folder):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    result = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, encoding="utf-8", timeout=300
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", ROOT, folder=folder)
    (path,) = folder.glob("*.whl")
    return path


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    """Runs a program of a new virtual environment that has the wheel."""
    folder = tmp_path_factory.mktemp("installed")
    venv.create(folder, symlinks=True)
    python = folder / "bin/python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", wheel, folder=folder)
    return lambda program, *arguments: run(folder / "bin" / program, *arguments, folder=folder)


def test_the_wheel_is_pure_typed_and_has_only_our_packages(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    adapters = {path.parent.name for path in ROOT.glob("adapters/*/__init__.py")}
    assert wheel.name.endswith("-py3-none-any.whl")
    assert {name.split("/")[0] for name in names if ".dist-info/" not in name} == {"omm", *adapters}
    assert "omm/py.typed" in names


def test_the_installed_packages_are_not_the_checkouts(installed):
    code = "import sys, omm, omm_sbe; print(sys.prefix, omm.__file__, omm_sbe.__file__, sep='\\n')"
    prefix, *files = installed("python", "-c", code).splitlines()
    assert [Path(file).is_relative_to(prefix) for file in files] == [True, True]


def test_dict_finds_the_dictionary_in_the_wheel(installed):
    assert installed("omm", "dict", "BID").split()[:4] == ["acronym", "BID", "fid", "22"]


def test_demo_finds_both_venues_and_their_schemas(installed):
    words = [line.split()[1:3] for line in installed("omm", "demo", "--seconds", "2").splitlines()]
    assert ["/SM75H27", "Ok"] in words
    assert ["EUR=", "Ok"] in words


def test_the_adapters_commands_are_installed(installed):
    assert {"schema", "sim"} <= set(installed("omm", "--help").split())
