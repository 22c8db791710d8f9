"""Links on loopback."""

import random
import socket
import struct
import threading

import pytest
import trustme

from omm.channels.rssl.ripc.handshake import Acceptance
from omm.channels.tcp import Failure, tls
from omm.errors import SourceError
from tests.channels.rssl.ripc.rig import frame


@pytest.fixture(scope="module")
def pem(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    issued = authority.issue_cert("127.0.0.1")
    authority.cert_pem.write_to_path(folder / "ca")
    issued.cert_chain_pems[0].write_to_path(folder / "certificate")
    issued.private_key_pem.write_to_path(folder / "key")
    return folder


@pytest.fixture
def secure(pem):
    client, server = tls.client_context(pem / "ca"), tls.server_context(pem / "certificate", pem / "key")
    return {"tls": client}, {"tls": server}


@pytest.fixture(params=["plain", "tls"])
def options(request):
    return request.getfixturevalue("secure") if request.param == "tls" else ({}, {})


@pytest.fixture
def resolver(monkeypatch):
    """Answers for names in place of the system's resolver."""
    real = socket.getaddrinfo

    def install(answer):
        monkeypatch.setattr(
            socket, "getaddrinfo", lambda *given, **how: real(*given, **how) if how["flags"] else answer()
        )

    return install


@pytest.fixture
def closed_port():
    with socket.socket() as sock:
        sock.bind(("127.0.0.1", 0))
        yield sock.getsockname()[1]


def test_messages_cross_both_ways_and_a_deaf_peer_leaves_them_unsent(net, options):
    client, server = net.pair(options[0] | {"component": "desk 1.0"}, options[1])
    assert (
        server.framing.peer_component,
        client.framing.peer_component,
        client.framing.version,
        client.rwf_minor,
    ) == (
        "desk 1.0",
        "omm",
        14,
        1,
    )
    assert server.address == client.socket.getsockname()
    messages = [random.Random(size).randbytes(size) for size in (1, 50, 7000, 12 << 20, 3)]
    net.deaf.add(client)
    for message in messages:
        server.send(message)
    client.send(b"request")
    net.until(lambda: net.got[server])
    assert (net.got[server], net.got[client]) == ([b"request"], [])
    assert server.unsent
    assert server.wants_write
    net.deaf.clear()
    net.until(lambda: len(net.got[client]) == len(messages))
    assert net.got[client] == messages
    assert (server.unsent, server.wants_write) == (0, False)


@pytest.mark.parametrize("version", [11, 12, 13])
def test_a_client_falls_back_and_keeps_what_was_sent_early(net, options, version):
    client = net.connect(net.listen(version=version, **options[1]), **options[0])
    client.send(b"login")
    net.until(lambda: net.accepted and net.got[net.accepted[-1]])
    assert (client.framing.version, len(net.accepted), net.got[net.accepted[-1]]) == (
        version,
        15 - version,
        [b"login"],
    )


def test_a_server_that_always_hangs_up_is_tried_once_for_each_version(net):
    tries = []
    client = net.connect(net.listen(lambda sock: tries.append(sock.close())))
    assert (net.failure(client).kind, len(tries)) == (Failure.REFUSED, 4)


def test_a_refusal_is_final_and_has_its_text(net, options):
    client = net.connect(net.listen(refuse="too many clients", **options[1]), **options[0])
    assert net.failure(client).text.endswith("the handshake was refused: too many clients")
    assert [link.error.kind for link in (client, *net.accepted)] == [Failure.REFUSED] * 2


def test_a_closed_port(net, closed_port):
    assert net.failure(net.connect(closed_port)).kind is Failure.CLOSED_PORT


def test_the_next_address_of_a_name_is_tried(net, resolver, closed_port):
    ports = closed_port, net.listen()
    resolver(lambda: [(socket.AF_INET, 0, 0, "", ("127.0.0.1", port)) for port in ports])
    client = net.connect(ports[1], "server.invalid")
    net.until(lambda: client.ready)


def test_an_unknown_host(net, resolver):
    def unknown():
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    resolver(unknown)
    error = net.failure(net.connect(14002, "server.invalid"))
    assert (error.kind, error.text.partition(" (")[0]) == (
        Failure.UNKNOWN_HOST,
        "server.invalid:14002: unknown host",
    )


def test_a_resolver_that_hangs_blocks_nothing(net, resolver):
    release = threading.Event()
    resolver(lambda: release.wait(30) and [])
    client = net.connect(14002, "server.invalid")
    net.step()
    assert (client.socket, client.error) == (None, None)
    assert net.now < client.deadline() < net.now + 1
    net.now += 10
    assert net.failure(client).kind is Failure.UNKNOWN_HOST
    release.set()


def test_a_silent_server(net, options):
    held = []
    client = net.connect(net.listen(held.append), connect_timeout=3, **options[0])
    net.until(lambda: held and not client.wants_write)
    assert client.deadline() == net.now + 3
    net.now += 3
    assert net.failure(client).kind is Failure.SILENT


def test_a_silent_client(net):
    with socket.create_connection(("127.0.0.1", net.listen())):
        net.until(lambda: net.accepted)
        net.now += 10
        assert net.failure(net.accepted[0]).kind is Failure.SILENT


def test_a_server_of_another_protocol(net):
    client = net.connect(net.listen(lambda sock: sock.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")))
    error = net.failure(client)
    assert (error.kind, "HTTP" in error.text) == (Failure.MALFORMED, True)


def test_messages_before_malformed_bytes_are_returned(net):
    data = Acceptance(version=13).encode() + frame(2, b"good") + b"\0\0\0"
    client = net.connect(net.listen(lambda sock: sock.sendall(data)))
    assert (net.failure(client).kind, net.got[client]) == (Failure.MALFORMED, [b"good"])


def test_messages_before_a_close_are_returned(net, options):
    client, server = net.pair(*options)
    server.send(b"last words")
    server.close()
    assert (net.failure(client).kind, net.got[client], server.error) == (
        Failure.CLOSED,
        [b"last words"],
        None,
    )


def test_a_failed_write_loses_nothing_that_was_waiting_to_be_read(net):
    client, server = net.pair()
    server.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    server.send(b"last words")
    server.close()
    client.send(b"too late")
    client.flush(net.now)
    assert (net.failure(client).kind, net.got[client]) == (Failure.CLOSED, [b"last words"])


def test_a_link_that_does_not_read_pings_and_blames_nobody(net):
    client, server = net.pair({"ping_timeout": 6})
    net.deaf.add(client)
    for _ in range(10):
        net.now = client.deadline()
        net.step()
        net.step()
    assert (net.now, client.ready, server.ready) == (120, True, True)


def test_a_peer_that_stops_pinging_times_out(net):
    client, _ = net.pair({"ping_timeout": 6})
    while not client.error:
        net.now = client.deadline()
        client.poll(net.now)
    assert (net.now, net.failure(client).kind) == (106, Failure.PING_TIMEOUT)


def test_inflated_messages_that_are_left_over_make_the_link_due_at_once(net):
    client, server = net.pair({"compression": "zlib"}, {"compression": "zlib"})
    for _ in range(1000):
        server.send(bytes(6000))
    server.close()
    net.until(lambda: net.got[client])
    assert client.deadline() == net.now
    assert (net.failure(client).kind, len(net.got[client])) == (Failure.CLOSED, 1000)


def test_tls_refuses_a_wrong_name_and_an_unknown_authority(net, secure):
    port = net.listen(**secure[1])
    for options, words in (
        (secure[0] | {"server_name": "other.invalid"}, "mismatch"),
        ({"tls": tls.client_context()}, "issuer"),
    ):
        error = net.failure(net.connect(port, **options))
        assert (error.kind, words in error.text) == (Failure.TLS, True)
        assert net.failure(net.accepted[-1]).kind is Failure.TLS
    unchecked = net.connect(port, tls=tls.client_context(verify=False))
    net.until(lambda: unchecked.ready)


def test_tls_at_one_end_only_is_named(net, secure):
    assert "TLS" in net.failure(net.connect(net.listen(**secure[1]))).text
    assert net.failure(net.connect(net.listen(), **secure[0])).kind is Failure.TLS
    assert "found TLS" in net.accepted[-1].error.text


def test_a_bad_certificate_file_is_one_line(pem):
    for make in tls.client_context, tls.server_context:
        for name in "missing", "key":
            with pytest.raises(SourceError, match=f"cannot use .*{name}"):
                make(pem / name)
