"""Reads a feeds file into each venue's options and those of `omm serve`, which know the lines that they came from."""

import inspect
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from omm import tomlfile
from omm.channels.adapters import load_adapter, venues
from omm.errors import SourceError
from omm.provider import Options

MAX_BYTES = 2**20
_TABLE = re.compile(r"""^\s*\[\[?\s*["']?feed["']?\s*\]\]?""", re.IGNORECASE)
_SERVE = re.compile(r"""^\s*\[\s*["']?serve\b["']?""", re.IGNORECASE)
_SECRET = re.compile("@|password|token|secret", re.IGNORECASE)


def _read(path: str) -> tuple[list[str], dict[str, Any]]:
    lines = tomlfile.read_lines(path, MAX_BYTES)
    try:
        usual = (_SERVE.sub("[serve", _TABLE.sub("[[feed]]", line)) for line in lines)
        return lines, tomllib.loads("\n".join(usual))
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        place = re.search(r" \(at line (\d+), column (\d+)\)", str(error))
        if place is None:
            raise tomlfile.fault(f"not valid TOML: {error}", path) from None
        number, column = int(place[1]), int(place[2])
        line = lines[number - 1]
        rest = "" if _SECRET.search(line) else line[column - 1 :][:40]
        where = f" at column {column}" + (f", {rest!r}" if rest else "")
        raise tomlfile.fault(f"not valid TOML: {str(error).replace(place[0], where)}", path, number) from None


def _refuse_strays(path: str, lines: list[str], document: dict[str, Any]) -> None:
    for key, value in document.items():
        if key != "feed" and not (key == "serve" and isinstance(value, dict)):
            cause = (
                f"{key!r} is outside any [[feed]] table, and the file can hold only those and a [serve] table"
            )
            raise SourceError(f"{tomlfile.place(path, lines, 0, len(lines), key)}: {cause}")


def _options(
    path: str, lines: list[str], start: int, end: int, table: dict[str, Any], overrides: Mapping[str, Any]
) -> Options:
    values = {tomlfile.plain(key): value for key, value in table.items()}
    options = Options(
        values | dict(overrides), partial(tomlfile.place, path, lines, start, end), Path(path).parent
    )
    for key, count in Counter(map(tomlfile.plain, table)).items():
        if count > 1:
            raise options.error(key, f"{key} is given twice, in different letter cases")
    return options


def read_serve(path: str) -> tuple[Options | None, bool]:
    """The `[serve]` table if there is one, and whether the file is to be read for feeds too."""
    lines, document = _read(path)
    _refuse_strays(path, lines, document)
    if "serve" not in document:
        return None, True
    start = next((number for number, line in enumerate(lines) if _SERVE.match(line)), 0)
    return _options(path, lines, start, len(lines), document["serve"], {}), "feed" in document


def read_feeds(path: str, overrides: Mapping[str, Any]) -> dict[str, list[Options]]:
    """The `[[feed]]` tables by venue. `overrides` replace keys in every one."""
    lines, document = _read(path)
    _refuse_strays(path, lines, document)
    starts, tables = (
        [number for number, line in enumerate(lines) if _TABLE.match(line)],
        document.get("feed", []),
    )
    if not starts or len(tables) != len(starts):
        raise tomlfile.fault("it needs a [[feed]] line above each feed's keys", path)
    by_venue: dict[str, list[Options]] = {}
    for table, start, end in zip(tables, starts, [*starts[1:], len(lines)], strict=True):
        options = _options(path, lines, start, end, table, overrides)
        venue = options.take("venue", lambda value: str(value).strip().lower(), None)
        if venue is None or venue not in venues():
            found = "this feed has no venue" if venue is None else f"unknown venue {venue!r}"
            live = [each for each in venues() if not inspect.isfunction(load_adapter(each))]
            raise options.error("venue", f"{found}; the venues are {', '.join(live)}")
        by_venue.setdefault(venue, []).append(options)
    return by_venue
