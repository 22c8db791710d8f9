"""Who may import what."""

import ast
from importlib.util import resolve_name

import pytest

from tests import ROOT

IO = {"asyncio", "select", "selectors", "socket", "ssl", "subprocess", "threading", "time"}
# A name is a module or a whole folder. Everything else is protocol logic, which is given bytes and the time.
SHELLS = {
    "omm.channels",
    "omm.cli",
    "omm.compat.pyrfa",
    "omm.compat.rfa",
    "omm.consumer.asynchronous",
    "omm.consumer.blocking",
    "omm.consumer.dispatcher",
    "omm.consumer.front",
    "omm.consumer.live_step",
    "omm.consumer.session",
    "omm.consumer.settings",  # names the default clock
    "omm.consumer.tokens",
    "omm.consumer.waiting",
    "omm.log",
    "omm.provider.adapter",  # names the type of a socket
    "omm.provider.public",
    "omm.provider.published",  # names the type of a lock
    "omm.server.backend",
    "omm.server.gateway.sources",
    "omm.server.protocols.listening",
    "omm.server.loop",
    "omm.server.monitoring.metrics",
    "omm.server.publish.nats",
    "omm.server.public",
    "omm.server.publish.publishing",
    "omm.server.protocols.rssl",
    "omm.server.protocols.site",
    "omm.server.watcher",
    "omm.server.protocols.websocket",
    "omm.server.protocols.wire",  # names the type of a socket
    "omm_sbe.adapter",
    "omm_sbe.capture",  # reads files and pipes, and uses socket to spell addresses
    "omm_sbe._kernels",  # uses socket to spell addresses
    "omm_sbe.sources",
    "omm_sbe.commands",
    "omm_sbe.sim.source",
}
LOGIC_AMONG_SHELLS = {"omm.channels.rssl.ripc", "omm.codecs.rwf", "omm.channels.websocket.frames"}
LOGIC_AMONG_SHELLS |= {
    f"omm.channels.nats.{name}" for name in ("exchange", "follower", "mirror", "roster", "tap", "union")
}
# In the order of the flow. A part imports only from its own layer and those before it.
LAYERS = [
    ("errors", "compiled", "log", "output", "secrets", "textfile", "timers", "tomlfile"),
    ("model", "dictionary"),  # A field list reads by a dictionary, whose types are the model's.
    *[
        (name,)
        for name in ("domains", "provider", "channels", "consumer", "frames", "server", "compat", "cli")
    ],
    ("__init__", "__main__"),
]


def imported_by(path, package):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)


@pytest.fixture(scope="module")
def imports():
    """Each module with each name that it imports, at the top or inside a function."""
    pairs = []
    for root, pattern in (ROOT, "omm/**/*.py"), (ROOT / "adapters", "*/**/*.py"):
        for path in root.glob(pattern):
            parts = path.relative_to(root).with_suffix("").parts
            pairs += [(".".join(parts), name) for name in imported_by(path, ".".join(parts[:-1]))]
    assert {"omm", "omm_sbe"} <= {top(module) for module, _ in pairs}
    return pairs


def top(name):
    return name.partition(".")[0]


def within(name, folders):
    return any(f"{name}.".startswith(f"{folder}.") for folder in folders)


def test_the_framework_imports_no_adapter(imports):
    assert [
        (module, name) for module, name in imports if top(module) == "omm" and name.startswith("omm_")
    ] == []


def test_an_adapter_imports_the_kit_but_no_other_venue(imports):
    between = {(top(module), top(name)) for module, name in imports if name.startswith("omm_")}
    assert {(one, other) for one, other in between if other not in (one, "omm_sbe")} == set()


def test_protocol_logic_imports_no_sockets_threads_or_clock(imports):
    logic = {
        module for module, _ in imports if within(module, LOGIC_AMONG_SHELLS) or not within(module, SHELLS)
    }
    assert [(module, name) for module, name in imports if top(name) in IO and module in logic] == []


def test_imports_run_one_way(imports):
    rank = {name: at for at, layer in enumerate(LAYERS) for name in layer}
    # Only for its type.
    imports = [each for each in imports if each != ("omm.errors", "omm.model.state.State")]
    inner = [(module, name) for module, name in imports if top(module) == top(name) == "omm" and "." in name]
    assert [
        (module, name) for module, name in inner if rank[name.split(".")[1]] > rank[module.split(".")[1]]
    ] == []


def test_the_transport_knows_nothing_of_messages(imports):
    above = "omm.codecs.rwf", "omm.channels.rssl.link", "omm.provider"
    own = [name for module, name in imports if within(module, ["omm.channels.rssl.ripc"])]
    assert own
    assert [name for name in own if within(name, above)] == []


def test_an_adapter_imports_no_server_and_no_command(imports):
    above = "omm.server", "omm.frames", "omm.compat", "omm.cli"
    assert [(module, name) for module, name in imports if top(module) != "omm" and within(name, above)] == []


def test_only_these_modules_of_the_server_know_rssl(imports):
    knowing = {module for module, name in imports if within(module, ["omm.server"]) and ".rssl" in name}
    assert knowing == {f"omm.server.{name}" for name in ("broadcast", "public", "publishing", "rssl")}
