"""`omm serve`, and the life of a server."""

import gc
import os
import signal
import threading

import pytest

import omm
from omm.cli.main import main
from tests.server.rig import PATIENCE


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_tells_the_clients_and_exits_cleanly(net, number):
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


def test_a_port_in_use_is_named(net, provider):
    address = net.server(provider).rssl_address
    with pytest.raises(omm.SourceError, match=f"cannot listen on {address}: Address already in use"):
        net.server(provider, rssl=address)


def test_closing_leaves_no_thread_or_descriptor(provider):
    def counts():
        return threading.active_count(), len(os.listdir("/dev/fd"))

    gc.collect()  # or what earlier tests left could be closed meanwhile
    before = counts()
    for options in {}, {"user": "gateway"}:
        with omm.Server(provider, rssl=0, **options) as server, omm.Consumer(f"rssl://{server.rssl_address}"):
            pass
        server.close()
        assert server.wait()
    with pytest.raises(omm.SourceError):
        omm.Server(provider, "nonsense", rssl=0)
    assert counts() == before
    assert not provider._hub.sessions
