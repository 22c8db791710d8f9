"""Hatchling's hook, which compiles the kernels for `pip install` and `pip wheel`."""

import runpy
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Compile(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":
            self._compile(Path(self.root))
            return
        folder = Path(self._scratch.name)
        self._compile(folder)
        native = SimpleNamespace(**runpy.run_path(str(Path(self.root, "omm/native.py"))))
        sources = list(folder.rglob("*.pyx"))
        if not sources or any(map(native.why_stale, sources)):
            return
        build_data.update(pure_python=False, infer_tag=True)
        for source in sources:
            for path in native.extension_of(source), native.stamp_of(source):
                build_data["force_include"][str(path)] = native.installed_path(
                    path.relative_to(folder)
                ).as_posix()

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()

    def _compile(self, folder: Path) -> None:
        if subprocess.run([sys.executable, Path(self.root, "tools/compile.py"), folder.resolve()]).returncode:
            sys.exit("omm was not built: see the error above, or set OMM_COMPILE=off for plain Python")
