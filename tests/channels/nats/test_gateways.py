"""Gateways and consumers on a real broker."""

import json
import operator
import socket
import time

import pytest

import omm
from tests.consumer.admin.rig import write_dictionary
from tests.consumer.rig import dispatch_until, follow
from tests.consumer.watchlist.rig import ADD, DELETE, Client, level, rows
from tests.support import brokers
from tests.support.waiting import until


def opened(consumer, name="X", **request):
    client = follow(consumer, name, **request)
    dispatch_until(consumer, lambda: client.events)
    return client


def listed(consumer):
    client = Client("SymbolList")
    consumer.register_client(omm.Request("*", domain="SymbolList"), client)
    return client.image


def test_an_item_is_published_once_for_all_consumers(gateway, url, connect):
    source, consumers = gateway("X"), [connect(url) for _ in range(4)]
    clients = [opened(each) for each in consumers]
    source.items["X"].update({"BIDSIZE": 2})
    for consumer, client in zip(consumers, clients, strict=True):
        dispatch_until(consumer, lambda client=client: client.story == "R1 U2")
    assert (source.server.stats().nats.updates, len(source.requests)) == (1, 1)


def test_no_name_can_alter_a_subject(gateway, url, connect):
    names = ["a.b", "a", "*", ">", "a.*", "a b", "a%2Eb", "a\r\nPUB x 0", "é", "A", "." * 255]
    source, consumer = gateway(*names), connect(url)
    clients = [opened(consumer, name) for name in names]
    for size, name in enumerate(names, 2):
        source.items[name].update({"BIDSIZE": size})
    dispatch_until(consumer, lambda: all(len(each.events) > 1 for each in clients))
    assert [each.story for each in clients] == [f"R1 U{size}" for size in range(2, len(names) + 2)]
    with pytest.raises(omm.UsageError, match="255 bytes"):
        follow(consumer, "x" * 256)


def test_a_book_and_a_dictionary_go_in_pieces_under_the_brokers_limit(stack, gateway, connect, tmp_path):
    node, own = (
        stack.enter_context(brokers.Node("max_payload: 1024")),
        write_dictionary(tmp_path / "RDM", "7.1"),
    )
    big = gateway(at=node.url).feed.publish(
        "B", rows(*[(ADD, b"%d" % n, level(1, n, 1)) for n in range(2000)]), domain=8
    )
    books = connect(node.url).books("B", seconds=20)
    assert len(next(books).bids) == 2000
    big.update(rows(*[(DELETE, b"%d" % n) for n in range(1500)]))
    assert len(next(books).bids) == 500
    gateway(at=f"{node.url}?prefix=own", dictionary=omm.Dictionary.load(own))
    assert list(connect(node.url, prefix="own").dictionary) == list(omm.Dictionary.load(own))


def test_two_channels_are_one_service_whose_list_is_suspect_while_one_is_down(gateway, url, connect):
    one, other, consumer = gateway("X"), gateway("Y", size=2), connect(url)
    names, x, y = listed(consumer), opened(consumer, "X"), opened(consumer, "Y")
    other.list.update(rows("Z"))
    dispatch_until(consumer, lambda: names.state.ok and sorted(names.names) == ["X", "Y", "Z"])
    assert list(consumer.services) == ["FEED"]
    assert consumer.snapshot(["NONE"])["NONE"].state.code == omm.StateCode.NOT_FOUND
    one.server.close()
    dispatch_until(consumer, lambda: "No gateway has" in x.messages[-1].state.text and not names.state.ok)
    gateway("X", size=3)
    dispatch_until(consumer, lambda: x.story == "R1 Suspect R3" and names.state.ok)
    assert (y.story, sorted(names.names)) == ("R2", ["X", "Y", "Z"])


@pytest.mark.parametrize("fault", ["closes", "hangs", "has a gap"])
def test_a_backup_takes_over_on_the_same_handle_with_a_fresh_refresh(stack, gateway, url, connect, fault):
    sources, consumer = [gateway("X", size=size) for size in (10, 20)], connect(url, silence=0.7)
    client, names = opened(consumer), listed(consumer)
    first, second = sources if client.story == "R10" else sources[::-1]
    before, item = client.story, second.items["X"]
    item.update({"BIDSIZE": 30})
    if fault == "hangs":
        stack.enter_context(first.runtime.lock)
    else:
        first.server.close() if fault == "closes" else first.items["X"].set_state(
            omm.State("Open", "Suspect")
        )
    dispatch_until(consumer, lambda: client.story.endswith("R30") and names.state.ok)
    first.items["X"].update({"BIDSIZE": 99})
    item.update({"BIDSIZE": 31})
    dispatch_until(consumer, lambda: "U" in client.story)
    assert client.story == f"{before} Suspect R30 U31"


