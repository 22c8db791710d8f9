"""The manual's status texts and keys of a feeds file, against the source."""

import ast
import functools
import re

import pytest

import omm
from tests import ROOT

PAGE = (ROOT / "docs/reference/live-feeds.md").read_text("utf-8")
KEYS = (ROOT / "docs/reference/feeds-file.md").read_text("utf-8")
VARIES = re.compile(r"\b(?:N|M|FEED|CAUSE|SERVICE|DOMAIN|NAME|(?<=action )A)\b")
# The calls through which an adapter gives an item a status text.
TELLERS = {"suspect", "doubt", "_doubt", "show_doubt", "interrupt", "lose", "forget", "drop_all"}
TELLERS |= {"delist", "_delete", "set_hold"}


def documented_texts():
    texts = re.findall(r"^- `([^`]+)`", PAGE.partition("\n## Status texts\n")[2], re.M)
    return {VARIES.sub("{}", text) for text in texts}


@functools.cache
def nodes(folder):
    trees = (ast.parse(path.read_text("utf-8")) for path in (ROOT / folder).rglob("*.py"))
    kinds = ast.Call | ast.Constant | ast.JoinedStr
    return [node for tree in trees for node in ast.walk(tree) if isinstance(node, kinds)]


def text_of(node):
    """A string literal, with {} for each part that varies."""
    if isinstance(node, ast.JoinedStr):
        return "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None


def test_each_status_text_of_the_page_is_in_the_source():
    assert len(documented_texts()) > 30
    assert documented_texts() - set(map(text_of, nodes("adapters") + nodes("omm"))) == set()


def test_each_text_that_an_adapter_spells_out_for_a_status_is_on_the_page():
    told = {
        text_of(argument)
        for node in nodes("adapters")
        if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in TELLERS
        for argument in node.args
    }
    assert len(told) > 10
    assert told - {None} - documented_texts() == set()


@pytest.mark.parametrize("venue", ["smallx", "trfx", "cme"])
def test_the_page_has_exactly_the_keys_of_a_feeds_file(tmp_path, venue):
    path = tmp_path / "feeds.toml"
    path.write_text(f'[[feed]]\nvenue = "{venue}"\nnonsense = 1\n')
    with pytest.raises(omm.SourceError, match="the options are") as refusal:
        omm.Consumer(path)
    rows = re.findall(r"^\| `(\w+)` \|(.*?)\|", KEYS, re.M)
    keys = {key for key, venues in rows if re.search(f"All|`{venue}`", venues)}
    assert keys == set(str(refusal.value).rpartition("the options are ")[2].split(", "))
