"""`omm decode`."""

import contextlib
from decimal import Decimal
from typing import Any

import click

from omm.channels.sources import open_decoding
from omm.cli.common import json_line, progress_bar, write
from omm.model.primitives import Time


@click.command()
@click.argument("source")
@click.option("--json", "as_json", is_flag=True, help="One message a line.")
def decode(source: str, as_json: bool) -> None:
    """Print a capture's raw messages, from every line."""
    with (
        contextlib.closing(open_decoding(source)) as messages,
        progress_bar(messages.progress, streams_output=True),
    ):
        for message in messages:
            write(json_line(message) if as_json else _text(message), live=False)


def _text(message: dict[str, Any]) -> str:
    name = message["name"] or f"(unknown template {message['template']})"
    lines = [f"{Time.from_nanoseconds(message['time'])} {message['line']} #{message['sequence']} {name}"]
    _add(lines, message["fields"], "  ")
    return "\n".join(lines)


def _add(lines: list[str], fields: dict[str, Any], indent: str) -> None:
    groups = {
        name: value
        for name, value in fields.items()
        if isinstance(value, list) and value and isinstance(value[0], dict)
    }
    if pairs := [f"{name}={_value(value)}" for name, value in fields.items() if name not in groups]:
        lines.append(indent + " ".join(pairs))
    for name, entries in groups.items():
        lines.append(f"{indent}{name}:")
        for entry in entries:
            _add(lines, entry, indent + "  ")


def _value(value: Any) -> str:
    """repr() escapes whatever controls the venue's text has."""
    if isinstance(value, Decimal):
        return f"{value:f}"
    return value if isinstance(value, str) and value.isascii() and value.isidentifier() else repr(value)
