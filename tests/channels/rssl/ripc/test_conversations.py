"""The vendor's recorded conversations."""

import random

import pytest

from omm.channels.rssl.ripc import Settings, handshake
from omm.channels.rssl.ripc.observer import Observer
from omm.codecs.errors import WireError
from tests.channels.rssl.ripc.rig import listed, new_client, new_server, pieces


def observe(runs):
    observer, messages = Observer(), {"client": [], "server": []}
    for sender, data in runs:
        for end, seen in observer.feed(sender == "server", data):
            assert not isinstance(seen, WireError)
            if isinstance(seen, bytes) and seen:
                messages["server" if end else "client"].append(seen)
    return messages


def sent_by(runs, who):
    return b"".join(data for sender, data in runs if sender == who)


def end_facing(runs, sender):
    """Our end, set up to come to the recorded terms with `sender`."""
    request = handshake.read_request(handshake.take_frame(bytearray(sent_by(runs, "client"))))
    agreed = handshake.read_reply(handshake.take_frame(bytearray(sent_by(runs, "server"))), request)
    settings = Settings(
        version=agreed.version, compression=agreed.compression, force_compression=agreed.forced
    )
    return new_client(settings) if sender == "server" else new_server(settings)


def test_every_conversation_gives_its_listed_messages_however_it_is_cut(conversations):
    paths = sorted(conversations.glob("*.pcap"))
    assert len(paths) >= 26
    for path in paths:
        runs, expected = pieces(path), listed(path)
        assert observe(runs) == expected, path.name
        assert observe((who, sent_by(runs, who)) for who in ("server", "client")) == expected, path.name
        for sender, wanted in expected.items():
            data = sent_by(runs, sender)
            for parts in [data], (data[at : at + 1] for at in range(len(data))):
                end, messages = end_facing(runs, sender), []
                for part in parts:
                    end.receive(part, 0.0, messages)
                assert messages == wanted, (path.name, sender)


def test_an_observer_follows_a_byte_at_a_time(conversations):
    path = conversations / "zlib.pcap"
    assert observe((who, bytes([byte])) for who, data in pieces(path) for byte in data) == listed(path)


@pytest.mark.parametrize("name", ["ripc11", "ripc13", "pings", "lz4", "zlib_forced"])
def test_the_handshake_is_written_as_the_vendor_writes_it(conversations, name):
    (_, asked), (_, answered), *_ = pieces(conversations / f"{name}.pcap")
    request = handshake.read_request(asked)
    assert request.encode() == asked
    assert handshake.read_reply(answered, request).encode() == answered


@pytest.mark.parametrize("name", ["packed", "zlib_packed_fragmented", "lz4_incompressible", "ripc11"])
def test_mutated_bytes_raise_nothing_but_the_wire_error(conversations, name):
    runs, chance = pieces(conversations / f"{name}.pcap"), random.Random(name)
    for sender in "client", "server":
        whole = sent_by(runs, sender)[:20_000]
        for _ in range(300):
            data = bytearray(whole)
            for _ in range(chance.randint(1, 4)):
                at = chance.randrange(min(len(data), chance.choice([70, 500, len(data)])))
                data[at : at + chance.randint(0, 2)] = chance.randbytes(chance.randint(0, 2))
            end = end_facing(runs[:2], sender)
            try:
                end.receive(bytes(data), 0.0, [])
            except WireError as error:
                text = str(error)
            else:
                text = ""
            assert text.isprintable()
            end.send(bytes(100))
            end.output(0.0)
            observer = Observer()
            for who, part in [*(run for run in runs[:3] if run[0] != sender), (sender, bytes(data))]:
                list(observer.feed(who == "server", part))
