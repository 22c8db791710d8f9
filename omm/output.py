"""The one way in which a command writes a file: whole or not at all, and at the cost of no other file."""

import contextlib
import hashlib
import itertools
import os
import secrets
import shutil
import signal
import stat
import sys
from pathlib import Path
from typing import BinaryIO, Self

from omm.errors import UsageError

# This extended attribute of a file has a digest of its recipe, size and time.
_MARK = "user.omm.recipe"
_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Output:
    """A context in which `file` is a hidden draft, which takes its name at the end. A pipe or a device has no draft.

    A `recipe` says how the content could be made again. An old file is replaced if the same recipe made it and it
    has not changed since, or if `replace` is given. Otherwise it is kept as NAME.~1~ or the next free number, and
    `notice` has a sentence that says so. Set `private` before entering if only the owner may read the file.
    """

    file: BinaryIO

    def __init__(self, path: str, recipe: str | None = None, replace: bool = False) -> None:
        self.path = path
        self.recipe = recipe
        self.notice = ""
        self.private = False
        self._replace = replace
        self._final = Path(os.path.realpath(os.path.expanduser(path)))
        self._draft: Path | None = None
        self._checkpoint = 0
        self._signals = contextlib.ExitStack()

    def __enter__(self) -> Self:
        # These signals must raise, or the draft would be left behind. Only the main thread can set them.
        with contextlib.suppress(ValueError):
            for number in _ENDING_SIGNALS:
                if signal.getsignal(number) == signal.SIG_DFL:
                    signal.signal(number, signal.default_int_handler)
                    self._signals.callback(signal.signal, number, signal.SIG_DFL)
        try:
            self.file = self._open()
        except OSError as error:
            self._signals.close()
            raise self._error(error) from None
        return self

    def __exit__(self, _kind: object, failure: BaseException | None, _traceback: object) -> None:
        try:
            if failure is not None:
                raise failure
            if self._draft is not None:
                self.file.flush()
                os.fsync(self.file.fileno())
            self.file.close()
            self._rename_draft()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise self._error(error) from None
        finally:
            with self._signals:
                self._clean_up()

    def checkpoint(self) -> None:
        """Keep what has been written so far even after a failure, because it cannot be had again."""
        self.file.flush()
        if self._draft is not None:
            self._checkpoint = self.file.tell()

    def discard(self) -> None:
        """Leave nothing of the new file."""
        self._checkpoint = 0
        self._clean_up()

    def _open(self) -> BinaryIO:
        path = os.path.expanduser(self.path)
        with contextlib.suppress(FileNotFoundError):
            status = os.stat(path)
            if not stat.S_ISREG(status.st_mode) or _is_standard_output(status):
                return open(path, "ab")
            # The draft is private until it is whole, and takes the old file's permissions.
            self.private = True
        draft = self._final.with_name(f".{self._final.name[:50]}.{secrets.token_hex(4)}.part")
        mode = 0o600 if self.private else 0o666
        file = open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115
        self._draft = draft
        return file

    def _clean_up(self) -> None:
        with contextlib.suppress(OSError):  # A full disk refuses the rest of the buffer again.
            self.file.close()
        if self._draft is None:
            return
        if not self._checkpoint:
            self._draft.unlink(missing_ok=True)
            self._draft = None
            return
        try:
            os.truncate(self._draft, self._checkpoint)
            self._rename_draft()
        except OSError as error:
            raise UsageError(f"{self._error(error)}; its data is in {self._draft}") from None

    def _rename_draft(self) -> None:
        draft, final = self._draft, self._final
        if draft is None:
            return
        if self.recipe is not None and sys.platform == "linux":
            with contextlib.suppress(OSError):  # With no mark, a later run only keeps the file.
                os.setxattr(draft, _MARK, self._mark(draft))
        if final.is_file():
            _copy_permissions(final, draft)
            if not self._replace and not self._is_replaceable(final):
                self.notice = f"kept the old {self.path} as {_set_aside(final).name}; --replace would not"
        draft.replace(final)
        self._draft = None

    def _is_replaceable(self, old: Path) -> bool:
        if self.recipe is not None and sys.platform == "linux":
            with contextlib.suppress(OSError):
                if os.getxattr(old, _MARK) == self._mark(old):
                    return True
        return not old.stat().st_size

    def _mark(self, path: Path) -> bytes:
        status = path.stat()
        return hashlib.sha256(ascii((self.recipe, status.st_size, status.st_mtime_ns)).encode()).digest()

    def _error(self, error: OSError) -> UsageError:
        return UsageError(f"cannot write {self.path}: {error.strerror or error}")


def _is_standard_output(status: os.stat_result) -> bool:
    """/dev/stdout may lead to a regular file, which whoever redirected it has open."""
    with contextlib.suppress(OSError):
        return os.path.samestat(status, os.fstat(1))
    return False


def _copy_permissions(old: Path, new: Path) -> None:
    status = old.stat()
    mode = stat.S_IMODE(status.st_mode)
    if new.stat().st_gid != status.st_gid:
        try:
            shutil.chown(new, group=status.st_gid)
        except OSError:
            mode &= ~stat.S_IRWXG  # The group's rights were meant for another group.
    with contextlib.suppress(PermissionError):  # Some file systems have no modes.
        new.chmod(mode)


def _set_aside(path: Path) -> Path:
    """The names are those of `cp --backup=numbered`, which a pattern such as *.csv does not match."""
    names = (path.with_name(f"{path.name}.~{number}~") for number in itertools.count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))
