"""`omm schema`."""

import pytest
from click.testing import CliRunner

from omm_sbe.commands import schema as commands
from omm_sbe.schema import SchemaError
from tests.adapters.omm_sbe.schemas import CONSTANT, FLAT, NESTED, TYPES, field, xml


def run(tmp_path, text, *arguments):
    (tmp_path / "s.xml").write_text(text, encoding="utf-8")
    arguments = [str(tmp_path / "s.xml"), *arguments]
    return CliRunner().invoke(commands.schema, arguments, catch_exceptions=False).output


def test_the_command_lists_templates(tmp_path):
    lines = run(tmp_path, xml(FLAT, TYPES, version=2, root='byteOrder="bigEndian"')).splitlines()
    assert lines[0] == "Schema 9, version 2, big-endian"
    assert lines[-1].split() == ["1", "M", "13"]


def test_the_command_shows_a_template_by_name_or_id(tmp_path):
    text = xml(NESTED, TYPES, version=2)
    assert run(tmp_path, text, "M") == run(tmp_path, text, "1")
    assert {" ".join(line.split()) for line in run(tmp_path, text, "M").splitlines()} >= {
        "symbol 55 4 4 Text: char[4]",
        "kind 167 0 Side: char enum, constant SELL",
        "day 11 1 uint8",
        "orders 268 13 group",
        "price 270 1 8 Price: int64 x 10^-4, optional",
        "blob 96 1 data",
    }
    with pytest.raises(SchemaError, match="no template 2"):
        run(tmp_path, text, "2")


def test_the_command_prints_no_terminal_controls(tmp_path):
    output = run(tmp_path, xml(field("k", "K"), CONSTANT.format("A&#x9b;2J")), "M")
    assert r"constant 'A\x9b2J'" in output
