"""What several gateways offer as one service, while some are down or differ."""

import pytest

import omm
from tests.channels.nats.test_gateways import listed
from tests.consumer.rig import follow
from tests.consumer.watchlist.rig import DELETE, Client, rows
from tests.dictionary import sites

SUSPECT = omm.State("Open", "Suspect")


def shown(site, image):
    site.run()
    return "".join(sorted(image.names)), image.state.ok


def test_a_suspect_backup_does_not_keep_an_entry_that_was_deleted(site, feed):
    one, other = site.serve(feed("X", "Y")), site.serve(feed("X", "Y"))
    names = listed(site.connect())
    assert shown(site, names) == ("XY", True)
    one.list.set_state(SUSPECT)
    assert shown(site, names) == ("XY", True)
    other.list.update(rows((DELETE, "X")))
    assert shown(site, names) == ("Y", True)
    one.list.update(rows("Z"))
    assert shown(site, names) == ("YZ", False)
    other.list.update(rows("Z"))
    assert shown(site, names) == ("YZ", True)


def test_a_list_is_suspect_until_every_lost_gateway_is_back(site, feed):
    sources = [site.serve(feed(name)) for name in "ABC"]
    names = listed(site.connect())
    connection = site.ports[-1]
    assert shown(site, names) == ("ABC", True)
    for source in sources[:2]:
        site.stop(source)
    again = site.serve(feed("A", "D"))
    assert shown(site, names) == ("ABCD", False)
    # When the broker restarts, every connection is lost and every gateway has a new id.
    connection.error = "the connection was lost"
    for source in sources[2], again:
        site.stop(source)
        site.serve(source)
    sources[2].list.update(rows("E"))
    assert shown(site, names) == ("ABCDE", False)
    assert site.consumer.stats()["connection"]["connects"] == 2
    site.serve(feed("B"))
    assert shown(site, names) == ("ABCDE", True)


def test_a_gateway_that_had_no_such_list_is_asked_again(site, feed):
    one, other, client = site.serve(feed()), site.serve(feed()), Client("SymbolList")
    one.feed.publish("L", ["A"], domain="SymbolList")
    site.connect().register_client(omm.Request("L", domain="SymbolList"), client)
    assert shown(site, client.image) == ("A", True)
    other.feed.publish("L", ["B"], domain="SymbolList")
    assert shown(site, client.image) == ("AB", True)


def test_reference_data_that_is_no_map_follows_one_gateway(stack, site):
    feeds = []
    for _ in range(2):
        feeds.append(site.serve(stack.enter_context(omm.Provider())).add_service("FEED", ["ReferenceData"]))
        feeds[-1].publish("X", {"BIDSIZE": 1}, domain="ReferenceData")
    client = follow(site.connect(), "X", domain="ReferenceData")
    site.run()
    for each in feeds:
        each.publish("X", {"BIDSIZE": 2}, domain="ReferenceData").update({"BIDSIZE": 3})
    site.run()
    assert client.story == "R1 R2 U3"


def test_a_delayed_gateway_is_no_backup_for_a_real_time_one(site, feed):
    live = site.serve(feed("X"))
    client = follow(site.connect(), "X")
    site.run()
    site.serve(feed("X", size=900, service={"qos": [omm.Qos("Delayed", time_info=900)]}))
    site.run()
    assert len(site.consumer.services["FEED"].qos) == 2
    site.stop(live)
    site.run()
    assert client.story == "R1 Suspect"


def test_an_item_asked_for_while_its_gateway_is_away_waits_for_it(site, feed):
    away, _, consumer = site.serve(feed("X")), site.serve(feed("Y")), site.connect()
    site.run()
    site.stop(away)
    site.run(0.1)
    assert len(consumer.stats()["connection"]["gateways"]) == 1
    client = follow(consumer, "X")
    site.run()
    assert client.events
    site.serve(feed("X", size=2))
    site.run()
    assert client.story == "R2"


@pytest.mark.parametrize(
    ("names", "fair_bid"),
    [("FAIR_ASK FAIR_BID", {"FAIR_BID": "1.25"}), ("HAIRCUT FAIR_ASK", {})],
    ids=["another id", "another field"],
)
@pytest.mark.parametrize("beside", [False, True], ids=["alone", "beside another service"])
def test_a_view_selects_its_field_by_name_when_a_services_gateways_contradict_each_other(
    stack, site, names, fair_bid, beside
):
    if beside:  # Then the joined dictionary stays, and the service gets one of its own when `first` leaves.
        site.serve(stack.enter_context(sites.provider(sites.site(), "B")))
    first = site.serve(stack.enter_context(sites.provider(sites.site())))
    consumer = site.connect()
    second = site.serve(stack.enter_context(sites.provider(sites.site(names))))
    whole = sites.truth(sites.site(names))
    items = [second.service.publish(name, whole) for name in ("OWN", "SHARED")]
    site.run()
    # On a shared stream the consumer narrows the view, and otherwise the provider does.
    narrow = [sites.Judge(consumer, name, view=["FAIR_BID"]) for name in ("OWN", "SHARED")]
    wide = sites.Judge(consumer, "SHARED")

    def check():
        site.run()
        for item in items:
            item.update(whole)
        site.run()
        assert [(each.image.state.ok, each.untrue) for each in (*narrow, wide)] == [(True, [])] * 3
        assert wide.shown == whole

    check()
    assert [each.shown for each in narrow] == [fair_bid] * 2
    site.stop(first)
    check()
    assert all(each.shown.items() >= fair_bid.items() for each in narrow)


def test_a_view_never_takes_the_id_of_a_name_from_another_services_dictionary(stack, site):
    site.serve(stack.enter_context(sites.provider(sites.site("HAIRCUT FAIR_BID"), "B")))
    consumer = site.connect()
    site.serve(stack.enter_context(sites.provider(sites.site("FAIR_ASK HAIRCUT"))))
    site.run()
    # FAIR_BID is -2 in B. A has no such field, and its -2 is HAIRCUT.
    with pytest.raises(omm.UsageError, match="FAIR_BID"):
        sites.Judge(consumer, view=["FAIR_BID"])
    judge = sites.Judge(consumer, view=["HAIRCUT"])
    site.run()
    assert judge.shown == {"HAIRCUT": "0.02"}
