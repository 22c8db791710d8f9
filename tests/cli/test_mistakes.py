"""A user's mistake is one line and an exit status, and a peer's text stays text."""

import shlex

import pytest

from tests.adapters.omm_smallx.packets import definition, future

COMMANDS = "book", "decode", "demo", "dict", "list", "schema", "sim", "watch"
MALFORMED = {
    "bok": "book",
    "book": "SOURCE",
    "book sim:trfx --jsno": "--json",
    "book sim:trfx --depth 0": "--depth",
    "book sim:trfx --depth two": "--depth",
    "book sim:trfx --seconds -1": "--seconds",
    "book sim:trfx --seconds nan": "--seconds",
    "book sim:trfx ''": "name",
    "watch sim:trfx": "item",
    "watch sim:trfx \udcff --json": "name",
    "watch sim:trfx EUR= --seconds nan": "--seconds",
    "watch sim:trfx EUR= --domain Book": "MarketByPrice",
    "watch sim:trfx EUR= --domain 256": "1 to 255",
    "watch sim:trfx EUR= --domain Login": "no items",
    "list sim:trfx --seconds nan": "--seconds",
    "demo --seconds 1": "--seconds",
    "demo --seconds nan": "--seconds",
    "demo --seconds inf": "--seconds",
    "dict --jsno": "--jsno",
    "dict BID ASK": "ASK",
    "decode": "SOURCE",
    "schema": "XML",
    "sim trfx --out x.pcap --seed one": "--seed",
}
UNUSABLE = {
    "book nonsense": "sim:VENUE",
    "book sim:nyse": "smallx",
    "book sim:trfx?sead=1": "seed",
    "book sim:trfx?loss=5": "from 0 to 1",
    "book sim:trfx --service NONE": "TRFX_MDFD_Standard",
    "book trfx:missing.pcap": "missing.pcap",
    "book trfx:.": "directory",
    "book trfx:text": "pcap",
    "book trfx:empty": "empty",
    "book trfx:script.pcap": "holds no",
    "book cme:script.pcap": "schema=",
    "book missing.toml": "missing.toml",
    "watch sim:trfx EUR= --service NONE": "TRFX_MDFD_Standard",
    "watch sim:trfx EUR= --domain YieldCurve": "YieldCurve",
    "list trfx:script.pcap": "holds no",
    "decode sim:trfx": "only a capture",
    "decode trfx:text": "pcap",
    "decode trfx:script.pcap": "holds no",
    "schema missing.xml": "missing.xml",
    "schema text": "text:1",
    "dict BIDD": "did you mean BID",
    "dict 99999999999": "no field",
    "dict BID --dictionary missing": "missing",
    "dict BID --dictionary text": "text:1",
    "sim nyse --out x.pcap": "smallx",
    "sim trfx --out missing/x.pcap": "missing",
}
SIM_VALUES = "--loss 5", "--gap soon", "--dead-line C", "--seconds nan"
ESCAPES = "\x1b[2J\n\r\x07\x7f[red]"
WIDE_ESCAPES = "\x9b2J\x85\u2028\u202e"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch, source):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "text").write_text("8=FIX.4.4|9=5|35=0|10=161|\n")
    (tmp_path / "empty").touch()


def complaint(result):
    (line,) = result.err.splitlines()
    assert line.startswith("omm: ")
    assert line.isprintable()
    return line


def is_plain(text):
    return all(line.isprintable() for line in text.split("\n"))


@pytest.mark.parametrize("command", MALFORMED, ids=ascii)
def test_a_malformed_command_line_is_one_line_and_status_2(omm, command):
    result = omm(*shlex.split(command))
    assert (result.status, result.out) == (2, "")
    assert MALFORMED[command] in complaint(result)


@pytest.mark.parametrize("command", UNUSABLE)
def test_something_that_cannot_be_used_is_one_line_and_status_1(omm, command):
    result = omm(*shlex.split(command))
    assert result.status == 1
    assert UNUSABLE[command] in complaint(result)


@pytest.mark.parametrize("flag", SIM_VALUES)
def test_a_bad_value_for_sim_is_one_line_and_writes_nothing(omm, tmp_path, flag):
    result = omm("sim", "trfx", "--out", "x.pcap", *flag.split())
    assert result.status != 0
    assert "must be" in complaint(result)
    assert not (tmp_path / "x.pcap").exists()


@pytest.mark.parametrize("flag", SIM_VALUES)
def test_a_bad_value_for_sim_is_status_2_like_any_other(omm, flag):
    assert omm("sim", "trfx", "--out", "x.pcap", *flag.split()).status == 2


def test_with_no_command_the_help_lists_them_all(omm):
    status, out, _ = omm()
    assert status == 2
    assert all(f"\n  {command} " in out for command in COMMANDS)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(omm, command):
    assert omm(command, "-h").lines[0].startswith(f"Usage: omm {command} ")


def test_the_version_is_printed(omm):
    assert omm("--version").out.startswith("omm 0.")


@pytest.mark.parametrize(
    "command", [["book", "trfx:"], ["schema", ""], ["dict", ""], ["book", "sim:"]], ids=str
)
def test_escapes_in_a_mistaken_argument_stay_text(omm, command):
    assert "2j" in complaint(omm(command[0], command[1] + ESCAPES + WIDE_ESCAPES)).lower()


@pytest.mark.parametrize("as_json", [[], ["--json"]], ids=["text", "json"])
@pytest.mark.parametrize("text", [ESCAPES, WIDE_ESCAPES], ids=["C0", "beyond"])
@pytest.mark.parametrize(
    "command", ["book", "list", "decode", "watch * --domain SymbolList", "watch * --domain ReferenceData"]
)
def test_escapes_in_a_venues_text_stay_text(omm, script, command, text, as_json):
    name, *rest = command.split()
    source = script.send(definition(3, 1, b"A", future(f"EVIL{text}", f"Evil{text}"))).source
    result = omm(name, source, *rest, *as_json)
    assert "EVIL" in result.out
    assert is_plain(result.out + result.err)
    assert result.json if as_json else result.lines


def test_json_escapes_give_the_text_back(omm, script):
    source = script.send(definition(3, 1, b"A", future(f"EVIL{ESCAPES}"))).source
    assert omm("decode", source, "--json").json[-1]["fields"]["Symbol"] == f"EVIL{ESCAPES}"


def test_markup_in_a_name_is_not_taken_for_a_style(omm, script):
    source = script.snapshots().send(definition(3, 1, b"A", future("[/red]:smile:"))).source
    assert "[/red]:smile: " in omm("book", source).out


def test_escapes_in_a_dictionary_stay_text(omm, tmp_path):
    (tmp_path / "fields").write_text('MINE "Evil\x1b[2J\x9b" -7 NULL PRICE 17 REAL64 7\n', "utf-8")
    for form in [], ["--json"]:
        result = omm("dict", "MINE", "--dictionary", "fields", *form)
        assert "Evil" in result.out
        assert is_plain(result.out)
