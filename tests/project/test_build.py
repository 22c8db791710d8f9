"""The compiled build, in a copy of the checkout whose only kernels are two tiny ones, so that it is quick."""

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

MODULES = "omm._kernels.sample_native", "omm_sbe._kernels.sample_native"
FOLDERS = "omm/_kernels", "adapters/omm_sbe/_kernels"
SAMPLE = "omm/_kernels/sample_native"
# The real packages choose between their own kernels, which this copy does not have.
PROGRAM = """
import importlib.util, pathlib, runpy
native = runpy.run_path("omm/native.py")
for folder in map(pathlib.Path, %r):
    if reason := native["why_plain"](folder):
        raise SystemExit(print(reason))
    path = native["extension_of"](folder / "sample_native.pyx")
    spec = importlib.util.spec_from_file_location("sample_native", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    print(module.number(), end=" ")
""" % (FOLDERS,)  # noqa: UP031
COMPILED = "1 1"
CHANGED = "sample_native.pyx or its extension has changed since it was compiled"
NOT_COMPILED = "it was not compiled for this Python"
COMPILE = sys.executable, "tools/compile.py"
QUICK = {"CFLAGS": "-O0"}


def outcome(tree, **settings):
    """What each sample kernel returns, up to the first that cannot be used, and then the reason."""
    return run(sys.executable, "-c", PROGRAM, folder=tree, **settings).strip()


def compile_in(tree, **settings):
    return attempt(*COMPILE, folder=tree, **QUICK | settings)


def edit(path, old, new):
    """Its times stay as they were."""
    before = path.stat()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def extensions(tree):
    return {path.name: path.stat().st_mtime_ns for path in tree.glob(f"**/*{SUFFIX}")}


def copy_checkout(tree):
    ignore = shutil.ignore_patterns("__pycache__", "*.pyx", "*.so", "*.sha256")
    for name in "adapters", "etc", "omm", "tools":
        shutil.copytree(ROOT / name, tree / name, ignore=ignore)
    for name in "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, tree)
    for folder in FOLDERS:
        (tree / folder).mkdir(exist_ok=True)
        (tree / folder / "sample_native.pyx").write_text("def number():\n    return 1\n")
    return tree


@pytest.fixture
def fresh(tmp_path):
    return copy_checkout(tmp_path / "checkout")


@pytest.fixture(scope="module")
def first_build(tmp_path_factory):
    """A copy in which two builds ran at once."""
    need_compiler()
    tree = copy_checkout(tmp_path_factory.mktemp("built"))
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(lambda _: compile_in(tree, OMM_COMPILE="required"), range(2)))
    assert [result.returncode for result in results] == [0, 0], results
    assert outcome(tree) == COMPILED
    return tree


@pytest.fixture
def built(first_build, tmp_path):
    return shutil.copytree(first_build, tmp_path / "checkout")


def test_a_current_build_is_not_made_again(built):
    before = extensions(built)
    assert "Compiling" not in compile_in(built).stderr
    assert extensions(built) == before


def test_an_edited_kernel_is_not_used_and_only_it_is_compiled_again(built):
    edit(built / f"{SAMPLE}.pyx", "1", "4")
    assert outcome(built) == CHANGED
    assert "Compiling 1 " in compile_in(built).stderr
    assert outcome(built) == "4 1"


def test_new_declarations_make_the_kernels_of_their_folder_stale(built):
    (built / "omm/_kernels/shared.pxd").write_text("ctypedef int count\n")
    assert outcome(built) == CHANGED


@pytest.mark.parametrize("ending", ["", ".sha256"], ids=["extension", "stamp"])
def test_a_kernel_with_a_file_damaged_or_missing_is_not_used(built, ending):
    path = built / f"{SAMPLE}{SUFFIX}{ending}"
    path.write_bytes(path.read_bytes()[:-1])
    assert outcome(built) == CHANGED
    path.unlink()
    assert outcome(built) == NOT_COMPILED


def test_the_settings_at_run_time(built):
    assert outcome(built, OMM_COMPILE="auto") == outcome(built, OMM_COMPILE="required") == COMPILED
    assert outcome(built, OMM_COMPILE="off") == "OMM_COMPILE is off"
    edit(built / f"{SAMPLE}.pyx", "1", "4")
    for setting, words in ("required", CHANGED), ("yes", "one of auto, required, off"):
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
    with (built / f"{SAMPLE}.pyx").open("a") as file:
        file.write('cdef extern from "no_such_header.h":\n    pass\n')
    command = *PIP, "wheel", "--no-deps", "--no-build-isolation", built
    refused = attempt(*command, folder=tmp_path, OMM_COMPILE="required", **QUICK)
    assert refused.returncode == 1
    assert "no_such_header.h" in refused.stdout + refused.stderr
    assert built_files(make_wheel(built, tmp_path, **QUICK)) == set()
    assert compile_in(built, OMM_COMPILE="required").returncode == 1
    assert outcome(built) == CHANGED


@pytest.mark.parametrize("settings", [{"OMM_COMPILE": "off"}, {"CC": "false"}], ids=["off", "no compiler"])
def test_a_pure_wheel_has_no_leftovers_and_spares_the_checkouts_build(built, tmp_path, settings):
    wheel = make_wheel(built, tmp_path, **QUICK, **settings)
    assert wheel.name.endswith("-py3-none-any.whl")
    assert built_files(wheel) == set()
    assert outcome(built) == COMPILED


def test_a_compiled_wheel_has_nothing_of_another_python(built, tmp_path):
    for name in "cpython-39-darwin.so", "cpython-39-darwin.so.sha256", "part":
        (built / f"{SAMPLE}.{name}").write_text("left over")
    assert built_files(make_wheel(built, tmp_path, **QUICK)) == files_for(MODULES)


def test_the_sdist_compiles_with_only_the_declared_build_requirements(built, tmp_path):
    run(sys.executable, "-m", "hatchling", "build", "-t", "sdist", "-d", tmp_path, folder=built)
    (sdist,) = tmp_path.glob("*.tar.gz")
    assert ".so" not in run("tar", "-tf", sdist, folder=tmp_path)
    run(*PIP, "wheel", "--no-deps", "--no-cache-dir", sdist, folder=tmp_path, **QUICK)
    assert built_files(*tmp_path.glob("*.whl")) == files_for(MODULES)


def test_an_editable_install_compiles_in_the_checkout(built, tmp_path):
    (built / f"{SAMPLE}{SUFFIX}").unlink()
    install = "install", "--no-deps", "--no-build-isolation", "--target", tmp_path / "site", "--editable"
    run(*PIP, *install, built, folder=tmp_path, **QUICK)
    assert outcome(built) == COMPILED


@pytest.mark.parametrize(
    ("setting", "mode"),
    [("auto", "compiled"), ("off", "plain Python: OMM_COMPILE is off")],
    ids=["auto", "off"],
)
def test_the_version_names_the_mode(setting, mode):
    need_compiler()
    run(*COMPILE, folder=ROOT)
    version = run(sys.executable, "-m", "omm", "--version", folder=ROOT, OMM_COMPILE=setting)
    assert version.startswith("omm 0.")
    assert version.endswith(f" ({mode})\n")
