"""Prints data on standard output and notes on standard error, with no character that could steer a terminal."""

import json
import sys

from omm.codecs.json import dumps
from omm.model import printable


def write(line: str, flush: bool = False) -> None:
    sys.stdout.write(line + "\n")
    if flush:
        sys.stdout.flush()


def note(text: str) -> None:
    print(f"omm: {printable(text)}", file=sys.stderr, flush=True)


def json_line(value: object) -> str:
    """JSON need only escape the C0 controls, but terminals obey others too."""
    line = dumps(value)
    if line.isprintable():
        return line
    return "".join(each if each.isprintable() else json.dumps(each)[1:-1] for each in line)
