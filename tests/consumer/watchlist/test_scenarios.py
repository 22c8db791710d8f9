"""Faults that users have reported against similar products."""

import os
import threading
from decimal import Decimal

import pytest

import omm
from tests.consumer.watchlist.rig import ADD, ASK, BID, BUY, DELETE, SELL, UPDATE, fields, level, rows


def test_failed_requests_can_be_seen_by_the_program(make):
    denied = omm.State("Closed", "Suspect", "NotEntitled")
    rig = make(provider={"on_request": lambda request, _: denied if request.name == "DENIED" else None})
    rig.service.publish("GOOD", {"BID": 1})
    images = rig.consumer.snapshot(["GOOD", "MISSING", "DENIED"], timeout=1e9)
    assert [(each.name, str(each.state).split()[0]) for each in images.values()] == [
        ("GOOD", "NonStreaming/Ok"),
        ("MISSING", "Closed/Suspect/NotFound"),
        ("DENIED", "Closed/Suspect/NotEntitled"),
    ]
    assert images["GOOD"]["BID"] == 1
    assert (rig.provider.requests, rig.consumer.stats()["open_streams"]) == ([], 0)


def test_unsubscribe_and_reissue_work_when_views_are_used(rig):
    item, mine = rig.service.publish("X", {"BID": 1, "ASK": 2, "BIDSIZE": 3}), [25]
    bids, asks = rig.open(view=[22]), rig.open(view=mine)
    mine.append(30)
    assert [each.view for each in rig.provider.requests] == [(BID, ASK)]
    rig.consumer.unregister_client(bids.handle)
    assert [each.view for each in rig.provider.requests] == [(ASK,)]
    item.update({"BID": 4, "ASK": 5, "BIDSIZE": 6}, do_not_ripple=True)
    rig.run()
    assert asks.image.fields == fields(ASK=5)
    rig.reissue(asks, view=None)
    assert asks.image.fields == fields(BID=4, ASK=5, BIDSIZE=6)


def test_how_to_keep_a_book_from_map_entries(rig):
    item = rig.service.publish("X", domain="MarketByPrice")
    client = rig.open(domain="MarketByPrice")
    first = rows((ADD, b"k1", level(BUY, "9.5", 1)), (ADD, b"k2", level(BUY, 10, 2)))
    item.send(omm.Refresh(payload=first, complete=False))
    item.update(rows((UPDATE, b"k1", fields(ORDER_SIZE=7))))
    item.send(omm.Refresh(payload=rows((ADD, b"k3", level(SELL, "10.5", 3))), clear_cache=False))
    rig.run()
    assert client.image.book.bids == ((10, 2), (Decimal("9.5"), 7))
    item.update(rows((DELETE, b"k2")))
    rig.run()
    book = client.image.book
    assert (book.best_bid, book.best_ask, book.state.ok) == ((Decimal("9.5"), 7), (Decimal("10.5"), 3), True)


NAMES = tuple(f"N{number}" for number in range(31))
LINKS = [("LINK_{}", "NEXT_LR"), ("LONGLINK{}", "LONGNEXTLR"), ("BR_LINK{}", "BR_NEXTLR")]


def publish_chain(rig, link, following, last=None):
    for number in range(3):
        members = NAMES[14 * number : 14 * number + 14]
        record = {link.format(at + 1): (members + (None,) * 14)[at] for at in range(14)}
        record |= {"REF_COUNT": len(members), following: last if number == 2 else f"{number + 1}#.I"}
        rig.service.publish(f"{number}#.I", record)


@pytest.mark.parametrize(("link", "following"), LINKS)
def test_chain_expansion_is_complete_with_short_or_long_links(rig, link, following):
    publish_chain(rig, link, following)
    assert rig.consumer.chain("0#.I") == (NAMES, omm.State(), ("0#.I", "1#.I", "2#.I"))
    assert rig.provider.requests == []


@pytest.mark.parametrize(
    ("last", "words", "code"),
    [("0#.I", "leads back to '0#.I'", "Error"), ("3#.I", "'3#.I' is missing", "NotFound")],
)
def test_a_chain_that_loops_ends_and_a_missing_record_is_reported(rig, last, words, code):
    publish_chain(rig, *LINKS[1], last)
    names, state, _ = rig.consumer.chain("0#.I")
    assert (names, state.closed, str(state.code)) == (NAMES, True, code)
    assert words in state.text


@pytest.mark.parametrize("key", [str.encode, str, lambda name: omm.Rmtes(b"\x1b%0" + name.encode())])
def test_symbol_lists_with_buffer_ascii_and_rmtes_keys_give_the_same_names(rig, key):
    rig.service.publish("L", rows(*[(ADD, key(name)) for name in ("TRI.N", ".SPX")]), domain="SymbolList")
    assert rig.open("L", domain="SymbolList").image.names == ["TRI.N", ".SPX"]


def test_a_message_kept_from_a_callback_is_unchanged_after_later_ones(rig):
    item = rig.service.publish("X", {"a": {"BID": 1}}, domain="MarketMaker")
    client = rig.open(domain="MarketMaker")
    item.update({"a": {"BID": 2}, "b": {"BID": 3}})
    item.update({"a": None})
    rig.run()
    assert client.messages[0].payload == rows((ADD, "a", fields(BID=1)))
    assert client.messages[1].payload == rows((UPDATE, "a", fields(BID=2)), (ADD, "b", fields(BID=3)))


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="descriptors cannot be counted here")
def test_shutdown_leaves_no_thread_or_descriptor_with_a_provider():
    before = set(threading.enumerate()), len(os.listdir("/dev/fd"))
    for cycle in range(50):
        provider = omm.Provider()
        item = provider.add_service("A").publish("X", {"BID": 1})
        provider.every(0.001, lambda item=item: item.update({"BID": 2}))
        with omm.Consumer(provider, dictionary=omm.Dictionary.builtin()) as consumer:
            closer = (consumer, provider)[cycle % 2]
            consumer.register_client(omm.Request("X"), lambda _, closer=closer: closer.close())
            consumer.run()
        assert not item.watched
    assert set(threading.enumerate()) <= before[0]
    assert len(os.listdir("/dev/fd")) <= before[1]
