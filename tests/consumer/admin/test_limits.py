"""Capabilities, qualities of service, the open limit and the open window (RDM guide, Tables 23 and 26)."""

import pytest

import omm
from tests.consumer.admin.rig import PRICE, RECOVER, REFRESH, SUSPECT

LIVE = omm.Qos()
FAST, SLOW = (omm.Qos(rate=omm.Rate.TIME_CONFLATED, rate_info=period) for period in (100, 3000))
LATE, LATER = (omm.Qos(omm.Timeliness.DELAYED, time_info=delay) for delay in (60, 900))
WORST = omm.Qos(omm.Timeliness.DELAYED_UNKNOWN, omm.Rate.JIT_CONFLATED)


@pytest.mark.parametrize("key", [{"service": "A"}, {}])
def test_a_domain_that_is_not_offered_is_refused_without_asking(bare, key):
    bare.add(domains=[PRICE])
    bare.connect()
    item = bare.watch("X", domain="MarketByPrice", **key)
    assert (item.news(), bare.requests(omm.Domain.MARKET_BY_PRICE)) == (["Closed/Suspect"], [])
    assert "MarketByPrice" in item.last.state.text


def test_the_service_must_be_named_where_two_offer_the_domain(site):
    site.add("B")
    site.connect()
    with pytest.raises(omm.UsageError, match="name one of A, B"):
        site.watch("X")


@pytest.mark.parametrize(
    ("offered", "best", "worst", "given"),
    [
        ((SLOW, LIVE), None, None, LIVE),
        ((LATE, SLOW), None, None, SLOW),
        ((LIVE, FAST), FAST, None, FAST),
        ((FAST,), LIVE, None, None),
        ((SLOW, FAST), LIVE, WORST, FAST),
        ((LIVE, SLOW), FAST, WORST, SLOW),
        ((LATER, LATE), LIVE, LATER, LATE),
        ((LATER,), LIVE, LATE, None),
        ((SLOW,), LIVE, LATE, None),
    ],
)
def test_the_best_quality_within_the_range_is_asked_for_alone(bare, offered, best, worst, given):
    bare.add(qos=offered)
    bare.connect()
    item = bare.watch("X", qos=best, worst_qos=worst)
    assert [(each.qos, each.worst_qos) for each in bare.requests()] == ([(given, None)] if given else [])
    assert (item.news(), getattr(item.last, "qos", None)) == ([REFRESH if given else "Closed/Suspect"], given)


def test_handles_share_a_stream_only_at_one_quality(bare):
    bare.add(qos=(LIVE, SLOW))
    bare.connect()
    for best, worst in (None, None), (LIVE, WORST), (SLOW, None):
        bare.opened("X", qos=best, worst_qos=worst)
    assert [each.qos for each in bare.provider.requests] == [LIVE, SLOW]


@pytest.mark.parametrize("room_by", ["a close", "a higher limit"])
def test_an_item_over_the_open_limit_waits_for_room(bare, room_by):
    service = bare.add(open_limit=1)
    consumer = bare.connect()
    first, shared, held = bare.opened("X"), bare.opened("X"), bare.watch("Y")
    bare.wait(20)
    assert (held.news(), held.last.state.code, bare.requests(name="Y")) == (
        [SUSPECT],
        omm.StateCode.TOO_MANY_ITEMS,
        [],
    )
    if room_by == "a close":
        consumer.unregister_client([first.handle, shared.handle])
    else:
        service.change(open_limit=2)
    bare.settle()
    assert held.news() == [REFRESH]


def test_without_single_open_an_item_over_the_limit_is_closed(bare):
    bare.add(open_limit=1)
    bare.connect(single_open=False)
    bare.opened("X")
    assert bare.watch("Y").news() == [RECOVER]


def test_a_lower_limit_closes_nothing(site):
    site.connect()
    items = [site.opened(name) for name in "XY"]
    site.services["A"].change(open_limit=1)
    site.settle()
    assert [each.news() for each in (*items, site.watch("Z"))] == [[], [], [SUSPECT]]


@pytest.mark.parametrize(("out_of_band", "told"), [(True, "Refresh NonStreaming/Ok"), (False, SUSPECT)])
def test_a_snapshot_passes_the_limit_only_out_of_band(bare, out_of_band, told):
    bare.add(open_limit=1, out_of_band_snapshots=out_of_band)
    bare.connect()
    bare.opened("X")
    assert bare.watch("Y", streaming=False).news() == [told]


def test_no_more_requests_are_outstanding_than_the_window(bare):
    bare.add(open_window=2)
    bare.connect()
    bare.ignore(PRICE)
    for name in "VWXYZ":
        bare.watch(name)
    assert [each.name for each in bare.requests()] == ["V", "W"]
    bare.say(PRICE, omm.Refresh(), "V")
    bare.say(PRICE, omm.Status(state=omm.State("Closed", "Suspect")), "W")
    assert [each.name for each in bare.requests()] == ["V", "W", "X", "Y"]


def test_a_window_of_zero_takes_no_requests_until_it_opens(site):
    site.connect()
    site.services["A"].change(open_window=0)
    site.settle()
    item = site.watch("X")
    assert (item.news(), site.requests()) == ([SUSPECT], [])
    site.services["A"].change(open_window=1)
    site.settle()
    assert item.news() == [REFRESH]
