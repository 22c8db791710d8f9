"""Runs the examples and the code of the manual, which is README.md and the pages under docs/.

Every `python` block is run as a program of its own. In an `sh` block, every line that begins with `omm ` is
run by the shell, and the other lines are not. Each must end by itself, with status 0 and no traceback.

A page's blocks run in order in one scratch folder, so a block can read a file that an earlier one wrote. The
folder has the checkout's adapters, etc and examples in it, and the reference data at `../shared`. A block that
names `../shared` is skipped where that data is missing.

A block that needs a network or a file of the reader's says so on the line above its fence. Keep these rare:

    <!-- not run: needs the venue's multicast lines -->
"""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import pytest

import omm
from omm.cli.main import cli
from tests import ROOT
from tools import api_reference

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
# Each example, with words that it prints only if data came.
EXAMPLES = {
    "matching_books.py": "by steps of",
    "matching_port.py": "EUR= #",
    "matching_port_rfa.py": "EUR= #",
    "asyncio_book.py": " @ ",
    "callback_consumer.py": "EUR= 1.",
    "dictionary_decoding.py": "USD (840: US Dollar)",
    "reference_data.py": "PRC_TICK",
    "symbol_list.py": "Open/Ok: bid",
}
PATIENCE = 45
ENVIRONMENT = dict(os.environ)  # A copy, since pytest changes the real one while our threads read it.
BLOCK = re.compile(
    r"(?P<not_run><!-- not run: [^\n]+ -->\s*)?^```(?P<language>\w*)\n(?P<code>.*?)^```$", re.M | re.S
)


def programs(page):
    """The line number and the command of each thing to run on a page."""
    text = page.read_text("utf-8")
    for block in BLOCK.finditer(text):
        number = text.count("\n", 0, block.start("code"))
        if block["not_run"]:
            continue
        if block["language"] == "python":
            yield number, (sys.executable, "-W", "error", "-c", block["code"])
        elif block["language"] == "sh":
            for line in re.finditer(r"^omm (?:.*\\\n)*.*", block["code"], re.M):
                offset = block["code"].count("\n", 0, line.start()) + 1
                yield number + offset, ("bash", "-o", "pipefail", "-c", line[0])


def needs_shared(command):
    return "../shared" in command[-1]


def run(command, folder):
    """The exit status, output and errors of a command. Nothing that it starts outlives it."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{ENVIRONMENT['PATH']}"
    with subprocess.Popen(
        command,
        cwd=folder,
        env=ENVIRONMENT | {"PATH": path},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        start_new_session=True,
    ) as process:
        try:
            output, errors = process.communicate(timeout=PATIENCE)
        except subprocess.TimeoutExpired:
            return None, "", f"it did not end in {PATIENCE} seconds"
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    return process.returncode, output, errors


def output_of(result):
    status, output, errors = result
    assert status == 0, errors
    assert "Traceback" not in errors  # A callback that raises is only logged.
    return output


@pytest.fixture(scope="module")
def results(request, tmp_path_factory):
    """Pages and examples run side by side, since most of their time is spent waiting for a simulator."""
    try:
        shared = request.getfixturevalue("shared")
    except pytest.skip.Exception:
        shared = None

    def run_page(page, folder):
        for name in "adapters", "etc", "examples":
            shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__", "*.so"))
        if shared:
            (folder.parent / "shared").symlink_to(shared.resolve())
        return {
            number: run(command, folder)
            for number, command in programs(page)
            if shared or not needs_shared(command)
        }

    selected = {
        value
        for item in request.session.items
        if "results" in item.fixturenames
        for value in item.callspec.params.values()
    }
    with ThreadPoolExecutor(max_workers=4) as pool:
        pages = {
            page: pool.submit(run_page, page, tmp_path_factory.mktemp("page") / "checkout")
            for page in PAGES
            if page in selected
        }
        yield pages | {
            name: pool.submit(run, (sys.executable, "-W", "error", f"examples/{name}"), ROOT)
            for name in EXAMPLES
            if name in selected
        }


@pytest.mark.parametrize(
    ("page", "number", "command"),
    [pytest.param(page, *each, id=f"{page.name}:{each[0]}") for page in PAGES for each in programs(page)],
)
def test_a_block_of_the_manual_runs(request, results, page, number, command):
    if needs_shared(command):
        request.getfixturevalue("shared")
    output_of(results[page].result()[number])


@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("examples/*.py")))
def test_an_example_shows_data_from_its_simulator(results, name):
    assert EXAMPLES[name] in output_of(results[name].result())


def test_the_examples_take_a_capture(tmp_path):
    output_of(run(("omm", "sim", "trfx", "--out", "fx.pcap", "--seconds", "3"), tmp_path))
    for name in EXAMPLES:
        command = sys.executable, ROOT / "examples" / name, "trfx:fx.pcap"
        assert "EUR=" in output_of(run(command, tmp_path)), name


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_uses_only_the_public_api(name):
    code = (ROOT / "examples" / name).read_text("utf-8").replace("from omm.compat import rfa\n", "")
    assert set(re.findall(r"\bomm\.(\w+)", code)) <= set(omm.__all__)
    assert not re.search(r"from omm(?!_trfx import mdfd\n)|import omm_|\._[a-z]", code)


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_readme_links_to_every_page_and_example_or_the_architecture_does():
    architecture = ROOT / "docs/internals/architecture.md"
    for path in *PAGES[1:], *ROOT.glob("examples/*.py"):
        index = architecture if path.parent == architecture.parent and path != architecture else PAGES[0]
        assert f"]({path.relative_to(index.parent).as_posix()})" in prose(index)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_table_cell_holds_an_explanation(page):
    rows = re.findall(r"^\|(.*)\|$", re.sub(r"`[^`\n]*`|\[[^]\n]*\]\([^)]*\)", "", prose(page)), re.M)
    cells = [cell for row in rows for cell in row.split("|")]
    assert [cell for cell in cells if len(re.findall(r"\w[\w']*", cell)) > 20] == []


def test_the_api_page_is_current_and_names_everything_public():
    text = api_reference.PAGE.read_text("utf-8")
    assert text == api_reference.page(), "run `make api`"
    assert set(omm.__all__) <= set(re.findall(r"^### `(\w+)`$", text, re.M))


def test_the_command_line_page_has_every_command_and_flag():
    parts = re.split(
        r"^## `omm (\w+)`$", (ROOT / "docs/reference/command-line.md").read_text("utf-8"), flags=re.M
    )
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    context = click.Context(cli)
    assert sorted(sections) == cli.list_commands(context)
    for name, section in sections.items():
        options = [each for each in cli.get_command(context, name).params if isinstance(each, click.Option)]
        assert set(re.findall(r"^\| `(--[\w-]+)", section, re.M)) == {each.opts[0] for each in options}, name
