import contextlib
from decimal import Decimal
from typing import Any

import click

from omm.channels import open_decoding
from omm.cli.printing import json_line
from omm.cli.running import progress_bar
from omm.codecs.json import to_json
from omm.dictionary import Dictionary
from omm.errors import UsageError
from omm.model import printable
from omm.primitives import Time


@click.command("decode")
@click.argument("source")
@click.option("--json", "as_json", is_flag=True, help="One message a line.")
@click.option("--transport", is_flag=True, help="For rssl:FILE: handshakes and pings too.")
@click.option("--dictionary", "paths", multiple=True, metavar="DIR",
              help="For rssl:FILE: a folder or a file, in place of ours, until a download. Repeatable.")  # fmt: skip
def command(source: str, as_json: bool, transport: bool, paths: tuple[str, ...]) -> None:
    """Print a capture's raw messages: a venue's from every line, or with rssl:FILE those of both directions."""
    is_rssl = source.strip().lower().startswith("rssl:")
    if (transport or paths) and not is_rssl:
        raise UsageError("--transport and --dictionary are only for rssl:FILE")
    messages = open_decoding(source, Dictionary.load(*paths) if paths else None)
    with contextlib.closing(messages), progress_bar(messages.progress, streams_output=True):
        for message in messages:
            if not is_rssl:
                print(json_line(message) if as_json else _venue_text(message))
            elif transport or "transport" not in message:
                print(_rssl_json(message) if as_json else _rssl_text(message))


def _rssl_json(record: dict[str, Any]) -> str:
    form = {name.title(): record[name] for name in ("time", "from", "client", "server")}
    if "malformed" in record:
        form |= {"Type": "Malformed", "Text": record["malformed"]}
    elif "transport" in record:
        form |= {name.title().replace("_", ""): value for name, value in record["transport"].items()}
    else:
        form |= to_json(record["message"])
    return json_line(form)


def _rssl_text(record: dict[str, Any]) -> str:
    arrow = ">" if record["from"] == "client" else "<"
    head = f"{Time.from_nanoseconds(record['time'])} {record['client']} {arrow} {record['server']}"
    if "malformed" in record:
        return f"{head} Malformed: {printable(record['malformed'])}"
    if "transport" in record:
        facts = dict(record["transport"])
        return " ".join([head, facts.pop("type"), *_pairs(facts)])
    return f"{head} #{record['message'].stream_id} {record['message']}"


def _venue_text(message: dict[str, Any]) -> str:
    name = message["name"] or f"(unknown template {message['template']})"
    lines = [f"{Time.from_nanoseconds(message['time'])} {message['line']} #{message['sequence']} {name}"]
    _add_fields(lines, message["fields"], "  ")
    return "\n".join(lines)


def _add_fields(lines: list[str], fields: dict[str, object], indent: str) -> None:
    groups = {
        name: value
        for name, value in fields.items()
        if isinstance(value, list) and value and isinstance(value[0], dict)
    }
    if pairs := _pairs({name: value for name, value in fields.items() if name not in groups}):
        lines.append(indent + " ".join(pairs))
    for name, entries in groups.items():
        lines.append(f"{indent}{name}:")
        for entry in entries:
            _add_fields(lines, entry, indent + "  ")


def _pairs(fields: dict[str, object]) -> list[str]:
    return [f"{name}={_value(value)}" for name, value in fields.items()]


def _value(value: object) -> str:
    """Spell a value. Any odd text goes through `repr`, which escapes its control characters."""
    if isinstance(value, Decimal):
        return f"{value:f}"
    return value if isinstance(value, str) and value.isascii() and value.isidentifier() else repr(value)
