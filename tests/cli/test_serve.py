"""`omm serve` and `omm publish`."""

import signal

import pytest

import omm
from omm.cli.main import main
from tests.server.conftest import net  # noqa: F401
from tests.server.rig import PATIENCE


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_tells_the_clients_and_exits_cleanly(net, number):  # noqa: F811
    process, address = net.serving("sim:trfx")
    raw = net.client(address)
    raw.open(5, "EUR=")
    process.send_signal(number)
    raw.wait_closed()
    last = raw.got[-1]
    assert (last.stream_id, last.state.stream) == (1, omm.StreamState.CLOSED_RECOVER)
    assert "shutting down" in last.state.text
    assert (process.communicate(timeout=PATIENCE), process.returncode) == (("", ""), 0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("serve sim:trfx", "--rssl"),
        ("serve sim:trfx --rssl 99999", "no address"),
        ("serve sim:trfx --rssl :14002", "no address"),
        ("serve sim:trfx --rssl localhost", "no address"),
        ("serve nonsense --rssl 0", "is no source"),
        ("serve ads1:14002 --rssl 0", "a server is rssl://ads1:14002"),
        ("serve sim:trfx sim:trfx --rssl 0", "both have a service"),
        ("serve sim:trfx --rssl 0 --users missing.toml", "missing.toml: cannot be read"),
        ("serve sim:trfx --rssl 0 --key key.pem", "needs its certificate"),
        ("serve sim:trfx --rssl 0 --limit client=5", "the limits are clients,"),
        ("serve sim:trfx --rssl 0 --limit clients=many", "whole number"),
        ("publish sim:trfx --to 127.0.0.1:1", "rssl://HOST:PORT"),
        ("publish sim:trfx --to rssl://127.0.0.1:1?colour=red", "unknown option"),
        ("publish sim:trfx --to rssl://127.0.0.1:1 --service NONE", "there is no service"),
        ("publish sim:trfx --to rssl://127.0.0.1:1 --domain MarketByOrder", "no items of"),
    ],
)
def test_a_mistake_is_one_line(arguments, cause, capsys):
    assert main(arguments.split()) in (1, 2)
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
