"""omm's own servers under another dictionary with the same version: in process, over each wire, and as gateways."""

from decimal import Decimal

import pytest

import omm
from tests.consumer.connection.rig import until
from tests.dictionary.sites import (
    MORE,
    NO_NAMES,
    QUICK,
    WIRES,
    Judge,
    by_id,
    changed,
    follow,
    provider,
    site,
    truth,
)
from tests.support.brokers import Node, broker  # noqa: F401


def moves_to(consumer, judge, dictionary):
    expected = omm.FieldList(truth(dictionary), dictionary)
    until(consumer, lambda: judge.has(dictionary) and judge.image.fields == expected)
    assert False in judge.states


@pytest.mark.parametrize("how", ["fields", "enums"])
@pytest.mark.parametrize("gateway", [False, True])
@pytest.mark.parametrize("wire", WIRES)
def test_a_restart_with_the_same_version_is_read_by_the_new_dictionary(stack, serve, wire, gateway, how):
    server = serve("rssl" if gateway else wire, provider(site()))
    front = serve(wire, server.url, **QUICK) if gateway else server
    consumer, judge = follow(stack, front.url, site())
    serve("rssl" if gateway else wire, provider(changed(how)), instead_of=server)
    moves_to(consumer, judge, changed(how))


@pytest.mark.parametrize("wire", ["rssl", "ws"])
def test_a_restart_with_the_same_content_costs_no_download(stack, serve, wire):
    asked = []
    server = serve(wire, provider(site()))
    consumer, judge = follow(stack, server.url, site())
    serve(wire, provider(site(), on_request=lambda request, _: asked.append(request)), instead_of=server)
    until(consumer, lambda: False in judge.states and judge.has(site()))
    assert [each.filter for each in asked if each.domain == omm.Domain.DICTIONARY] == [0, 0]


@pytest.mark.parametrize("how", ["fields", "enums"])
@pytest.mark.parametrize("wire", [None, *WIRES])
def test_a_published_image_follows_its_names_into_a_new_dictionary(stack, serve, wire, how):
    source = provider(site())
    consumer, judge = follow(stack, serve(wire, source).url if wire else source, site())
    source.set_dictionary(changed(how))
    source.item.update({"FAIR_BID": "1.25", "MOOD": "BUSY"})
    moves_to(consumer, judge, changed(how))


@pytest.mark.parametrize("wire", WIRES)
def test_requests_that_cross_a_change_of_dictionary_are_all_answered(stack, serve, wire):
    changes = [changed("fields")]

    def on_request(request, _login):
        if request.name == "X0" and changes:
            source.set_dictionary(changes.pop())

    source, names = provider(site(), on_request=on_request), [f"X{number}" for number in range(20)]
    for name in names:
        source.service.publish(name, truth(site()))
    consumer, _ = follow(stack, serve(wire, source).url, site())
    images = {name: omm.Image() for name in names}
    consumer.register_batch(
        omm.Request(service="A"), names, lambda event: images[event.handle.request.name].apply(event.message)
    )
    until(consumer, lambda: all(each.state.ok or each.state.closed for each in images.values()))
    assert [str(each.state) for each in images.values()] == ["Open/Ok"] * len(names)


def test_an_image_with_a_field_that_the_new_dictionary_lacks_is_suspect_until_it_is_published(stack, serve):
    source = provider(site())
    consumer, judge = follow(stack, serve("rssl", source).url, site())
    source.set_dictionary(site("HAIRCUT"))
    until(consumer, lambda: "publish the item again" in judge.image.state.text)
    source.service.publish("X", truth(site("HAIRCUT")))
    moves_to(consumer, judge, site("HAIRCUT"))


def test_a_provider_refuses_a_field_list_that_its_dictionary_would_misread():
    with pytest.raises(omm.UsageError, match=r"FAIR_ASK .* would be read as FAIR_BID"):
        provider(site()).item.update(omm.FieldList({"FAIR_ASK": 1}, changed("fields")))


