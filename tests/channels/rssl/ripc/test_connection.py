"""Both ends of the transport, with no sockets."""

import random
import tracemalloc
import zlib

import lz4.block
import pytest

from omm.channels.rssl.ripc import Compression, Settings, handshake
from omm.channels.rssl.ripc.handshake import Acceptance, Request
from omm.channels.rssl.ripc.settings import VERSIONS
from omm.codecs.errors import WireError
from omm.errors import UsageError
from tests.channels.rssl.ripc.rig import carry, frame, new_client, new_server, pair

PING = frame(2, b"")


def first(number, size, body):
    return frame(3, b"\x08" + size.to_bytes(4) + number.to_bytes(2) + body)


def later(number, body):
    return frame(3, b"\x04" + number.to_bytes(2) + body)


def received(end, data):
    messages = []
    end.receive(data, 0.0, messages)
    return messages


def sizes(data):
    at = 0
    while at < len(data):
        yield (size := int.from_bytes(data[at : at + 2]))
        at += size


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("compression", Compression)
@pytest.mark.parametrize("size", [20, 400, 6144, 65535])
def test_messages_of_every_size_cross_in_frames_of_the_agreed_size(version, compression, size):
    ends = pair(
        {"version": version, "compression": compression}, {"compression": compression, "fragment_size": size}
    )
    chance = random.Random(size)
    lengths = [1, 2, 3, *range(size - 12, size + 3), 5, 3 * size, 7]
    messages = [make(length) for make in (chance.randbytes, bytes) for length in lengths]
    for source, sink in ends, ends[::-1]:
        for message in messages:
            source.send(message)
        assert source.unsent == sum(map(len, messages))
        data = source.output(0.0)
        assert max(sizes(data)) <= size + 3
        got = received(sink, data)
        while sink.behind:
            got += received(sink, b"")
        assert got == messages
        assert source.unsent == 0


def test_small_messages_share_a_frame_and_a_lone_one_is_plain():
    client, _ = pair()
    client.send(b"a")
    assert client.output(0.0) == frame(2, b"a")
    client.send(b"a")
    client.send(b"bc")
    assert client.output(0.0) == frame(0x12, b"\0\1a\0\2bc")


def test_one_byte_fragment_ids_wrap_and_skip_zero():
    client, server = pair({"version": 12}, {"fragment_size": 20})
    for _ in range(600):
        client.send(bytes(30))
        data = client.output(0.0)
        assert data[8]
        assert received(server, data) == [bytes(30)]


@pytest.mark.parametrize(
    ("version", "asked", "offered", "forced", "agreed"),
    [
        (14, "lz4", "lz4", False, "lz4"),
        (14, "zlib", "lz4", False, "none"),
        (14, "none", "zlib", False, "none"),
        (14, "none", "lz4", True, "lz4"),
        (12, "none", "lz4", True, "zlib"),
        (11, "lz4", "lz4", False, "none"),
        (14, "zlib", "none", True, "none"),
    ],
)
def test_compression_is_agreed(version, asked, offered, forced, agreed):
    ends = pair(
        {"version": version, "compression": asked}, {"compression": offered, "force_compression": forced}
    )
    assert [end.agreed.compression for end in ends] == [Compression.parse(agreed)] * 2


def test_component_versions_are_exchanged_and_made_printable():
    client, server = pair({"component": "c" * 300}, {"component": "s\x1b[2J\n1"})
    assert (client.peer_component, server.peer_component) == ("s\\x1b[2J\\x0a1", "c" * 253)


def test_a_refusal_carries_its_text():
    client, server = pair(refuse="too many clients")
    assert client.refusal == server.refusal == "too many clients"
    assert not client.ready


@pytest.mark.parametrize(
    ("asked", "answer"),
    [({"minor": 0}, (14, 0)), ({"minor": 9}, (14, 1)), ({"major": 15, "minor": 0}, (14, 1))],
)
def test_the_lower_rwf_version_wins(asked, answer):
    server = new_server(Settings())
    received(server, Request(version=14, **asked).encode())
    assert server.ready  # No key was asked for.
    assert (server.agreed.major, server.agreed.minor) == answer


