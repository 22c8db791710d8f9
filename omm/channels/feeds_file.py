"""Reads a feeds file: its `[[feed]]` tables, and the `[serve]` table of `omm serve`."""

import os
from collections.abc import Mapping
from pathlib import Path

from omm.channels.adapters import packet_venues, venues
from omm.provider import Options
from omm.tomlfile import Table, TomlFile

MAX_BYTES = 2**20


def is_feeds_file(source: str) -> bool:
    """Whether a source names a feeds file. `VENUE:FILE.toml` does not, unless a file has that very name."""
    return source.lower().endswith(".toml") and (os.path.exists(source) or ":" not in source[2:])


def read_feeds(path: str, overrides: Mapping[str, object]) -> dict[str, list[Options]]:
    """The `[[feed]]` tables by venue, for each venue's adapter to check. `overrides` replace keys in all."""
    by_venue: dict[str, list[Options]] = {}
    for table in TomlFile(path, MAX_BYTES, "feed", "serve").array():
        options = Options({**table.values, **overrides}, table.place, Path(path).parent)
        venue = options.take("venue", lambda value: str(value).strip().lower(), None)
        if venue is None or venue not in venues():
            found = "this feed has no venue" if venue is None else f"unknown venue {venue!r}"
            raise options.error("venue", f"{found}; the venues are {', '.join(packet_venues())}")
        by_venue.setdefault(venue, []).append(options)
    return by_venue


def read_serve_table(path: str) -> tuple[Table | None, bool]:
    """The `[serve]` table if there is one, and whether the file is also to be read for feeds."""
    file = TomlFile(path, MAX_BYTES, "feed", "serve")
    table = file.table()
    return table, table is None or file.has_array
