"""`omm dict`."""

import json
import re
from typing import Any

import click

from omm.cli.common import write
from omm.dictionary import Dictionary, FieldDef
from omm.errors import UsageError
from omm.model.fields import no_such_field
from omm.model.text import printable


@click.command("dict", context_settings={"ignore_unknown_options": True})  # A field id can be negative.
@click.argument("field", required=False)
@click.option(
    "--dictionary",
    "paths",
    multiple=True,
    metavar="DIR",
    help="A folder or a file, in place of ours. Repeatable.",
)
@click.option("--json", "as_json", is_flag=True, help="As one line of JSON.")
def dictionary(field: str | None, paths: tuple[str, ...], as_json: bool) -> None:
    """Show a FIELD, by acronym or id, with its enum table. With none, show the count and the versions."""
    if field is not None and re.match(r"-[^0-9]", field):
        raise click.NoSuchOption(field)
    known = Dictionary.load(*paths) if paths else Dictionary.builtin()
    facts: dict[str, Any]
    if field is None:
        facts = {"fields": len(known), "version": known.version, "enum_version": known.enum_version}
    else:
        facts = _facts(_find(known, field.strip()), known)
    if as_json:
        write(json.dumps(facts), live=False)
        return
    for name, value in facts.items():
        if name != "enums" and value is not None:
            write(printable(f"{name.replace('_', ' '):<13}{value}"), live=False)
    for each in facts.get("enums", ()):
        write(printable(f'{each["value"]:>7}  "{each["display"]}"  {each["meaning"]}'), live=False)


def _find(known: Dictionary, name: str) -> FieldDef:
    field = (
        known.get(int(name))
        if re.fullmatch(r"-?[0-9]{1,9}", name)
        else known.get(name) or known.get(name.upper())
    )
    if field is None:
        raise UsageError(no_such_field(name, known))
    return field


def _facts(field: FieldDef, known: Dictionary) -> dict[str, Any]:
    target = None if field.ripple_to is None else known.get(field.ripple_to)
    return {
        "acronym": field.acronym,
        "fid": field.fid,
        "long_name": field.long_name,
        "type": str(field.type),
        "ripples_to": target and target.acronym,
        "enums": [
            {"value": number, "display": each.display, "meaning": each.meaning}
            for number, each in known.enums(field.fid).items()
        ],
    }
