"""Compiles every module that has a .pxd file beside it into omm/compiled/. Only what has changed is made again.

    python tools/compile.py [FOLDER]

With a FOLDER they go there, for a wheel: the checkout's own build is copied where it is current, and left as it is.

OMM_COMPILE says what a failure means: with `auto` omm stays plain Python, and with `required` this fails, with
status 3 if there is no compiler and otherwise 1. With `off` nothing is compiled. CC, CFLAGS and LDFLAGS are obeyed.
"""

import contextlib
import hashlib
import json
import os
import re
import runpy
import shutil
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from types import SimpleNamespace

from filelock import FileLock

ROOT = Path(__file__).resolve().parents[1]
ROOTS = {"omm": ROOT, "omm_*": ROOT / "adapters"}
compiled = SimpleNamespace(**runpy.run_path(str(ROOT / "omm/compiled/__init__.py")))

DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,  # Annotations are for mypy: as C types they would refuse subclasses.
    "auto_pickle": False,
    # Bounds are checked too, as they are by default. So a slip is an exception, as it is in plain Python.
    "nonecheck": True,
    "overflowcheck": True,
}
_CIMPORT = re.compile(r"^(?:from|cimport) (omm[\w.]*)", re.MULTILINE)
_UNFINISHED = "", ""
Manifest = dict[str, tuple[str, str]]


class NoCompilerError(Exception):
    pass


def modules() -> list[str]:
    return [
        ".".join(path.relative_to(root).with_suffix("").parts)
        for packages, root in ROOTS.items()
        for path in sorted(root.glob(f"{packages}/**/*.pxd"))
    ]


def recipe(module: str) -> str:
    """A digest of all that goes into an extension: its sources, the declarations that it sees, and the tools."""
    import Cython

    seen, texts = [module], []
    for each in seen:
        texts.append(compiled.source(each).with_suffix(".pxd").read_text(encoding="utf-8"))
        seen += [name for name in dict.fromkeys(_CIMPORT.findall(texts[-1])) if name not in seen]
    tools = Cython.__version__, DIRECTIVES, os.environ.get("CFLAGS"), os.environ.get("LDFLAGS")
    return hashlib.sha256(repr((compiled.digest(module), texts, tools)).encode()).hexdigest()


def build(name: str, path: Path, folder: str, translate: bool = True) -> Path:
    from Cython.Compiler.Main import CompilationOptions, compile_single, default_options
    from setuptools import Distribution, Extension

    if translate:
        output = Path(folder, f"{name}.c")
        options = CompilationOptions(
            default_options,
            output_file=str(output),
            include_path=[str(root) for root in ROOTS.values()],
            compiler_directives=DIRECTIVES,
        )
        if compile_single(str(path), options, name).num_errors:
            raise RuntimeError(f"Cython refused {path}")
        path = output
    flags = [] if os.name == "nt" else ["-O2", "-g0", *os.environ.get("CFLAGS", "").split()]
    distribution = Distribution({"ext_modules": [Extension(name, [str(path)], extra_compile_args=flags)]})
    command = distribution.get_command_obj("build_ext")
    command.build_lib = command.build_temp = folder
    distribution.run_command("build_ext")
    return Path(command.get_ext_fullpath(name))


def check_compiler() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        probe = Path(scratch, "probe.c")
        probe.write_text("#include <Python.h>\nPyMODINIT_FUNC PyInit_probe(void) { return NULL; }\n")
        try:
            build("probe", probe, scratch, translate=False)
        except ImportError:
            raise
        except Exception as error:  # The compiler, if there is one, has printed its own complaint.
            raise NoCompilerError("there is no working C compiler with Python's headers") from error


def compile_all(folder: Path) -> None:
    wanted = {module: _entry(module) for module in modules()}
    made = _current(wanted, folder)
    stale = [module for module in wanted if module not in made]
    if stale:
        check_compiler()
    made |= dict.fromkeys(stale, _UNFINISHED)  # So omm runs plain until the last one is made.
    for module in compiled.recorded(folder).keys() - wanted.keys():
        compiled.extension(module, folder).unlink(missing_ok=True)
    _record(made, folder)
    if not stale:
        return
    print(f"Compiling {len(stale)} of omm's modules", file=sys.stderr)
    stale.sort(key=lambda module: -compiled.source(module).stat().st_size)
    workers = min(os.cpu_count() or 1, 8, len(stale))
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(workers) as pool:
        jobs = {pool.submit(_make, module, wanted[module], scratch): module for module in stale}
        try:
            for job in as_completed(jobs):
                if job.exception() is None:
                    _replace(compiled.extension(jobs[job], folder), job.result())
                    made[jobs[job]] = _sized(jobs[job], wanted[jobs[job]], folder)
                    _record(made, folder)
        finally:
            pool.shutdown(cancel_futures=True)  # or Ctrl-C would wait for all the rest
        for job in jobs:
            job.result()


def copy_current(folder: Path) -> None:
    if not compiled.recorded():
        return
    with contextlib.suppress(OSError), _lock(compiled.FOLDER):  # A checkout may be read-only.
        made = _current({module: _entry(module) for module in modules()}, compiled.FOLDER)
        for module in made:
            shutil.copyfile(compiled.extension(module), compiled.extension(module, folder))
        _record(made, folder)


def _entry(module: str) -> tuple[str, str]:
    return compiled.digest(module), recipe(module)


def _sized(module: str, entry: tuple[str, str], folder: Path) -> tuple[str, str]:
    return entry[0], entry[1] + compiled.size_mark(module, folder)


def _current(wanted: Manifest, folder: Path) -> Manifest:
    return {
        module: entry
        for module, entry in compiled.recorded(folder).items()
        if module in wanted and entry == _sized(module, wanted[module], folder)
    }


def _make(module: str, entry: tuple[str, str], scratch: str) -> bytes:
    path = build(module, compiled.source(module), scratch)
    if _entry(module) != entry:
        raise RuntimeError(f"{module} was edited while it was being compiled")
    return path.read_bytes()


def _lock(folder: Path) -> FileLock:
    return FileLock(folder / "lock")


def _record(made: Manifest, folder: Path) -> None:
    _replace(folder / compiled.MANIFEST, json.dumps(made, indent=1, sort_keys=True).encode())


def _replace(path: Path, content: bytes) -> None:
    """A program that has the old file loaded keeps it."""
    path.with_suffix(".part").write_bytes(content)
    path.with_suffix(".part").replace(path)


def main(folder: Path = compiled.FOLDER) -> int:
    if compiled.setting() == "off":
        return 0
    try:
        if folder != compiled.FOLDER:
            check_compiler()  # Whether a wheel is pure must not depend on what an earlier build has left.
            copy_current(folder)
        with _lock(folder):
            compile_all(folder)
    except Exception as error:
        if compiled.setting() != "required":
            print(f"omm could not be compiled, so it will run as plain Python: {error}", file=sys.stderr)
            return 0
        print(f"omm could not be compiled: {error}", file=sys.stderr)
        return 3 if isinstance(error, NoCompilerError) else 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*(Path(each).resolve() for each in sys.argv[1:])))
