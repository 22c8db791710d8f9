"""The command line, the example, and what the package promises."""

import ast
import inspect
import json
import re
import subprocess
import sys
from enum import Enum
from itertools import islice
from pathlib import Path

import pytest

import omm
from omm.cli.main import main
from omm_trfx import mdfd
from tests import ROOT


@pytest.mark.parametrize(
    ("name", "domain", "words"),
    [
        ("FX_SPOT", 10, "EURGBP="),
        ("FX_SPOT", 147, "PIPSIZE"),
        ("PV6", 148, "MINTIPD"),
        ("*", 149, "MKTDGNAME"),
        ("*", 175, "CURRISO"),
        ("GBP=", 8, "ORDSIZEIND"),
    ],
)
def test_watch_shows_a_refresh_of_each_model(capsys, name, domain, words):
    assert main(["watch", "sim:mdfd", name, "--domain", str(domain), "--json", "--seconds", "0.3"]) == 0
    line = capsys.readouterr().out.splitlines()[0]
    message = json.loads(line)
    assert (message["Type"], message["Key"]["Name"], message["State"]["Data"]) == ("Refresh", name, "Ok")
    assert words in line


def test_books_with_no_names_are_those_of_every_instrument(desk):
    books = list(islice(desk.connect().books(seconds=30), 85))
    assert (len({book.item for book in books}), {book.state.ok for book in books}) == (85, {True})


@pytest.mark.parametrize("source", ["sim:mdfd", "sim:trfx"])
def test_the_example_runs_on_both_simulators(source):
    command = sys.executable, "-W", "error", ROOT / "examples/matching_books.py", source
    done = subprocess.run(command, capture_output=True, text=True, timeout=45, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    assert re.search(r"^JPY= +USD in JPY, by steps of 0\.0+1$", done.stdout, re.M)
    assert re.search(r"^EUR= +bid \d+\+? @ 1\.\d+, ask \d+\+? @ 1\.\d+", done.stdout, re.M)


def test_the_package_uses_only_the_public_api_of_omm():
    used = set()
    for path in Path(mdfd.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for module in (
                    [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
                ):
                    assert not re.match(r"omm(\.|_(?!trfx\.mdfd))", module), (path, module)
            elif isinstance(node, ast.Attribute):
                owner = getattr(node.value, "id", None)
                assert owner == "self" or not re.match("_[a-z]", node.attr), (path, node.attr)
                used |= {node.attr} if owner == "omm" else set()
    assert "Provider" in used
    assert used <= set(omm.__all__)


def parameters(function):
    """A signature without its annotations."""
    bare = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    return str(inspect.Signature([each for each in bare if each.name != "self"]))


def described(name):
    thing = getattr(mdfd, name)
    if isinstance(thing, str):
        return [f"{name} = {thing}"]
    if not inspect.isclass(thing):
        return [f"{'async ' * inspect.iscoroutinefunction(thing)}{name}{parameters(thing)}"]
    if issubclass(thing, Enum):
        lines, known = (
            [f"{name}: {' '.join(f'{each.name}={each.value}' for each in thing)}"],
            set(thing.__members__),
        )
    else:
        lines, known = [f"{name}{parameters(thing)}"], set(inspect.signature(thing).parameters)
    for member in sorted(each for each in vars(thing).keys() - known if not each.startswith("_")):
        value = getattr(thing, member)
        lines.append(f"{name}.{member}{parameters(value) if callable(value) else ''}")
    return lines


def test_the_public_names_and_signatures_are_pinned():
    lines = [line for name in mdfd.__all__ for line in described(name)]
    assert lines == Path(__file__).with_name("public_api.txt").read_text("utf-8").splitlines()


def test_the_manual_names_everything_public():
    named = set(re.findall(r"`(?:await )?(\w+)[`(]", (ROOT / "docs/reference/mdfd.md").read_text("utf-8")))
    assert set(mdfd.__all__) - named == set()
