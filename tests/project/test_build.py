"""The compiled build, in a copy of the checkout where only two tiny modules have a .pxd, so that it is quick."""

import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.building import (
    PIP,
    ROOT,
    SUFFIX,
    attempt,
    built_files,
    files_for,
    make_wheel,
    need_compiler,
    run,
)

MODULES = "omm.sample", "omm_sbe.sample"
SOURCES = {
    "omm/sample.py": "def number():\n    return 1\n",
    "omm/sample.pxd": "cpdef int number()\n",
    "adapters/omm_sbe/sample.py": "from omm.sample import number\n\ndef twice():\n    return 2 * number()\n",
    "adapters/omm_sbe/sample.pxd": "from omm.sample cimport number\n",
}
PROGRAM = (
    "import omm, omm_sbe.sample as s; print(s.twice(), s.__file__.rpartition('.')[2], omm.compiled.MODE)"
)
COMPILED = "2 so compiled"
COMPILE = sys.executable, "tools/compile.py"
QUICK = {"CFLAGS": "-O0"}


def outcome(tree, **settings):
    """The sample's result, its kind of file, and the mode."""
    return run(sys.executable, "-c", PROGRAM, folder=tree, **{"PYTHONPATH": "adapters"} | settings).strip()


def compile_in(tree, **settings):
    return attempt(*COMPILE, folder=tree, **QUICK | settings)


def edit(path, old, new):
    """Its times stay as they were."""
    before = path.stat()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def extensions(tree):
    return {path.name: path.stat().st_mtime_ns for path in tree.glob(f"omm/compiled/*{SUFFIX}")}


def copy_checkout(tree):
    ignore = shutil.ignore_patterns("__pycache__", "*.pxd", "*.so", "*.so.json")
    for name in "adapters", "etc", "omm", "tools":
        shutil.copytree(ROOT / name, tree / name, ignore=ignore)
    for name in "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, tree)
    for name, text in SOURCES.items():
        (tree / name).write_text(text)
    return tree


@pytest.fixture
def fresh(tmp_path):
    return copy_checkout(tmp_path / "checkout")


@pytest.fixture(scope="module")
def first_build(tmp_path_factory):
    """Two builds at once, and what each said."""
    need_compiler()
    tree = copy_checkout(tmp_path_factory.mktemp("built"))
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(lambda _: compile_in(tree, OMM_COMPILE="required"), range(2)))
    assert [result.returncode for result in results] == [0, 0], results
    assert outcome(tree) == COMPILED
    return tree, results


@pytest.fixture
def built(first_build, tmp_path):
    return shutil.copytree(first_build[0], tmp_path / "checkout")


def test_of_two_builds_at_once_one_waits_and_finds_nothing_to_do(first_build):
    assert sorted("Compiling 2 " in result.stderr for result in first_build[1]) == [False, True]


def test_an_edited_source_runs_at_once_and_only_it_is_compiled_again(built):
    edit(built / "omm/sample.py", "1", "4")
    assert outcome(built) == "8 py plain Python: omm.sample has changed since it was compiled"
    assert "Compiling 1 " in compile_in(built).stderr
    assert outcome(built) == "8 so compiled"


def test_an_edited_pxd_runs_plain_and_its_users_are_compiled_again_too(built):
    edit(built / "omm/sample.pxd", "int ", "bint ")
    assert outcome(built) == "2 py plain Python: omm.sample has changed since it was compiled"
    assert "Compiling 2 " in compile_in(built).stderr
    assert outcome(built) == COMPILED


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        (f"omm/compiled/omm.sample{SUFFIX}", "omm.sample has lost its extension, or that is damaged"),
        ("omm/sample.pxd", "omm.sample has lost a source file since it was compiled"),
        (f"omm/compiled/modules{SUFFIX}.json", "it was not compiled for this Python"),
    ],
    ids=["extension", "pxd", "manifest"],
)
def test_with_a_file_missing_all_runs_plain(built, name, reason):
    (built / name).unlink()
    assert outcome(built) == f"2 py plain Python: {reason}"


@pytest.mark.parametrize("text", ['{"omm.sample": [', '{"omm.sample": 1}'])
def test_a_damaged_manifest_runs_plain(built, text):
    (built / f"omm/compiled/modules{SUFFIX}.json").write_text(text)
    assert outcome(built) == "2 py plain Python: it was not compiled for this Python"


def test_a_module_that_loses_its_pxd_loses_its_extension(built):
    (built / "adapters/omm_sbe/sample.pxd").unlink()
    assert compile_in(built).returncode == 0
    assert list(extensions(built)) == [f"omm.sample{SUFFIX}"]
    assert outcome(built) == "2 py compiled"


