"""A book with a level that cannot be read asks for a new image, but not without end."""

from unittest import mock

import pytest

import omm
from omm.consumer import Reader
from tests.consumer.sources import broker, source_of  # noqa: F401
from tests.consumer.watchlist.rig import ADD, BUY, DELETE, Rig, fields, level, rows

GOOD, BAD = (ADD, b"a", level(BUY, 1, 5)), (ADD, b"b", fields(ORDER_SIDE=BUY, ORDER_SIZE=7))


def test_the_book_is_ok_again_once_the_level_has_gone(source_of):  # noqa: F811
    with omm.Provider() as provider:
        item = provider.add_service("A", ["MarketByPrice"]).publish("X", rows(GOOD), domain="MarketByPrice")
        with omm.Consumer(source_of(provider), retry_delay=0.01) as consumer:
            books = consumer.books("X", seconds=30)
            next(book for book in books if book.state.ok)
            item.update(rows(BAD))
            assert "cannot be read" in next(books).state.text
            item.update(rows((DELETE, b"b"), (ADD, b"c", level(BUY, 2, 9))))
            book = next(books)
            assert (book.state.ok, book.bids) == (True, ((2, 9), (1, 5)))


def test_it_asks_only_after_an_update_and_less_and_less_often():
    with Rig(retry_delay=1, max_retry_delay=100) as rig:
        item = rig.service.publish("X", rows(GOOD, BAD), domain="MarketByPrice")
        books = rig.consumer.books("X")
        assert not next(books).state.ok
        rig.run(50)
        asked = []
        for second in range(1, 20):
            item.update(rows((ADD, b"a", level(BUY, 1, second))))
            rig.run()
            before = len(rig.sent)
            rig.run(1)
            asked += [second] * (len(rig.sent) - before)
        assert asked == [1, 3, 7, 15]
        item.update(rows((DELETE, b"b")))
        rig.run(20)
        assert next(books).state.ok


@pytest.mark.parametrize("channel", ["local", "rssl"])
@pytest.mark.parametrize("bad", ["", "N" * 300])
def test_a_name_in_the_symbol_list_that_cannot_be_requested_costs_only_that_item(channel, bad):
    with Rig(channel=channel) as rig:
        rig.service.change(item_list="LIST")
        rig.service.publish("LIST", rows(bad, "X"), domain="SymbolList")
        rig.service.publish("X", rows(GOOD), domain="MarketByPrice")
        rig.run()
        assert any(book.item == "X" and book.state.ok for book in rig.consumer.books(seconds=5))
        client = rig.open("LIST", domain="SymbolList", data_streams=omm.Request(domain="MarketByPrice"))
        assert any(each.name == "X" and each.state.ok for each in client.messages)


def test_the_last_book_is_not_lost_if_another_thread_delivers_it_as_the_reader_looks_for_the_end():
    is_done = Reader.done.fget
    with Rig() as rig:
        item = rig.service.publish("X", rows(GOOD), domain="MarketByPrice")
        books = rig.consumer.books("X")
        assert next(books).state.ok
        item.set_state(omm.State("Closed", "Suspect"))
        with mock.patch.object(Reader, "done", property(lambda reader: rig.run() or is_done(reader))):
            assert [book.state.closed for book in books] == [True]
