"""The wheel, installed with only the dependencies that it declares, away from the checkout.

It is compiled if there is a compiler, from the checkout's own build where that is current. pip fetches the
dependencies from its usual index.
"""

import json
import sys
import venv
from pathlib import Path

import pytest

from tests.support.building import PIP, ROOT, built_files, files_for, make_wheel, names_in, need_compiler, run

MODULES = [
    ".".join(path.relative_to(root).with_suffix("").parts)
    for root in (ROOT, ROOT / "adapters")
    for path in root.glob("omm*/**/_kernels/*.pyx")
]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return make_wheel(ROOT, tmp_path_factory.mktemp("wheel"))


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    """Runs a program of a new virtual environment that has the wheel."""
    folder = tmp_path_factory.mktemp("installed")
    venv.create(folder, symlinks=True)
    python = folder / "bin/python"
    run(*PIP, "--python", python, "install", "--no-compile", wheel, folder=folder)
    return lambda program, *arguments: run(folder / "bin" / program, *arguments, folder=folder)


def test_the_wheel_is_typed_and_has_only_our_packages(wheel):
    names = names_in(wheel)
    adapters = {path.parent.name for path in ROOT.glob("adapters/*/__init__.py")}
    assert {name.split("/")[0] for name in names if ".dist-info/" not in name} == {"omm", *adapters}
    assert "omm/py.typed" in names


def test_the_wheel_is_for_this_platform_and_has_every_extension(wheel):
    need_compiler()
    python, _, platform = wheel.stem.split("-")[-3:]
    assert python == f"cp3{sys.version_info.minor}"
    assert platform != "any"
    assert built_files(wheel) == files_for(MODULES)


def test_the_installed_wheel_runs_compiled(installed):
    need_compiler()
    assert installed("omm", "--version").endswith(" (compiled)\n")
    code = f"import omm, importlib; print(*(importlib.import_module(each).__file__ for each in {MODULES}))"
    assert {Path(file).suffix for file in installed("python", "-c", code).split()} == {".so"}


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


def test_the_example_adapter_is_found_once_its_own_wheel_is_installed(installed, tmp_path):
    def books(*faults):
        installed("omm", "sim", "tinyx", "--out", "tiny.pcap", "--seconds", "6", *faults)
        lines = map(json.loads, installed("omm", "book", "tinyx:tiny.pcap", "--json", "--each").splitlines())
        return [each for each in lines if each["bids"] or each["asks"]]

    python = installed("python", "-c", "import sys; print(sys.executable)").strip()
    run(*PIP, "--python", python, "install", make_wheel(ROOT / "examples/tinyx", tmp_path), folder=tmp_path)
    true, shown = books(), books("--loss", "0.2", "--delay", "0.02", "--gap", "2", "--restart", "4")
    assert {each["state"] for each in shown} == {"Ok", "Suspect"}
    assert [each for each in shown if each["state"] == "Ok" and each not in true] == []
    assert {each["item"] for each in shown[len(shown) // 2 :] if each["state"] == "Ok"} == {"ACME", "WIDGET"}
    assert '"state":"Ok"' in installed("omm", "book", "sim:tinyx", "--json", "--seconds", "1").replace(
        " ", ""
    )
