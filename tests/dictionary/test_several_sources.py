"""A gateway serves the dictionaries of its sources as one, and reads no source's data by another's."""

from decimal import Decimal

import pytest

import omm
from tests.consumer.connection.rig import until
from tests.dictionary.sites import MORE, QUICK, WIRES, Judge, changed, follow, provider, site, truth
from tests.support.brokers import broker  # noqa: F401

MOODY = "CALM BUSY WILD"


def two_sources(stack, serve, wire, first, second):
    """Returns a consumer of a gateway, and a judge of the second source's item, which is Ok."""
    gateway = serve(wire, first, serve("rssl", second).url, **QUICK)
    consumer = stack.enter_context(omm.Consumer(gateway.url, **QUICK))
    judge = Judge(consumer, service="B")
    until(consumer, lambda: judge.has(site()))
    return consumer, judge


@pytest.mark.parametrize("wire", WIRES)
@pytest.mark.parametrize(
    ("fields", "what"), [({"MOOD": 2}, "value 2 of field -8"), ({-3: Decimal(7)}, "what field -3")]
)
def test_an_update_is_not_read_by_another_sources_definitions(stack, serve, wire, fields, what):
    second = provider(site(), "B")
    consumer, judge = two_sources(stack, serve, wire, provider(site(MORE, MOODY)), second)
    second.item.update(fields, do_not_cache=True)
    until(consumer, lambda: judge.untrue or not judge.image.state.ok)
    assert (judge.untrue, what in judge.image.state.text) == ([], True)


def test_what_no_source_defines_passes_as_a_number(stack, serve):
    second = provider(site(), "B")
    consumer, judge = two_sources(stack, serve, "rssl", provider(site(MORE, MOODY)), second)
    second.item.update({"MOOD": 9, -7: Decimal(7)})
    until(consumer, lambda: judge.image.fields["MOOD"] == 9)
    assert (judge.image.state.ok, -7 in judge.image.fields, judge.untrue) == (True, True, [])


@pytest.mark.parametrize("wire", ["rssl", "ws"])
def test_an_open_item_is_checked_when_another_source_adds_a_definition(stack, serve, wire):
    first, second = provider(site()), provider(site(), "B")
    second.service.publish("X", truth(site()) | {-3: Decimal(7)})
    consumer, judge = two_sources(stack, serve, wire, first, second)
    first.set_dictionary(site(MORE))
    until(consumer, lambda: "what field -3" in judge.image.state.text)
    assert judge.untrue == []


def test_an_item_outlasts_an_addition_that_its_source_makes_after_another(stack, serve):
    second = provider(site(), "B")
    consumer, judge = two_sources(stack, serve, "rssl", provider(site(MORE)), second)
    second.set_dictionary(site(MORE))
    second.item.update({"HAIRCUT": "0.02"})
    until(consumer, lambda: judge.has(site(MORE)))


def test_a_field_is_not_named_by_another_sources_dictionary_with_its_id(stack, serve):
    first, second = provider(site()), provider(site(), "B")
    first.set_dictionary(site("HAIRCUT", number=-5), "SiteFld", "SiteEnum")
    first.add_service("C")
    second.service.publish("Y", omm.FieldList({"FAIR_BID": "1.25"}, site(number=-5)))
    consumer, _ = two_sources(stack, serve, "rssl", first, second)
    judge = Judge(consumer, "Y", "B")
    until(consumer, lambda: judge.states)
    assert (judge.untrue, "of dictionary -5" in judge.image.state.text) == ([], True)


@pytest.mark.parametrize("fid", [-8, 15])
def test_withheld_tables_are_not_replaced_by_another_sources(stack, serve, load, fid):
    moods = load(f'MOOD "" {fid} NULL ENUMERATED 3 ( 4 ) ENUM 1', f'MOOD {fid}\n1 "BUSY"')
    refusals = {"RWFEnum": omm.State("Closed", "Suspect", "NotEntitled")}
    second = provider(moods, "B", on_request=lambda request, _: refusals.get(request.name))
    gateway = serve("rssl", provider(moods), serve("rssl", second).url, **QUICK)
    consumer = stack.enter_context(omm.Consumer(gateway.url, **QUICK))
    judge = Judge(consumer, service="B")
    until(consumer, lambda: judge.states)
    assert (judge.image.state.ok, judge.image.state.closed) == (False, False)
    refusals.clear()
    until(consumer, lambda: judge.has(moods))


@pytest.mark.parametrize("gateway", [False, True])
@pytest.mark.parametrize("early", [False, True])
@pytest.mark.parametrize("wire", WIRES)
def test_an_enum_value_gets_its_display_with_the_next_dictionary(stack, serve, wire, early, gateway):
    source = provider(site())
    server = serve(wire, serve("rssl", source).url if gateway else source)
    consumer, judge = follow(stack, server.url, site())
    if early:
        source.item.update({"MOOD": 2})
    source.set_dictionary(site(moods=MOODY))
    if not early:
        source.item.update({"MOOD": 2})
    until(consumer, lambda: judge.image.state.ok and str(judge.image.fields["MOOD"]) == "WILD")


def test_a_service_with_its_own_dictionary_in_process_is_read_by_it_or_left_out(stack, serve):
    source, names = provider(site()), ("SiteFld", "SiteEnum")
    source.set_dictionary(changed("fields"), *names)
    source.add_service("B", dictionaries_used=names).publish("X", truth(changed("fields")))
    consumer, _ = follow(stack, source, site())
    narrow = Judge(consumer, service="B", view=["FAIR_BID"])
    until(consumer, lambda: narrow.states)
    client, _ = follow(stack, serve("rssl", source, provider(site(), "C")).url, site())
    assert (narrow.shown, list(client.services)) == ({"FAIR_BID": "1.25"}, ["A", "C"])


def test_a_view_over_nats_names_the_fields_of_its_services_gateway(stack, serve):
    first = serve("nats", provider(site()))
    consumer, _ = follow(stack, first.url, site())
    stack.enter_context(omm.Server(provider(changed("fields"), "B"), nats=first.url))
    judges = [Judge(consumer, service=name, view=["FAIR_BID"]) for name in "AB"]
    until(
        consumer, lambda: all(each.image.state.ok and each.shown == {"FAIR_BID": "1.25"} for each in judges)
    )


@pytest.mark.parametrize("service", ["A", "B"])
def test_a_gateway_behind_a_broker_reads_no_gateway_by_anothers_dictionary(stack, serve, caplog, service):
    first = serve("nats", provider(site()))
    consumer, judge = follow(stack, serve("rssl", first.url, **QUICK).url, site())
    second = provider(changed("fields"), service)
    stack.enter_context(omm.Server(second, nats=first.url))
    until(consumer, lambda: "dictionaries conflict" in caplog.text)
    other = Judge(consumer, service=service)
    until(consumer, lambda: other.states)
    assert (judge.untrue, other.untrue) == ([], [])
    first.close()
    until(consumer, lambda: False in judge.states and other.has(changed("fields")))
    assert judge.untrue == []
