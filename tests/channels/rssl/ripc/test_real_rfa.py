"""The transport against real RFA C++. The RWF messages are the recorded ones of the vendor's examples."""

import socket
import time

import pytest

from tests.channels.rssl.ripc.rig import listed
from tests.support import namespace

PING = b"\0\3\2"
REQUEST, REFRESH, UPDATE = 1, 2, 4
LOGIN = 1


def kind(message):
    return message[2] & 0x1F, message[3]


def pinged(link):
    try:
        return link.socket.recv(3, socket.MSG_PEEK) == PING
    except BlockingIOError:
        return False


def exchange_pings(net, peer, link, count):
    """Run on the real clock until the peer has sent so many pings. It would hang up if ours did not count."""
    base = net.now - time.monotonic()

    def step():
        net.now = base + time.monotonic()
        link.poll(net.now, read=False)
        time.sleep(0.01)

    for _ in range(count):
        peer.wait_for(lambda: link.error or pinged(link), step)
        assert link.poll(net.now) == []
        assert link.ready, link.error


@namespace.private
def test_our_client_with_its_provider(pyrfa, conversations, net):
    login = listed(conversations / "market_price.pcap")["client"][0]
    with pyrfa.provider(14002) as peer:
        for version in 11, 12, 13, 14:
            link = net.connect(14002, version=version, ping_timeout=3)
            link.send(login)
            peer.wait_for(lambda link=link: net.got[link] or link.error, net.step)
            assert (link.error, link.framing.version, link.rwf_minor) == (None, version, 1)
            assert kind(net.got[link][0]) == (REFRESH, LOGIN)
        assert "rfa" in link.framing.peer_component
        exchange_pings(net, peer, link, 1)


@namespace.private
def test_its_consumer_with_our_server(pyrfa, net):
    with pyrfa.consumer(net.listen(ping_timeout=3), "FEED", "marketPrice", "X") as peer:
        peer.wait_for(lambda: net.accepted and net.got[net.accepted[-1]], net.step)
        (link,) = net.accepted
        assert kind(net.got[link][0]) == (REQUEST, LOGIN)
        assert (link.framing.version, "rfa" in link.framing.peer_component) == (14, True)
        exchange_pings(net, peer, link, 4)


@pytest.mark.parametrize(
    ("compression", "size"), [("none", 100), ("zlib", 100), ("lz4", 400), ("none", 6144)]
)
@namespace.private
def test_its_consumer_reads_our_fragments_packs_and_compression(pyrfa, conversations, net, compression, size):
    recorded = listed(conversations / "market_price.pcap")["server"]
    port = net.listen(compression=compression, force_compression=True, fragment_size=size)

    def answer():
        net.step()
        for link in net.accepted:
            while net.got[link]:
                request = net.got[link].pop(0)
                for message in recorded:
                    if kind(request) == (REQUEST, message[3]) and kind(message)[0] in (REFRESH, UPDATE):
                        for _ in range(20 if kind(message)[0] == UPDATE else 1):
                            link.send(message[:4] + request[4:8] + message[8:])

    with pyrfa.consumer(port, "DIRECT_FEED", "marketPrice", "TRI") as peer:
        peer.wait_for(lambda: sum(event["MTYPE"] == "UPDATE" for event in peer.events()) >= 20, answer)
        assert [link.error for link in net.accepted] == [None]


@namespace.private
def test_its_consumer_falls_back_to_our_oldest_version(pyrfa, net):
    with pyrfa.consumer(net.listen(version=11), "FEED", "marketPrice", "X") as peer:
        peer.wait_for(lambda: net.accepted and net.got[net.accepted[-1]], net.step)
        assert (len(net.accepted), net.accepted[-1].framing.version) == (4, 11)
