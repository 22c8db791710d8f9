"""The book kernel against its reference."""

import random
from decimal import Decimal
from importlib import import_module
from pathlib import Path

import pytest

from omm.model import MapAction, MapEntry
from omm.native import why_plain
from omm_sbe.market import ABSENT, Order, PriceLevel, scale
from omm_sbe.market._kernels import book, orders

if reason := why_plain(Path(book.__file__).parent):
    pytest.skip(reason, allow_module_level=True)
native = import_module("omm_sbe.market._kernels.book_native")
EDGES = 2**62, 2**63 - 1, -(2**63), 2**63, -(2**70)


class Item:
    has_image, state = True, None

    def __init__(self):
        self.streams, self.sent = {1: None}, []

    def update(self, payload, update_type):
        changes = getattr(getattr(payload, "entries", None), "changes", None)
        self.sent.append(repr((payload, changes, update_type)))

    def offer(self, changes, time):
        self.sent.append(repr(([*map(tuple, changes)], time)))  # A taker reads each change by position.
        return len(changes) == 1


def make_book(base):
    class Book(base):
        def refresh_book(self, _state):
            self.bids.take_changes()
            self.asks.take_changes()
            self.published_scale = self.scale
            self.by_price.sent.append(repr(self.all_levels()))

    made = Book(Item())
    made.top = Item()
    made.show_top(made.top, True)
    return made


def outcome(action, *arguments):
    try:
        return repr(action(*arguments))
    except Exception as error:
        return type(error)


def shown(each):
    sides = [(list(side), len(side), side.quantities()) for side in (each.bids, each.asks)]
    return repr((sides, each.summary, each.published_top)), each.by_price.sent, each.top.sent


@pytest.mark.parametrize("seed", range(20))
def test_both_keep_and_publish_the_same_levels(seed):
    chance, books = random.Random(seed), [make_book(book.Publisher), make_book(native.Publisher)]

    def number(*odd):
        return (
            chance.choice((*EDGES, *odd))
            if seed % 2 and chance.random() < 0.1
            else chance.randint(-2, 6) * 50
        )

    def level():
        return number(), number(Decimal("1.50")), chance.choice((None, 1, 2, number()))

    for _ in range(300):
        method, *arguments = chance.choice(
            [
                ("put", *level()),
                ("put", number(1.0, 0.5), number(2.5, 0.1 + 0.2), number(2.0, 0.5)),
                ("add_orders", number(), number(), chance.choice((-1, 1))),
                ("remove", number(50.0, 0.5)),
                ("get", number(None, 50.0)),
                ("replace", {number(): level()[1:] for _ in range(3)}),
                ("set_levels", [PriceLevel(*level()) for _ in range(4)]),
                (chance.choice(("best", "worst", "undo", "take_changes")),),
            ]
        )
        side = chance.choice(("bids", "asks"))
        assert len({outcome(getattr(getattr(each, side), method), *arguments) for each in books}) == 1
        time = chance.choice((None, 5.0, 2**63, chance.randrange(-(10**14), 10**14), chance.randrange(2**63)))
        time = chance.choice((time, chance.randrange(1000)))  # Only changes within one day are offered.
        on, summary = scale(chance.randint(-4, 1), chance.randint(0, 3)), chance.choice((None, {}, {1: 2}))
        step, streams = chance.random(), {1: None} if chance.random() < 0.9 else {}
        for each in books:
            each.time, each.by_price.streams = time, streams
            each.scale = on if step < 0.03 else each.scale
            each.bids.descends ^= step > 0.98
            if step < 0.4:
                each.publish(summary)
        assert shown(books[0]) == shown(books[1])


def entries(changes, on):
    return [MapEntry(MapAction.DELETE, repr((changes, on)).encode())]


@pytest.mark.parametrize("seed", range(20))
def test_both_keep_and_publish_the_same_orders(seed):
    chance, ids = random.Random(seed), set()
    books, items = [make_book(book.Publisher), make_book(native.Publisher)], [Item(), Item()]
    both = [
        kind(*parts, entries, 7)
        for kind, *parts in zip((orders.Orders, native.Orders), books, items, strict=True)
    ]

    def order():
        order_id = chance.randrange(-5, 8 * seed) << seed * 2
        action = chance.choice((b"U", b"D")) if order_id in ids else b"N"
        (ids.discard if action == b"D" else ids.add)(order_id)
        side, price, size = (
            chance.choice((b"B", b"S")),
            chance.randrange(6),
            chance.choice((0, 1, 5, 2**63 - 1)),
        )
        made = Order(action, order_id, side, price, size, chance.choice((ABSENT, 3, 4)), 1, ABSENT, 9)
        faults = {"action": b"N"}, {"action": b"\0"}, {"side": b"X"}, {"price": ABSENT}, {"size": -1}
        return made._replace(**chance.choice(faults)) if chance.random() < 0.01 else made

    for _ in range(200):
        message, step = [order() for _ in range(chance.randrange(5))], chance.random()
        (fault,) = {each.apply(message) for each in both}
        for each, levels, item in zip(both, books, items, strict=True):
            levels.time, item.streams = None if step < 0.1 else 10**18, {} if 0.2 < step < 0.3 else {1: None}
            if step > 0.99:
                each.clear()
            if step > 0.95:
                each.forget_changes()
            elif step < 0.6:
                each.publish({1: 2} if step > 0.5 else None)
                levels.publish()
        if fault or step > 0.99:
            ids = {order_id for _, order_id, _ in both[0].shown()}
        assert both[0].shown() == both[1].shown()
        assert items[0].sent == items[1].sent
        assert shown(books[0]) == shown(books[1])
