import json
import re

import click

from omm.dictionary import Dictionary, FieldDef
from omm.errors import UsageError
from omm.model import no_such_field, printable


# A negative field id looks like an unknown option.
@click.command("dict", context_settings={"ignore_unknown_options": True})
@click.argument("field", required=False)
@click.option("--dictionary", "paths", multiple=True, metavar="DIR",
              help="A folder or a file, in place of ours. Repeatable.")  # fmt: skip
@click.option("--json", "as_json", is_flag=True, help="As one line of JSON.")
def command(field: str | None, paths: tuple[str, ...], as_json: bool) -> None:
    """Show a FIELD, by acronym or id, with its enum table. With none, show the count and the versions."""
    if field is not None and re.match(r"-[^0-9]", field):
        raise click.NoSuchOption(field)
    known = Dictionary.load(*paths) if paths else Dictionary.builtin()
    found = None if field is None else _find(known, field.strip())
    versions = {"fields": len(known), "version": known.version, "enum_version": known.enum_version}
    facts = versions if found is None else _field_facts(found, known)
    enums = {} if found is None else known.enums(found.fid)
    if as_json:
        table = [
            {"value": at, "display": each.display, "meaning": each.meaning} for at, each in enums.items()
        ]
        print(json.dumps(facts if found is None else facts | {"enums": table}))
        return
    for name, value in facts.items():
        if value is not None:
            print(printable(f"{name.replace('_', ' '):<13}{value}"))
    for number, each in enums.items():
        print(printable(f'{number:>7}  "{each.display}"  {each.meaning}'))


def _find(known: Dictionary, name: str) -> FieldDef:
    is_id = re.fullmatch(r"-?[0-9]{1,9}", name)
    field = known.get(int(name)) if is_id else known.get(name) or known.get(name.upper())
    if field is None:
        raise UsageError(no_such_field(name, known))
    return field


def _field_facts(field: FieldDef, known: Dictionary) -> dict[str, object]:
    target = None if field.ripple_to is None else known.get(field.ripple_to)
    return {
        "acronym": field.acronym,
        "fid": field.fid,
        "long_name": field.long_name,
        "type": str(field.type),
        "ripples_to": target and target.acronym,
    }
