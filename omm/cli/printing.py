"""Prints data on standard output, and notes and the log on standard error. No text can steer a terminal."""

import datetime
import json
import logging
import sys
import traceback

from omm.codecs.json import dumps
from omm.model import printable


def json_line(value: object) -> str:
    """JSON need only escape the C0 controls, but terminals obey others too."""
    line = dumps(value)
    if line.isprintable():
        return line
    return "".join(each if each.isprintable() else json.dumps(each)[1:-1] for each in line)


def note(text: str) -> None:
    print(f"omm: {printable(text)}", file=sys.stderr, flush=True)


class LogLines(logging.Handler):
    """Writes the log as text, or as one JSON object a line."""

    as_json = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self.as_json:
            # The stream is looked up each time, since a progress bar may have replaced it.
            print(f"omm: {self.format(record)}", file=sys.stderr)
            return
        facts = getattr(record, "facts", {"event": record.getMessage()})
        if record.exc_info:
            facts = facts | {"exception": "".join(traceback.format_exception(*record.exc_info))}
        self._write(record.levelname.lower(), facts)

    def say(self, text: str, level: str = "info") -> None:
        if self.as_json:
            self._write(level, {"event": text})
        else:
            note(text)

    def _write(self, level: str, facts: dict[str, object]) -> None:
        time = datetime.datetime.now(datetime.UTC).isoformat(timespec="milliseconds")
        sys.stderr.write(json.dumps({"time": time, "level": level} | facts, default=repr) + "\n")
        sys.stderr.flush()