@pytest.mark.parametrize("gateway", [False, True])
@pytest.mark.parametrize("wire", WIRES)
def test_a_field_that_comes_just_after_its_dictionary_gets_its_name_and_value(stack, serve, wire, gateway):
    source = provider(site())
    server = serve(wire, serve("rssl", source).url if gateway else source)
    consumer, judge = follow(stack, server.url, site())
    source.set_dictionary(site(MORE))
    source.item.update({"HAIRCUT": "0.02"})
    until(consumer, lambda: "HAIRCUT" in consumer.dictionary)
    source.item.update({"BID": "1.5"})
    until(consumer, lambda: judge.has(site(MORE)))


def test_a_field_that_was_published_before_it_had_a_name_gets_its_name_and_value(stack, serve):
    source = provider(site())
    source.service.publish("X", truth(site()) | {-3: Decimal("0.02")})
    consumer, judge = follow(stack, serve("rssl", source).url, site())
    source.set_dictionary(site(MORE))
    until(consumer, lambda: "HAIRCUT" in consumer.dictionary)
    source.item.update({"BID": "1.5"})
    until(consumer, lambda: judge.has(site(MORE)))


@pytest.mark.parametrize("wire", WIRES)
def test_events_that_are_kept_are_still_read_by_the_dictionary_of_their_time(stack, serve, wire):
    server, kept = serve(wire, provider(site())), []
    consumer, judge = follow(stack, server.url, site())
    consumer.register_client(omm.Request("X"), kept.append)
    until(consumer, lambda: kept)
    serve(wire, provider(changed("fields")), instead_of=server)
    moves_to(consumer, judge, changed("fields"))
    assert {name: str(each) for name, each in kept[0].message.fields.items()} == truth(site())


@pytest.mark.parametrize("wire", [None, *WIRES])
def test_a_service_may_use_another_dictionary_with_the_same_id(stack, serve, wire):
    source, names = provider(site()), ("SiteFld", "SiteEnum")
    source.set_dictionary(changed("fields"), *names)
    source.add_service("B", dictionaries_used=names).publish("X", truth(changed("fields")))
    consumer, judge = follow(stack, serve(wire, source).url if wire else source, site())
    other = Judge(consumer, service="B")
    until(consumer, lambda: other.states)
    assert (judge.has(site()), other.has(changed("fields"))) == (True, wire != "nats")


def test_a_gateway_leaves_out_only_the_service_whose_own_dictionary_conflicts(stack, serve):
    source, names = provider(site()), ("SiteFld", "SiteEnum")
    source.set_dictionary(changed("fields"), *names)
    source.add_service("B", dictionaries_used=names)
    consumer, _ = follow(stack, serve("rssl", serve("rssl", source).url).url, site())
    assert list(consumer.services) == ["A"]


def test_a_gateway_stops_serving_a_dictionary_that_its_source_has_lost(stack, serve):
    first = provider(site())
    first.set_dictionary(site("HAIRCUT", number=-5), "SiteFld", "SiteEnum")
    first.add_service("B")
    server = serve("rssl", first)
    consumer, judge = follow(stack, serve("rssl", server.url, **QUICK).url, site())
    assert sorted(consumer.dictionaries) == [-5, 1]
    serve("rssl", provider(site()), instead_of=server)
    until(consumer, lambda: list(consumer.dictionaries) == [1] and judge.has(site()))


@pytest.mark.parametrize(
    ("price", "size", "sides", "true"),
    [(3427, 3429, "BID ASK", True), (3429, 3427, "BID ASK", False), (3427, 3429, "ASK BID", False)],
)
@pytest.mark.parametrize("wire", [None, "rssl"])
def test_no_book_is_ok_under_a_dictionary_that_moves_its_fields(
    stack, serve, load, wire, price, size, sides, true
):
    fields = f'ORDER_PRC "" {price} NULL PRICE 9 REAL 7\nORDER_SIZE "" {size} NULL PRICE 9 REAL 7\n'
    table = 'ORDER_SIDE 3428\n1 "{}"\n2 "{}"'.format(*sides.split())
    source = omm.Provider(dictionary=load(fields + 'ORDER_SIDE "" 3428 NULL ENUMERATED 3 ENUM 1', table))
    level = {"ORDER_PRC": 1, "ORDER_SIZE": 5, "ORDER_SIDE": "BID"}
    source.add_service("A").publish("X", {b"1": level}, domain="MarketByPrice")
    consumer = stack.enter_context(omm.Consumer(serve(wire, source).url if wire else source))
    book = next(iter(consumer.books("X")))
    assert (book.state.ok, book.bids == ((1, 5),)) == (true, true)


