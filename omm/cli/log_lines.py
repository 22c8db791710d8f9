"""Writes a command's log on standard error: as text, or as one JSON object a line."""

import datetime
import json
import logging
import sys
import traceback

from omm.cli.printing import note


class LogLines(logging.Handler):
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
