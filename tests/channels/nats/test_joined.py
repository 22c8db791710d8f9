"""What several gateways offer as one service, while some are down or differ."""

import pytest

import omm
from omm.cli.main import main
from tests.channels.nats.test_gateways import listed, opened
from tests.consumer.rig import dispatch_until, follow
from tests.consumer.watchlist.rig import DELETE, Client, rows
from tests.support import brokers

SUSPECT = omm.State("Open", "Suspect")


def shows(consumer, image, names, ok):
    dispatch_until(consumer, lambda: (sorted(image.names), image.state.ok) == (list(names), ok))
    consumer.run(seconds=0.3)
    return (sorted(image.names), image.state.ok) == (list(names), ok)


def test_a_suspect_backup_does_not_keep_an_entry_that_was_deleted(gateway, url, connect):
    one, other, consumer = gateway("X", "Y"), gateway("X", "Y"), connect(url)
    names = listed(consumer)
    one.list.set_state(SUSPECT)
    assert shows(consumer, names, "XY", True)
    other.list.update(rows((DELETE, "X")))
    assert shows(consumer, names, "Y", True)
    one.list.update(rows("Z"))
    assert shows(consumer, names, "YZ", False)
    other.list.update(rows("Z"))
    assert shows(consumer, names, "YZ", True)


def test_a_list_is_suspect_until_every_lost_gateway_is_back(stack, gateway, connect):
    node = stack.enter_context(brokers.Node())
    sources, consumer = [gateway(name, at=node.url) for name in "ABC"], connect(node.url, retry_delay=0.1)
    names = listed(consumer)
    assert shows(consumer, names, "ABC", True)
    for source in sources[:2]:
        source.server.close()
    gateway("A", "D", at=node.url)
    assert shows(consumer, names, "ABCD", False)
    node.close()
    stack.enter_context(brokers.Node(port=node.port))
    sources[2].list.update(rows("E"))
    assert shows(consumer, names, "ABCDE", False)
    gateway("B", at=node.url)
    assert shows(consumer, names, "ABCDE", True)


def test_a_gateway_that_had_no_such_list_is_asked_again(gateway, url, connect):
    one, other, consumer = gateway(), gateway(), connect(url)
    one.feed.publish("L", ["A"], domain="SymbolList")
    client = Client("SymbolList")
    consumer.register_client(omm.Request("L", domain="SymbolList"), client)
    assert shows(consumer, client.image, "A", True)
    other.feed.publish("L", ["B"], domain="SymbolList")
    assert shows(consumer, client.image, "AB", True)


def test_reference_data_that_is_no_map_follows_one_gateway(stack, url, connect):
    feeds = []
    for _ in range(2):
        source = stack.enter_context(omm.Provider())
        feeds.append(source.add_service("FEED", ["ReferenceData"]))
        feeds[-1].publish("X", {"BIDSIZE": 1}, domain="ReferenceData")
        stack.enter_context(omm.Server(source, nats=url))
    consumer = connect(url)
    client = opened(consumer, domain="ReferenceData")
    for feed in feeds:
        feed.publish("X", {"BIDSIZE": 2}, domain="ReferenceData").update({"BIDSIZE": 3})
    dispatch_until(consumer, lambda: "U" in client.story)
    consumer.run(seconds=0.3)
    assert client.story == "R1 R2 U3"


def test_a_delayed_gateway_is_no_backup_for_a_real_time_one(gateway, url, connect):
    live, consumer = gateway("X"), connect(url)
    client = opened(consumer)
    gateway("X", size=900, service={"qos": [omm.Qos("Delayed", time_info=900)]})
    dispatch_until(consumer, lambda: len(consumer.services["FEED"].qos) == 2)
    live.server.close()
    consumer.run(seconds=1.2)
    assert client.story == "R1 Suspect"


def test_an_item_asked_for_while_its_gateway_is_away_waits_for_it(gateway, url, connect):
    away, _, consumer = gateway("X"), gateway("Y"), connect(url)
    consumer.run(seconds=0.6)
    away.server.close()
    dispatch_until(consumer, lambda: len(consumer.stats()["connection"]["gateways"]) == 1)
    client = follow(consumer, "X")
    dispatch_until(consumer, lambda: client.events)
    gateway("X", size=2)
    dispatch_until(consumer, lambda: "R" in client.story)
    assert client.story == "R2"


@pytest.mark.parametrize(
    ("arguments", "table"),
    [
        ("book u:SEKRET@127.0.0.1:1 X", ""),
        ("book nats//u:SEKRET@127.0.0.1:1 X", ""),
        ("book nats://SEKRET,x@127.0.0.1:1 X", ""),
        ("serve sim:trfx {file}", 'nats = [["nats://u:SEKRET@127.0.0.1:1"]]'),
        ("serve sim:trfx {file}", "password=SEKRET"),
    ],
)
def test_no_mistake_repeats_a_secret(tmp_path, capsys, arguments, table):
    (tmp_path / "s.toml").write_text(f"[serve]\n{table}\n")
    assert main(arguments.format(file=tmp_path / "s.toml").split()) == 1
    assert "sekret" not in capsys.readouterr().err.lower()


def test_a_file_in_a_url_is_relative_to_the_toml_file(tmp_path, capsys):
    (tmp_path / "s.toml").write_text('[serve]\nnats = ["nats://127.0.0.1:1?silence=3&credentials=u.creds"]\n')
    assert main(["serve", "sim:trfx", str(tmp_path / "s.toml")]) == 1
    assert f"there is no file '{tmp_path}/u.creds'" in capsys.readouterr().err