def test_an_adapter_from_another_checkout_is_not_shadowed(built, tmp_path):
    other = shutil.copytree(built / "adapters", tmp_path / "other")
    edit(other / "omm_sbe/sample.py", "2", "3")
    assert outcome(built, PYTHONPATH=str(other)).startswith("3 py ")


def test_the_settings_at_run_time(built):
    assert outcome(built, OMM_COMPILE="auto") == outcome(built, OMM_COMPILE="required") == COMPILED
    assert outcome(built, OMM_COMPILE="off") == "2 py plain Python: OMM_COMPILE is off"
    edit(built / "omm/sample.py", "1", "4")
    for setting, words in ("required", "omm.sample has changed"), ("yes", "one of auto, required, off"):
        result = attempt(sys.executable, "-c", "import omm", folder=built, OMM_COMPILE=setting)
        assert result.returncode == 1
        assert words in result.stderr


@pytest.mark.parametrize(("setting", "status"), [("auto", 0), ("off", 0), ("required", 3)])
def test_with_no_compiler_only_a_required_build_fails(fresh, setting, status):
    result = compile_in(fresh, CC="false", OMM_COMPILE=setting)
    assert result.returncode == status
    assert ("no working C compiler" in result.stderr) == (setting != "off")
    assert extensions(fresh) == {}


def test_a_compiler_error_leaves_all_plain_or_fails_a_required_install(built, tmp_path):
    with (built / "adapters/omm_sbe/sample.pxd").open("a") as file:
        file.write('cdef extern from "no_such_header.h":\n    pass\n')
    command = *PIP, "wheel", "--no-deps", "--no-build-isolation", built
    refused = attempt(*command, folder=tmp_path, OMM_COMPILE="required", **QUICK)
    assert refused.returncode == 1
    assert "no_such_header.h" in refused.stdout + refused.stderr
    assert built_files(make_wheel(built, tmp_path, **QUICK)) == set()
    assert compile_in(built, OMM_COMPILE="required").returncode == 1
    assert outcome(built) == "2 py plain Python: the build of omm_sbe.sample did not finish"


@pytest.mark.parametrize("settings", [{"OMM_COMPILE": "off"}, {"CC": "false"}], ids=["off", "no compiler"])
def test_a_pure_wheel_has_no_leftovers_and_spares_the_checkouts_build(built, tmp_path, settings):
    wheel = make_wheel(built, tmp_path, **QUICK, **settings)
    assert wheel.name.endswith("-py3-none-any.whl")
    assert built_files(wheel) == set()
    assert outcome(built) == COMPILED


def test_a_compiled_wheel_has_nothing_of_another_python(built, tmp_path):
    for name in "omm.sample.cpython-39-darwin.so", "modules.cpython-39-darwin.so.json", "omm.sample.part":
        (built / "omm/compiled" / name).write_text("left over")
    assert built_files(make_wheel(built, tmp_path, **QUICK)) == files_for(MODULES)


def test_the_sdist_compiles_with_only_the_declared_build_requirements(built, tmp_path):
    run(sys.executable, "-m", "hatchling", "build", "-t", "sdist", "-d", tmp_path, folder=built)
    (sdist,) = tmp_path.glob("*.tar.gz")
    assert ".so" not in run("tar", "-tf", sdist, folder=tmp_path)
    run(*PIP, "wheel", "--no-deps", "--no-cache-dir", sdist, folder=tmp_path, **QUICK)
    assert built_files(*tmp_path.glob("*.whl")) == files_for(MODULES)


def test_an_editable_install_compiles_in_the_checkout(built, tmp_path):
    (built / f"omm/compiled/omm.sample{SUFFIX}").unlink()
    install = "install", "--no-deps", "--no-build-isolation", "--target", tmp_path / "site", "--editable"
    run(*PIP, *install, built, folder=tmp_path, **QUICK)
    assert outcome(built) == COMPILED


@pytest.mark.parametrize(
    ("setting", "mode"),
    [("auto", "compiled"), ("off", "plain Python: OMM_COMPILE is off")],
    ids=["auto", "off"],
)
def test_the_version_and_the_suites_header_name_the_mode(built, setting, mode):
    settings = {"OMM_COMPILE": setting, "PYTHONPATH": "adapters"}
    version = run(sys.executable, "-m", "omm", "--version", folder=built, **settings)
    assert version.startswith("omm 0.")
    assert version.endswith(f" ({mode})\n")
    (built / "tests").mkdir()
    for name in "conftest.py", "namespace.py":
        shutil.copy(ROOT / "tests" / name, built / "tests")
    assert f"\nomm: {mode}\n" in attempt(sys.executable, "-m", "pytest", folder=built, **settings).stdout
