"""What the tests of the build share. They choose each mode themselves, whatever the suite's is."""

import functools
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

from tests import ROOT

SUFFIX = sysconfig.get_config_var("EXT_SUFFIX")
PIP = sys.executable, "-m", "pip", "--disable-pip-version-check"


def attempt(*command, folder, **settings):
    inherited = {name: os.environ[name] for name in os.environ.keys() - {"PYTHONPATH", "OMM_COMPILE"}}
    return subprocess.run(
        command, cwd=folder, env=inherited | settings, capture_output=True, encoding="utf-8", timeout=600
    )


def run(*command, folder, **settings):
    result = attempt(*command, folder=folder, **settings)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@functools.cache
def has_compiler():
    compiler = os.environ.get("CC", sysconfig.get_config_var("CC")).split()[0]
    headers = Path(sysconfig.get_path("include"), "Python.h").exists()
    return headers and shutil.which(compiler) and not attempt(compiler, "--version", folder=ROOT).returncode


def need_compiler():
    if not has_compiler():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no C compiler with Python's headers")


def make_wheel(tree, folder, **settings):
    """With this environment's Cython, so that the tree's own build can be reused."""
    run(*PIP, "wheel", "--no-deps", "--no-build-isolation", tree, folder=folder, **settings)
    (path,) = folder.glob("*.whl")
    return path


def names_in(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return archive.namelist()


def built_files(wheel):
    """What a wheel has for the sake of running compiled."""
    return {name for name in names_in(wheel) if ".so" in name or name.endswith(".part")}


def files_for(modules):
    return {module.replace(".", "/") + SUFFIX + ending for module in modules for ending in ("", ".sha256")}
