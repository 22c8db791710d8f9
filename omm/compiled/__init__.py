"""Runs the compiled modules in this folder in place of their sources, if they were made from those very sources.

They share C structures, so it is all of them or none. They lie apart from their sources, where only this
finder looks, so a stale one can never be imported. `tools/compile.py` makes them, and reads this file alone.
"""

import hashlib
import json
import os
import sys
from collections.abc import Sequence
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader, ModuleSpec
from pathlib import Path

FOLDER = Path(__file__).parent
MANIFEST = f"modules{EXTENSION_SUFFIXES[0]}.json"  # one for each Python
SETTINGS = "auto", "required", "off"


def setting() -> str:
    value = os.environ.get("OMM_COMPILE", "").strip().lower() or "auto"
    if value not in SETTINGS:
        raise ImportError(f"OMM_COMPILE is {value!r}, but must be one of {', '.join(SETTINGS)}")
    return value


def extension(module: str, folder: Path = FOLDER) -> Path:
    return folder / (module + EXTENSION_SUFFIXES[0])


def source(module: str) -> Path:
    """In a checkout, the adapters have a root of their own."""
    root, path = FOLDER.parents[1], Path(*module.split(".")).with_suffix(".py")
    return root / path if (root / path).exists() else root / "adapters" / path


def digest(module: str) -> str:
    path = source(module)
    return hashlib.sha256(path.read_bytes() + b"\0" + path.with_suffix(".pxd").read_bytes()).hexdigest()


def size_mark(module: str, folder: Path = FOLDER) -> str:
    path = extension(module, folder)
    return f":{path.stat().st_size if path.exists() else 'none'}"


def recorded(folder: Path = FOLDER) -> dict[str, tuple[str, str]]:
    """Each module's digest when it was compiled, and its recipe and size mark. A damaged manifest counts as none."""
    try:
        entries = json.loads((folder / MANIFEST).read_bytes())
        return {module: (made_from, recipe) for module, (made_from, recipe) in entries.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def obstacle(made: dict[str, tuple[str, str]], folder: Path = FOLDER) -> str | None:
    """Why these extensions cannot be used, if they cannot."""
    if not made:
        return "it was not compiled for this Python"
    for module, (made_from, recipe) in made.items():
        if not made_from:
            return f"the build of {module} did not finish"
        if not recipe.endswith(size_mark(module, folder)):
            return f"{module} has lost its extension, or that is damaged"
        try:
            if digest(module) != made_from:
                return f"{module} has changed since it was compiled"
        except OSError:
            return f"{module} has lost a source file since it was compiled"
    return None


class _Finder:
    def __init__(self, modules: dict[str, tuple[str, str]]) -> None:
        self._modules = modules

    def find_spec(self, name: str, path: Sequence[str] | None, _target: object = None) -> ModuleSpec | None:
        if name not in self._modules:
            return None
        if source(name).parent.resolve() not in (Path(each).resolve() for each in path or ()):
            return None  # The adapter comes from another checkout, whose sources were not checked.
        if digest(name) != self._modules[name][0]:
            raise ImportError(f"{name} has changed since omm was imported: start Python again", name=name)
        origin = str(extension(name))
        spec = ModuleSpec(name, ExtensionFileLoader(name, origin), origin=origin)
        spec.has_location = True
        return spec


def _activate() -> str | None:
    """Return why not."""
    if setting() == "off":
        return "OMM_COMPILE is off"
    made = recorded()
    reason = obstacle(made)
    if reason is None:
        sys.meta_path.insert(0, _Finder(made))
    elif setting() == "required":
        raise ImportError(f"OMM_COMPILE is required, but omm cannot run compiled: {reason}")
    return reason


OBSTACLE = _activate() if __name__ == "omm.compiled" else "it is being built"
ACTIVE = OBSTACLE is None
MODE = "compiled" if ACTIVE else f"plain Python: {OBSTACLE}"
