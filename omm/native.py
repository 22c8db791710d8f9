"""Chooses between the native kernels and their references in plain Python.

A kernel is `NAME_native.pyx` in a `_kernels` package, beside its reference `NAME.py`. `tools/compile.py` builds the
extension in the same folder, with a stamp that holds the digest of the source. An extension whose source has changed
since then is not used.
"""

import hashlib
import os
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

SETTINGS = "auto", "required", "off"
SHARED = Path(__file__).with_name("_kernels")  # Any kernel may include the .pxi files here.


def setting() -> str:
    """The value of `OMM_COMPILE`."""
    value = os.environ.get("OMM_COMPILE", "").strip().lower() or "auto"
    if value not in SETTINGS:
        raise ImportError(f"OMM_COMPILE is {value!r}, but must be one of {', '.join(SETTINGS)}")
    return value


def installed_path(path: Path) -> Path:
    """Return where a file of the checkout lies once it is installed. Each folder of `adapters` is a package."""
    return path.relative_to("adapters") if path.parts[0] == "adapters" else path


def extension_of(source: Path) -> Path:
    return source.with_suffix(EXTENSION_SUFFIXES[0])


def stamp_of(source: Path) -> Path:
    return source.with_suffix(EXTENSION_SUFFIXES[0] + ".sha256")


def digest(source: Path, extension: Path) -> bytes:
    """The text of a stamp. It covers the shared declarations, and the extension, which may have been damaged."""
    parts = source, *sorted(SHARED.glob("*.pxi")), *sorted(source.parent.glob("*.px[di]")), extension
    return hashlib.sha256(b"".join(map(Path.read_bytes, parts))).hexdigest().encode()


def why_stale(source: Path) -> str | None:
    """Say why a kernel's extension cannot be used, or return None if it can."""
    try:
        current = stamp_of(source).read_bytes() == digest(source, extension_of(source))
    except OSError:
        return "it was not compiled for this Python"
    return None if current else f"{source.name} or its extension has changed since it was compiled"


def why_plain(folder: Path) -> str | None:
    """Say why the kernels in a folder must run as plain Python, or return None if they are all compiled."""
    if setting() == "off":
        return "OMM_COMPILE is off"
    reason = next(filter(None, map(why_stale, sorted(folder.glob("*.pyx")))), None)
    if reason and setting() == "required":
        raise ImportError(f"OMM_COMPILE is required, but omm cannot run compiled: {reason}")
    return reason


def mode() -> str:
    """How the framework runs, as `omm --version` says it."""
    reason = next(filter(None, map(why_plain, sorted(SHARED.parent.rglob("_kernels")))), None)
    return f"plain Python: {reason}" if reason else "compiled"
