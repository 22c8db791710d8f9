"""A book with a level that cannot be read asks for a new image, but not without end."""

import omm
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
