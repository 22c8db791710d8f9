"""feeds.toml: each mistake is named with its line, and every way of saving the file reads the same."""

import codecs
import shutil

import pytest

import omm
import omm_trfx
from omm.cli.main import main
from tests.adapters.omm_sbe.sources.rig import add_interface, memberships
from tests.support.namespace import private

GOOD = """\
# Zürich desk
[[feed]]
venue = "smallx"
interface = "127.0.0.1"
incremental = ["127.0.0.1:30001", "127.0.0.2:30001"]
snapshot = ["127.0.0.1:30002"]
retransmit = "127.0.0.1:30010"
silence = 15

[[feed]]
venue = "trfx"
interface = "127.0.0.1"
incremental = ["127.0.0.1:31001"]
snapshot = ["127.0.0.1:31002"]
definitions = ["127.0.0.1:31004"]
"""
FORMS = {
    "plain": str.encode,
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "windows": lambda text: text.replace("\n", "\r\n").encode(),
    "bom and windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "code page": lambda text: text.encode("cp1252"),
    "no last line end": lambda text: text.rstrip().encode(),
    "indented": lambda text: text.replace("\n", " \n\t").encode(),
    "single quotes": lambda text: text.replace('"', "'").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "capitals": lambda text: text.upper().encode(),
    "single brackets": lambda text: text.replace("[[feed]]", "[feed]").encode(),
}


def edited(number, line):
    lines = GOOD.split("\n")
    lines[number - 1] = line
    return "\n".join(lines)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "feeds.toml"


def refusal(path, content, **keywords):
    """The error, without the path in front."""
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(omm.SourceError) as raised:
        omm.Consumer(path, **keywords)
    assert str(raised.value).startswith(str(path))
    assert "\n" not in str(raised.value)
    return str(raised.value).removeprefix(str(path))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("silense = 15", "unknown option 'silense'; the options are incremental, index, interface"),
        ('trades = "127.0.0.1:30003"', "unknown option 'trades'"),
        ("[network]", "'network' is outside any [[feed]] table"),
        ("silence = 0", "silence is 0, but it must be a number from 0.01"),
        ("silence = true", "it must be a number"),
        ("silence = nan", "it must be a number"),
        ('reorder = "50ms"', "reorder is '50ms'"),
        ("receive_buffer = 4", "it must be a whole number from 1024"),
        ('index = "127.0.0.1"', "'127.0.0.1' is not ADDRESS:PORT"),
        ('index = ["127.0.0.1:0"]', "a port from 1 to 65535"),
        ('index = ["127.0.0.1:30003", "127.0.0.1:65536"]', "'127.0.0.1:65536' is not ADDRESS:PORT"),
        ('index = "127.0.0.256:30003"', "'127.0.0.256' is not an IPv4 address"),
        ('index = "[::1]:30003"', "is not an IPv4 address"),
        ("index = 30003", "it must be text in quotes"),
        ("index = 127.0.0.1:30003", "not valid TOML"),
        ('index = "127.0.0.1:30002"', "127.0.0.1:30002 is given twice"),
        ('source = "0.0.0.0"', "it must be the address of the machine that sends"),
        ('snapshot = "127.0.0.1:30004"', "not valid TOML"),
        ("index = \u201c127.0.0.1:30003\u201d", "at column 9, '\u201c127.0.0.1:30003\u201d'"),
        ("```", "not valid TOML: Invalid statement at column 1, '```'"),
        ('index = "a\xa0b"', r"'a\xa0b' is not ADDRESS:PORT"),
    ],
)
def test_a_wrong_key_or_value_is_named_with_its_line(path, line, words):
    error = refusal(path, edited(8, line))
    assert error.startswith(":8: ")
    assert words in error


@pytest.mark.parametrize(
    ("number", "line", "start"),
    [
        (1, "silence = 5", ":1: 'silence' is outside any [[feed]] table"),
        (3, "", ":2: this feed has no venue; the venues are cme, smallx, trfx"),
        (11, 'venue = "nyse"', ":11: unknown venue 'nyse'"),
        (
            4,
            'interface = "eht1"',
            ":4: interface is 'eht1', but this machine has no interface 'eht1'; it has lo",
        ),
        (6, "", ':2: this feed needs snapshot = ["ADDRESS:PORT"]'),
        (8, 'Snapshot = "127.0.0.1:30004"', ":6: snapshot is given twice, in different letter cases"),
        (6, "snapshot = []", ":6: this feed needs snapshot"),
        (7, 'retransmit = ["127.0.0.1:30010"]', ":7: retransmit is ['127.0.0.1:30010']"),
    ],
)
def test_a_wrong_or_missing_venue_interface_or_feed_is_named_with_its_line(path, number, line, start):
    assert refusal(path, edited(number, line)).startswith(start)