def test_after_a_broker_restarts_a_gateway_is_not_read_by_the_dictionary_from_before(stack):
    node = stack.enter_context(Node())
    stack.enter_context(omm.Server(provider(site()), nats=node.url))
    consumer, judge = follow(stack, node.url, site())
    node.close()
    stack.enter_context(Node(port=int(node.url.rpartition(":")[2])))
    until(consumer, lambda: False in judge.states and judge.has(site()))
    stack.enter_context(omm.Server(provider(changed("fields"), "B"), nats=node.url))
    other = Judge(consumer, service="B")
    until(consumer, lambda: other.has(changed("fields")))


def test_a_source_that_turns_against_the_others_is_left_out_until_it_agrees(stack, serve):
    first, second = provider(site()), provider(site(), "B")
    gateway = serve("rssl", serve("rssl", first).url, serve("rssl", second).url, **QUICK)
    consumer, judge = follow(stack, gateway.url, site())
    other = Judge(consumer, service="B")
    until(consumer, lambda: other.has(site()))
    second.set_dictionary(changed("fields"))
    until(consumer, lambda: "B" not in consumer.services)
    first.set_dictionary(site(MORE))
    until(consumer, lambda: "HAIRCUT" in consumer.dictionary)
    assert (set(judge.states), other.image.state.ok) == ({True}, False)
    second.set_dictionary(site())
    until(consumer, lambda: other.has(site()))


def test_a_gateway_does_not_name_one_sources_field_by_anothers_dictionary(stack, serve):
    nameless = omm.Provider(dictionary=NO_NAMES)
    service = nameless.add_service("B", dictionaries_provided=(), dictionaries_used=())
    service.change(capabilities=[omm.Domain.MARKET_PRICE])
    service.publish("X", by_id(site("HAIRCUT")))
    plain = service.publish("Y", {22: Decimal("1.5")})
    gateway = serve("rssl", provider(site()), serve("rssl", nameless).url)
    consumer, _ = follow(stack, gateway.url, site())
    at_once, later = Judge(consumer, service="B"), Judge(consumer, "Y", "B")
    until(consumer, lambda: "field -1" in at_once.image.state.text and later.image.state.ok)
    plain.update({-1: Decimal("0.02")}, do_not_cache=True)
    until(consumer, lambda: not later.image.state.ok)
    assert (at_once.untrue, later.untrue, "field -1" in later.image.state.text) == ([], [], True)


@pytest.mark.parametrize("front", WIRES)
@pytest.mark.parametrize("back", ["rssl", "ws"])
def test_behind_a_gateway_an_item_outlasts_a_refused_dictionary(stack, serve, back, front):
    refused, refusal = [5], omm.State("Closed", "Suspect", "NotEntitled")
    source = provider(site(), on_request=lambda request, _: refusal if request.domain in refused else None)
    consumer = stack.enter_context(omm.Consumer(serve(front, serve(back, source).url, **QUICK).url, **QUICK))
    judge = Judge(consumer)
    until(consumer, lambda: judge.shown or judge.image.state.closed or "cannot" in judge.image.state.text)
    assert (True in judge.states) == (back == front == "ws")
    refused.clear()
    until(
        consumer,
        lambda: judge.image.state.closed or (judge.has(site()) and "FAIR_BID" in consumer.dictionary),
    )
    assert judge.has(site()), judge.image.state
