"""A broker's limits, permissions and lack of TLS."""

import re
import socket

import pytest

import omm
from tests import ROOT
from tests.consumer.rig import dispatch_until
from tests.support import brokers


def account(limits):
    return f"accounts {{ A {{ users: [{{user: desk, password: horse}}], limits: {{{limits}}} }} }}"


def watch(consumer, name, **request):
    image = omm.MarketPrice()
    handle = consumer.register_client(omm.Request(name, **request), lambda event: image.apply(event.message))
    return image, handle


def test_messages_are_split_for_the_accounts_max_payload(stack, connect, provider):
    url = f"nats://desk:horse@{stack.enter_context(brokers.Node(account('max_payload: 200'))).address}"
    provider.feed.publish("LONG", {"DSPLY_NAME": "n" * 3000})
    stack.enter_context(omm.Server(provider, nats=url))
    consumer = connect(url)
    long = watch(consumer, "LONG")[0]
    odd = watch(consumer, "X", attributes=omm.ElementList({"Key": "k" * 300}))[0]
    dispatch_until(consumer, lambda: long.state.ok and odd.state.closed)
    assert (str(long.fields["DSPLY_NAME"]), "max_payload" in odd.state.text) == ("n" * 3000, True)
    assert consumer.stats()["connection"]["connects"] == 1


def test_a_max_payload_that_holds_nothing_is_named(stack, provider):
    node = stack.enter_context(brokers.Node(account("max_payload: 10")))
    with pytest.raises(omm.SourceError, match="max_payload is 10"):
        omm.Server(provider, nats=f"nats://desk:horse@{node.address}")


@pytest.mark.parametrize(
    "config", ["max_subscriptions: 6", account("max_subscriptions: 6")], ids=["all", "one"]
)
def test_an_item_past_max_subscriptions_waits_for_room_and_costs_no_other(stack, gateway, connect, config):
    url = f"nats://desk:horse@{stack.enter_context(brokers.Node(config)).address}"
    source, consumer = gateway(*"ABCDEF", at=url), connect(url)
    watched = {name: watch(consumer, name) for name in "ABCDEF"}

    def settled(size):
        images = [image for image, _ in watched.values()]
        true = sum(each.state.ok and each.fields["BIDSIZE"] == size for each in images)
        return (
            true == 4
            and sum(each.state.code == omm.StateCode.TOO_MANY_ITEMS for each in images) == len(images) - 4
        )

    dispatch_until(consumer, lambda: settled(1))
    for item in source.items.values():
        item.update({"BIDSIZE": 2})
    dispatch_until(consumer, lambda: settled(2))
    for name in [name for name, (image, _) in watched.items() if image.state.ok][:2]:
        consumer.unregister_client(watched.pop(name)[1])
    dispatch_until(consumer, lambda: settled(2))
    assert consumer.stats()["connection"]["connects"] == 1


def test_a_user_can_be_kept_to_its_own_inbox(stack, gateway, connect):
    desk = '{user: desk, password: a, permissions: {subscribe: ["omm.>", "_INBOX.desk.>"]}}'
    node = stack.enter_context(
        brokers.Node(f"authorization {{users: [{desk}, {{user: feeds, password: b}}]}}")
    )
    gateway("X", at=f"nats://feeds:b@{node.address}")
    assert connect(f"nats://desk:a@{node.address}").snapshot(["X"])["X"].state.ok


@pytest.mark.parametrize(
    "form",
    [
        "tls://desk:horse@{0}",
        "tls://desk:horse@{0}?tls=false",
        "nats://desk:horse@{0},tls://{0}",
        "nats://desk:horse@{0}?tls_verify=true",
        "nats://desk:horse@{0}?ca_file=",
        "nats://desk:horse@{0}?key=own.pem",
    ],
)
def test_no_option_of_tls_logs_in_to_a_broker_without_it(broker, provider, form):
    with pytest.raises(omm.SourceError, match=r"(?i)tls|secure|certificate"):
        omm.Server(provider, nats=form.format(broker.address))


@pytest.mark.parametrize("option", ["certificate", "tls"])
def test_a_servers_own_options_of_tls_are_not_taken_for_the_brokers(pem, option):
    value = pem / "own" if option == "certificate" else True
    with socket.create_server(("127.0.0.1", 0)) as listener:
        with pytest.raises(omm.OmmError, match=option):
            omm.Server(
                "sim:trfx", nats=f"nats://a:b@127.0.0.1:{listener.getsockname()[1]}", **{option: value}
            )
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_a_list_is_not_ok_while_a_gateways_entries_cannot_be_had(stack, gateway, connect):
    url = stack.enter_context(brokers.Node("max_subscriptions: 4")).url
    gateway("A", at=url), gateway("B", at=url)
    consumer, seen = connect(url), []
    item, handle = watch(consumer, "A")
    dispatch_until(consumer, lambda: item.state.ok)
    listed = omm.SymbolList()

    def on_event(event):
        listed.apply(event.message)
        seen.append((listed.state.ok, len(listed.entries)))

    consumer.register_client(omm.Request("*", domain="SymbolList"), on_event)
    dispatch_until(consumer, lambda: (False, 1) in seen)
    consumer.unregister_client(handle)
    dispatch_until(consumer, lambda: (True, 2) in seen)
    assert (True, 1) not in seen


def test_the_permissions_in_the_manual_keep_a_user_from_one_service(stack, gateway, connect, monkeypatch):
    page = (ROOT / "docs/how-to/share-over-nats.md").read_text("utf-8")
    monkeypatch.setenv("FEEDS_PASSWORD", "horse")
    monkeypatch.setenv("DESK_PASSWORD", "staple")
    node = stack.enter_context(brokers.Node(re.search(r"(?ms)^    authorization .*?^    }", page)[0]))
    gateway("X", at=f"nats://feeds:horse@{node.address}").add_service("CME").publish("X", {"BID": 1})
    consumer = connect(f"nats://desk:staple@{node.address}")
    dispatch_until(consumer, lambda: len(consumer.services) == 2)
    states = [consumer.snapshot(["X"], service=name)["X"].state for name in ("FEED", "CME")]
    assert (states[0].ok, states[1].code) == (True, omm.StateCode.NOT_ENTITLED)
