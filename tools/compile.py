"""Compiles the native kernels, which are the .pyx files of the `_kernels` packages. Only stale ones are made again.

    python tools/compile.py [FOLDER]

Each extension goes beside its source. With a FOLDER they go to the same paths below it, for a wheel, and the
checkout is left as it is.

OMM_COMPILE says what a failure means. With `auto`, omm stays plain Python. With `required` this program fails, with
status 3 if there is no compiler and otherwise with 1. With `off` nothing is compiled. CC, CFLAGS and LDFLAGS apply.
"""

import os
import runpy
import shutil
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from setuptools import Distribution, Extension

ROOT = Path(__file__).resolve().parents[1]
# Importing the package would need its dependencies, which a build does not have.
native = SimpleNamespace(**runpy.run_path(str(ROOT / "omm/native.py")))


class NoCompilerError(Exception):
    pass


def sources(root: Path) -> list[Path]:
    """The longest come first, so that the cores finish together."""
    found = [*root.glob("omm/**/_kernels/*.pyx"), *root.glob("adapters/**/_kernels/*.pyx")]
    return sorted(found, key=lambda source: -source.stat().st_size)


def run_cython(source: Path, name: str, folder: str) -> None:
    """Write the C beside its source. Cython runs in this process, since only its first module is slow."""
    from Cython.Compiler import Main

    result = Main.compile(
        str(source), full_module_name=name, language_level=3, include_path=[folder, str(ROOT)]
    )
    if result.num_errors:
        raise RuntimeError(f"Cython refused {source.name}")


def run_compiler(extension: Extension, folder: str) -> Path:
    distribution = Distribution({"ext_modules": [extension]})
    command = distribution.get_command_obj("build_ext")
    command.build_lib = command.build_temp = folder
    distribution.run_command("build_ext")
    return Path(command.get_ext_fullpath(extension.name))


def check_compiler() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        probe = Path(scratch, "probe.c")
        probe.write_text("#include <Python.h>\nPyMODINIT_FUNC PyInit_probe(void) { return NULL; }\n")
        try:
            run_compiler(Extension("probe", [str(probe)]), scratch)
        except Exception as error:
            raise NoCompilerError("there is no working C compiler with Python's headers") from error


def install(content: bytes, path: Path) -> None:
    """Replace a file in one step, so that a program which has the old one loaded keeps it."""
    draft = path.with_name(f"{path.name}.{os.getpid()}.part")
    draft.write_bytes(content)
    draft.replace(path)


def build(root: Path, source: Path) -> None:
    parts = native.installed_path(source.relative_to(root)).with_suffix("").parts
    direct_calls = ["-fno-plt"] if sys.platform == "linux" else []  # Kernels call the interpreter very often.
    flags = [] if os.name == "nt" else ["-O2", "-g0", *direct_calls, *os.environ.get("CFLAGS", "").split()]
    with tempfile.TemporaryDirectory() as scratch:
        # A copy is compiled and stamped, so an edit during the build leaves the extension stale.
        copy = Path(shutil.copytree(source.parent, Path(scratch, *parts[:-1])), source.name)
        name, in_c = ".".join(parts), str(copy.with_suffix(".c"))
        run_cython(copy, name, scratch)
        built = run_compiler(Extension(name, [in_c], extra_compile_args=flags), scratch)
        install(built.read_bytes(), native.extension_of(source))
        install(native.digest(copy, built), native.stamp_of(source))


def compile_all(root: Path) -> None:
    if root != ROOT:
        # Whether a wheel is pure must not depend on what an earlier build has left in the checkout.
        check_compiler()
        for folder in {source.parent for source in sources(ROOT)}:
            shutil.copytree(folder, root / folder.relative_to(ROOT))
    if stale := [source for source in sources(root) if native.why_stale(source)]:
        check_compiler()
        print(f"Compiling {len(stale)} of omm's kernels", file=sys.stderr)
        with ProcessPoolExecutor(min(os.cpu_count() or 1, len(stale))) as pool:
            list(pool.map(partial(build, root), stale))


def main(root: Path = ROOT) -> int:
    if native.setting() == "off":
        return 0
    try:
        compile_all(root)
    except Exception as error:
        if native.setting() != "required":
            print(f"omm could not be compiled, so it will run as plain Python: {error}", file=sys.stderr)
            return 0
        print(f"omm could not be compiled: {error}", file=sys.stderr)
        return 3 if isinstance(error, NoCompilerError) else 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*(Path(each).resolve() for each in sys.argv[1:])))
