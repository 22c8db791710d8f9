"""The rules of construction that no linter checks. `make lint` checks the layers, cycles and private members."""

import ast
import re
from collections import Counter

import pytest

from tests import ROOT

SOURCES = [*ROOT.glob("omm/**/*.py"), *ROOT.glob("adapters/**/*.py")]

IO_MODULES = {"asyncio", "select", "selectors", "socket", "ssl", "subprocess", "threading", "time"}
# Only a file whose path begins with one of these may import those. All others are given bytes and the time.
SHELLS = (
    "adapters/omm_sbe/adapter.py",
    "adapters/omm_sbe/capture/chunks.py",
    "adapters/omm_sbe/commands/",
    "adapters/omm_sbe/sim/source.py",
    "adapters/omm_sbe/sources/",
    "omm/channels/channel.py",
    "omm/channels/direct.py",
    "omm/channels/local.py",
    "omm/channels/nats/connection.py",
    "omm/channels/nats/consumer/channel.py",
    "omm/channels/rssl/link.py",
    "omm/channels/tcp/",
    "omm/channels/waiting.py",
    "omm/cli/",
    "omm/compat/pyrfa/",
    "omm/compat/rfa/",
    "omm/consumer/_kernels/",
    "omm/consumer/asynchronous.py",
    "omm/consumer/connection/",
    "omm/consumer/dispatch/",
    "omm/consumer/session.py",
    "omm/consumer/settings.py",
    "omm/log.py",
    "omm/provider/adapter.py",
    "omm/provider/published/",
    "omm/server/clients/connection.py",
    "omm/server/clients/pool.py",
    "omm/server/gateway/gateway.py",
    "omm/server/gateway/upstream.py",
    "omm/server/loop.py",
    "omm/server/monitoring.py",
    "omm/server/protocols/",
    "omm/server/publish/nats.py",
    "omm/server/server.py",
)


@pytest.fixture(scope="module")
def modules():
    paths = *SOURCES, *ROOT.glob("tests/**/*.py")
    return {path.relative_to(ROOT).as_posix(): ast.parse(path.read_bytes()) for path in paths}


def is_private(name):
    return name.startswith("_") and not name.endswith("_")


def private_members(kind):
    """The private names that a class defines, or uses on `self`, `cls` or `super()`."""
    for node in kind.body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            yield ast.unparse(node.target if isinstance(node, ast.AnnAssign) else node.targets[0])
    for node in ast.walk(kind):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) in ("self", "cls", "super()"):
            yield node.attr


def test_no_class_shares_a_private_member_with_a_base_in_another_module(modules):
    classes = [
        (path, node)
        for path, tree in modules.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    ]

    def bases(path, kind):
        for base in kind.bases:
            name = re.sub(r"\[.*", "", ast.unparse(base)).rpartition(".")[2]
            named = [each for each in classes if each[1].name == name and each[1] is not kind]
            if name == kind.name:  # The base is its namesake, and not another class that extends that one.
                named = [each for each in named if name not in "".join(map(ast.unparse, each[1].bases))]
            near = [each for each in named if each[0] == path]
            for each in near or [each for each in named if not each[0].startswith("tests/")]:
                yield each
                yield from bases(*each)

    shared = [
        f"{path}: {kind.name}.{name} is also in {base.name}"
        for path, kind in classes
        for base_path, base in bases(path, kind)
        if base_path != path
        for name in set(private_members(kind)) & set(private_members(base))
        if is_private(name)
    ]
    assert shared == []


def test_no_module_imports_a_private_name(modules):
    imported = [
        f"{path}: {alias.name}"
        for path, tree in modules.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if is_private(alias.name) and alias.name != "_kernels"
    ]
    assert imported == []


def test_no_private_member_is_reached_by_its_name_as_text(modules):
    reached = [
        f"{path}:{node.lineno}"
        for path, tree in modules.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and re.search(r"(attr|patch|patch\.object)$", ast.unparse(node.func))
        for argument in node.args[:2]
        if isinstance(argument, ast.Constant) and is_private(str(argument.value).rpartition(".")[2])
        if ast.unparse(node.args[0]) != "self"
    ]
    assert reached == []


def test_a_folder_has_few_enough_modules_to_read_its_listing():
    counts = Counter(path.parent for path in SOURCES if path.name != "__init__.py")
    assert {folder: count for folder, count in counts.items() if count > 15} == {}


def test_protocol_logic_imports_no_sockets_threads_or_clock(modules):
    imported = [
        f"{path}: {name}"
        for path, tree in modules.items()
        if not path.startswith(("tests/", *SHELLS))
        for node in ast.walk(tree)
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in (
            [node.module] if isinstance(node, ast.ImportFrom) else [each.name for each in node.names]
        )
        if name.partition(".")[0] in IO_MODULES
    ]
    assert imported == []
