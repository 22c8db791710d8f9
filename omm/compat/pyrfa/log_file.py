"""The log file that a program writes with `logInfo`, `logWarning` and `logError`."""

import logging
import os
import socket
import sys
import time

from omm import log
from omm.compat.config import Config
from omm.compat.pyrfa.parsing import is_true

SETTINGS = "fileLoggerEnabled", "fileLoggerFilename"
_SEVERITIES = {logging.INFO: "Information", logging.WARNING: "Warning", logging.ERROR: "Error"}


class LogFile:
    """With no file configured, lines go to the standard logger `omm.pyrfa`."""

    def __init__(self, config: Config) -> None:
        enabled, name = (config.get(f"\\Logger\\AppLogger\\{each}") for each in SETTINGS)
        self._path = os.path.abspath(_expand_placeholders(name or "pyrfa.log")) if is_true(enabled) else None

    def write(self, level: int, text: object) -> None:
        if self._path is not None:
            line = f"[{time.asctime()}]: (ComponentName) Pyrfa: (Severity) {_SEVERITIES[level]}: {text}\n"
            try:
                with open(self._path, "a", encoding="utf-8", errors="backslashreplace") as file:
                    file.write(line)
                return
            except OSError as error:
                log.warn("the log file cannot be written", path=self._path, why=error.strerror)
        logging.getLogger("omm.pyrfa").log(level, "%s", text)


def _expand_placeholders(name: str) -> str:
    placeholders = {
        "{A}": os.path.basename(sys.executable),
        "{P}": str(os.getpid()),
        "{T}": time.strftime("%Y%m%d%H%M%S", time.gmtime()),
        "{H}": socket.gethostname(),
        "\\": os.sep,
    }
    for placeholder, value in placeholders.items():
        name = name.replace(placeholder, value)
    return name