def test_too_few_interfaces_for_the_lines_are_refused(path):
    text = edited(4, 'interface = ["127.0.0.1", "127.0.0.1"]').replace(
        '2:30001"', '2:30001", "127.0.0.3:30001"'
    )
    assert refusal(path, text) == ":4: interface has 2 entries, but incremental has 3 lines"


def test_a_line_in_two_tables_is_refused_in_the_second(path):
    first = GOOD.partition("\n\n")[0] + "\n"
    assert refusal(path, first + first) == ":13: 127.0.0.1:30001 is given twice"


@pytest.mark.parametrize("text", ["", "# nothing yet\n", "feed = 5\n", 'feed = [{venue = "smallx"}]\n'])
def test_a_file_with_no_table_says_what_it_needs(path, text):
    assert refusal(path, text) == ": it needs a [[feed]] line above each feed's keys"


def test_a_keyword_replaces_the_key(path):
    assert refusal(path, GOOD, silence=-1).startswith(":8: silence is -1")


@pytest.mark.parametrize("form", FORMS)
def test_the_line_of_a_mistake_is_the_same_however_the_file_was_saved(path, form):
    assert refusal(path, FORMS[form](edited(8, "silence = 0"))).startswith(":8: silence is 0")


def test_the_command_line_tells_a_mistake_or_a_missing_file_in_one_line(path, capsys):
    assert main(["book", str(path)]) == 1
    assert capsys.readouterr().err == f"omm: {path}: cannot be read: No such file or directory\n"
    error = refusal(path, edited(8, "silense = 15"))
    assert main(["book", str(path)]) == 1
    assert capsys.readouterr() == ("", f"omm: {path}{error}\n")


@private
def test_the_file_reads_the_same_however_it_was_saved(path):
    feeds = {
        "127.0.0.2:30001": "incremental",
        "127.0.0.1:30010": "retransmit",
        "127.0.0.1:31004": "definitions",
    }
    feeds |= {f"127.0.0.1:{port}": "incremental" for port in (30001, 31001)}
    feeds |= {f"127.0.0.1:{port}": "snapshot" for port in (30002, 31002)}
    for form, save in FORMS.items():
        path.write_bytes(save(GOOD))
        with omm.Consumer(path) as consumer:
            assert {name: line["feed"] for name, line in consumer.stats()["lines"].items()} == feeds, form


@private
def test_mistakes_in_a_later_venue_or_in_a_join_are_named_with_their_line(path):
    add_interface("eth1")
    groups = GOOD.replace("127.0.0.1:31", "239.255.1.1:31")
    for text, start in [
        (edited(13, 'incremental = "127.0.0.1"'), ":13: incremental is '127.0.0.1'"),
        (edited(12, 'retransmit = "127.0.0.1:31010"'), ":12: unknown option 'retransmit'"),
        (edited(15, ""), ":10: this feed needs definitions"),
        (
            edited(4, 'interface = "192.0.2.7"'),
            ":4: interface is '192.0.2.7', but this machine has no interface",
        ),
        (edited(4, 'interface = "239.255.1.1"'), ":4: interface is '239.255.1.1', but"),
        (edited(7, 'retransmit = "239.255.1.1:30010"'), ":7: retransmit must be a unicast address"),
        (edited(8, 'index = "192.0.2.7:30003"'), ":8: cannot listen to 192.0.2.7:30003"),
        (
            groups.replace('interface = "127.0.0.1"', ""),
            ":10: name the interface on which to join 239.255.1.1",
        ),
        (
            groups.replace('interface = "127.0.0.1"', 'interface = "eth1"') + 'source = "127.0.0.2"',
            ":13: cannot listen to 239.255.1.1:31001: a source-specific join needs an interface that has",
        ),
    ]:
        assert refusal(path, text).startswith(start)
        assert memberships() == set()


@private
def test_a_schema_is_found_beside_the_file(path):
    path.write_text(GOOD + 'schema = "newer.xml"\n', "utf-8")
    with pytest.raises(omm.OmmError, match=r"newer\.xml"):
        omm.Consumer(path)
    shutil.copy(f"{omm_trfx.__path__[0]}/schema.xml", path.with_name("newer.xml"))
    with omm.Consumer(path) as consumer:
        assert "TRFX_MDFD_Standard" in consumer.services