def test_both_ends_come_back_when_the_broker_does(stack, gateway, connect):
    node = stack.enter_context(brokers.Node())
    source, consumer = gateway("X", at=node.url), connect(node.url, retry_delay=0.1)
    client = opened(consumer)
    node.close()
    dispatch_until(consumer, lambda: client.story == "R1 Suspect")
    source.items["X"].update({"BIDSIZE": 2})
    stack.enter_context(brokers.Node(port=node.port))
    dispatch_until(consumer, lambda: client.story == "R1 Suspect R2")


def test_the_brokers_tls_users_and_permissions_decide_access(
    stack, gateway, connect, pem, monkeypatch, caplog
):
    reader = '{user: desk, password: "p@ss", permissions: {subscribe: {deny: "omm.data.FEED.6.Y.>"}}}'
    config = f'tls {{cert_file: "{pem}/own", key_file: "{pem}/own"}}\n'
    node = stack.enter_context(
        brokers.Node(config + f"authorization {{users: [{reader}, {{user: feeds, password: s3}}]}}")
    )
    monkeypatch.setenv("SECRET", "s3")
    gateway("X", "Y", at=f"{node.url}?user=feeds&password_env=SECRET&ca_file={pem}/ca")
    for consumer in (
        connect(node.url, user="desk", password="p@ss", ca_file=pem / "ca"),
        connect(f"tls://desk:p%40ss@{node.address}?ca_file={pem}/ca"),
    ):
        images = consumer.snapshot(["X", "Y"])
        assert (images["X"].state.ok, images["Y"].state.code) == (True, omm.StateCode.NOT_ENTITLED)
    with pytest.raises(omm.SourceError, match=r"(?i)authorization violation") as refusal:
        connect(f"nats://desk:wr0ng@{node.address}", ca_file=pem / "ca")
    assert "wr0ng" not in f"{refusal.value}{caplog.text}"
    with pytest.raises(omm.SourceError, match="not trusted"):
        connect(node.url, user="desk", password="p@ss", tls=True)


def test_each_failure_to_start_has_its_own_words(url, provider, stack, monkeypatch):
    monkeypatch.setattr("omm.channels.nats.consumer.channel.SEARCH_SECONDS", 0.1)
    closed = f"nats://127.0.0.1:{brokers.free_ports(1)[0]}"
    silent = stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    for source, words in {
        url: "no gateway answers under the prefix",
        closed: "nothing listens",
        f"nats://127.0.0.1:{silent}?connect_timeout=0.2": "in time",
        f"{closed}?prefix=a.*": "prefix is",
        "nats:host": "nats://HOST:PORT",
    }.items():
        with pytest.raises(omm.SourceError, match=words):
            omm.Consumer(source)
    with pytest.raises(omm.SourceError, match="nothing listens"):
        omm.Server(provider, nats=closed)


def test_killing_a_gateway_or_a_node_shows_no_wrong_book_and_all_are_ok_again(stack, net, tmp_path):
    """The gateways run one seeded market from different moments, so a mixture of their streams is no true book."""
    nodes = brokers.cluster(stack)
    assert net.program("sim", "trfx", "--out", tmp_path / "true.pcap", "--seconds", 90).wait() == 0
    true = set(
        net.program("book", f"trfx:{tmp_path}/true.pcap", "--each", "--json").communicate()[0].splitlines()
    )
    items = {json.loads(each)["item"] for each in true}

    def url(first):
        return "nats://" + ",".join(each.address for each in nodes[first:] + nodes[:first])

    def serve(first):
        process = net.program("serve", "sim:trfx", "--nats", url(first))
        assert "publishing on" in process.stderr.readline()
        return process

    def lines(path):
        return path.read_text().split("\n")[:-1]

    def all_ok(path, mark):
        """It has had a new book of every busy item, and the latest is Ok."""
        states = {each["item"]: each["state"] for each in map(json.loads, lines(path)[mark:])}
        return set(states.values()) == {"Ok"} and len(states) >= len(items) - 1

    def losses_noticed():
        logs = [path.with_suffix(".log").read_text() for path in outputs]
        return [each.count("has gone silent") + each.count("a connection failed") for each in logs]

    def wait_until_ok(marks):
        until(lambda: all(map(all_ok, outputs, marks)), step=lambda: time.sleep(0.1))

    gateways, outputs = [serve(0), serve(1)], [tmp_path / f"books{number}" for number in range(3)]
    for number, path in enumerate(outputs):
        files = [stack.enter_context(each.open("w")) for each in (path, path.with_suffix(".log"))]
        net.program("book", url(number), "--each", "--json", stdout=files[0], stderr=files[1])
    wait_until_ok([0, 0, 0])
    for victim in gateways[0], nodes[1].process:
        before, killed = losses_noticed(), time.monotonic()
        victim.kill()
        # Until a consumer has noticed, an item could pass for Ok.
        until(lambda before=before: all(map(operator.gt, losses_noticed(), before)))
        wait_until_ok([len(lines(path)) for path in outputs])
        print(f"All were Ok and moving {time.monotonic() - killed:.1f} s after the kill")
    for path in outputs:
        assert {each for each in lines(path) if '"Ok"' in each} <= true
        assert any('"Suspect"' in each for each in lines(path))
