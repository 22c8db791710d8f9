"""Compiles every module that has a .pxd file beside it into omm/compiled/. Only what has changed is made again.

    python tools/compile.py

OMM_COMPILE says what a failure means: with `auto` omm stays plain Python, and with `required` this fails.
With `off` nothing is compiled. CFLAGS and LDFLAGS are added to Python's own.
"""

import hashlib
import json
import os
import re
import runpy
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from types import SimpleNamespace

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


def compile_all() -> None:
    wanted = {module: [compiled.digest(module), recipe(module)] for module in modules()}
    made = json.loads(compiled.MANIFEST.read_bytes()) if compiled.MANIFEST.exists() else {}
    made = {name: made[name] for name in made if name in wanted and compiled.extension(name).exists()}
    stale = [module for module in wanted if made.get(module) != wanted[module]]
    made |= {module: ["", ""] for module in stale}  # So omm runs plain until the last one is made.
    _record(made)
    if not stale:
        return
    with tempfile.TemporaryDirectory() as folder:
        probe = Path(folder, "probe.c")
        probe.write_text("#include <Python.h>\nPyMODINIT_FUNC PyInit_probe(void) { return NULL; }\n")
        build("probe", probe, folder, translate=False)  # With no compiler, fail at once.
        print(f"Compiling {len(stale)} of omm's modules", file=sys.stderr)
        stale.sort(key=lambda module: -compiled.source(module).stat().st_size)
        with ProcessPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
            jobs = {pool.submit(build, module, compiled.source(module), folder): module for module in stale}
            for job in as_completed(jobs):
                if job.exception() is None:
                    _replace(compiled.extension(jobs[job]), job.result().read_bytes())
                    made[jobs[job]] = wanted[jobs[job]]
                    _record(made)
            for job in jobs:
                job.result()


def _record(made: dict[str, list[str]]) -> None:
    _replace(compiled.MANIFEST, json.dumps(made, indent=1, sort_keys=True).encode())


def _replace(path: Path, content: bytes) -> None:
    """A program that has the old file loaded keeps it."""
    path.with_suffix(".part").write_bytes(content)
    path.with_suffix(".part").replace(path)


def main() -> int:
    if compiled.setting() == "off":
        return 0
    try:
        compile_all()
    except Exception as error:
        required = compiled.setting() == "required"
        outcome = "and OMM_COMPILE is required" if required else "so it will run as plain Python"
        print(f"omm could not be compiled, {outcome}: {error}", file=sys.stderr)
        return int(required)
    return 0


if __name__ == "__main__":
    sys.exit(main())
