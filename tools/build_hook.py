"""Hatchling's hook: compiles for `pip install` and `pip wheel`. An editable install compiles in the checkout."""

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
            self._compile()
            return
        folder = Path(self._scratch.name)
        self._compile(folder)
        compiled = SimpleNamespace(**runpy.run_path(str(Path(self.root, "omm/compiled/__init__.py"))))
        made = compiled.recorded(folder)
        if compiled.obstacle(made, folder):
            return
        build_data.update(pure_python=False, infer_tag=True)
        files = build_data["force_include"]
        for path in folder / compiled.MANIFEST, *(compiled.extension(module, folder) for module in made):
            files[str(path)] = f"omm/compiled/{path.name}"
        for module in made:  # Its digest is checked at each start, and covers the .pxd.
            files[str(compiled.source(module).with_suffix(".pxd"))] = module.replace(".", "/") + ".pxd"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()

    def _compile(self, *folder: Path) -> None:
        if subprocess.run([sys.executable, Path(self.root, "tools/compile.py"), *folder]).returncode:
            sys.exit("omm was not built: see the error above, or set OMM_COMPILE=off for plain Python")