@pytest.mark.parametrize("asked", [{"major": 13}, {"protocol": 2}])
def test_another_protocol_is_refused(asked):
    server, request = new_server(Settings()), Request(version=14, **asked)
    received(server, request.encode())
    assert "is not served" in handshake.read_reply(server.output(0.0), request).text


def test_a_client_may_decline_the_key_and_send_at_once():
    server = new_server(Settings())
    data = Request(version=14, wants_key=True).encode() + handshake.key_frame(None) + frame(2, b"a")
    assert received(server, data) == [b"a"]


def test_pings_fill_silence_and_their_absence_times_out():
    client, server = pair({"ping_timeout": 30})
    assert (client.deadline(), client.output(9.9), client.output(10.0)) == (10.0, b"", PING)
    client.send(b"a")
    assert carry(client, server, 15.0) == [b"a"]
    assert client.deadline() == 25.0
    assert not server.timed_out(44.9)
    assert server.timed_out(45.0)
    server.receive(PING, 45.0, messages := [])
    assert (messages, server.timed_out(74.9)) == ([], False)


def test_a_server_that_says_it_sends_no_pings_never_times_out():
    client = new_client(Settings(version=13))
    received(client, Acceptance(version=13, pings=handshake.CLIENT_PINGS).encode())
    assert not client.timed_out(1e9)


def test_fragments_interleave_with_each_other_and_with_whole_messages():
    data = first(1, 4, b"ab") + first(2, 3, b"x") + frame(2, b"m") + later(2, b"yz") + PING + later(1, b"cd")
    assert received(pair()[0], data) == [b"m", b"xyz", b"abcd"]


def test_a_plain_frame_may_come_between_the_parts_of_a_spill():
    client, _ = pair({"compression": "lz4"}, {"compression": "lz4"})
    block = lz4.block.compress(b"spilled", store_size=False)
    data = frame(0x0C, block[:3]) + frame(2, b"m") + frame(4, block[3:])
    assert received(client, data) == [b"m", b"spilled"]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"\0\0\2", "fewer than its header"),
        (frame(0, b"a"), "mark no data"),
        (frame(4, b"a"), "no compression was agreed"),
        (frame(3, b""), "within its header"),
        (frame(3, b"\x08\0\0"), "within its header"),
        (frame(0x12, b"\0\5ab"), "past the end"),
        (frame(0x12, b"\0"), "past the end"),
        (later(7, b"a"), "has not begun"),
        (first(1, 2, b"abc"), "pass its size"),
        (first(1, 0, b""), "claims 0 bytes"),
        (first(1, 2**32 - 1, b"a"), "outside the limits"),
        (first(1, 9, b"a") * 2, "begins again"),
        (b"".join(first(number, 9, b"a") for number in range(256)), "unfinished messages"),
        (b"".join(first(number, 16 << 20, b"a") for number in range(3)), "unfinished messages"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_frame_raises_after_the_messages_before_it(data, words):
    messages = []
    with pytest.raises(WireError, match=words):
        pair()[0].receive(frame(2, b"good") + data, 0.0, messages)
    assert messages == [b"good"]


@pytest.mark.parametrize("compression", ["zlib", "lz4"])
def test_a_compression_bomb_is_refused_before_it_is_inflated(compression):
    client, _ = pair({"compression": compression}, {"compression": compression})
    bomb = bytes(10 << 20)
    data = frame(
        4, zlib.compress(bomb) if compression == "zlib" else lz4.block.compress(bomb, store_size=False)
    )
    tracemalloc.start()
    try:
        with pytest.raises(WireError, match="inflates past"):
            received(client, data)
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


def test_many_small_bombs_are_inflated_a_few_at_a_time():
    client, server = pair({"compression": "zlib"}, {"compression": "zlib", "fragment_size": 60_000})
    for _ in range(200):
        server.send(bytes(60_000))
    counts = [len(received(client, server.output(0.0)))]
    while client.behind:
        counts.append(len(received(client, b"")))
    assert sum(counts) == 200
    assert max(counts) < 20


@pytest.mark.parametrize("setting", [{"version": 10}, {"ping_timeout": 256}, {"compression": "zip"}])
def test_a_setting_out_of_range_is_the_callers_mistake(setting):
    with pytest.raises(UsageError):
        Settings(**setting)
