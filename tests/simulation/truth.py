"""What really happened at the source, and the kinds of fault that a program can find against it."""

import enum
from collections import defaultdict
from decimal import Decimal


class Kind(enum.StrEnum):
    DICTIONARY = "a field read by the wrong dictionary"
    GUESS = "a guess marked Ok"
    LOSS = "a trade or a field lost in silence"
    FAILURE = "stale data left Ok by a failure"
    STUCK = "an item that did not come back"


class Finding(AssertionError):
    def __init__(self, kind, text):
        super().__init__(f"{kind}: {text}")
        self.kind = kind


class Truth:
    """Each item's books, fields and trades, in the order in which the source had them."""

    def __init__(self, clock=lambda: 0, exponent=0):
        self.books, self.fields, self.trades = defaultdict(list), defaultdict(list), defaultdict(list)
        self.times = defaultdict(list)  # when each book came to be
        self.unit = Decimal(10**exponent)  # Prices are kept as whole multiples of its inverse.
        self.failure = None  # something outside the program that has failed, such as a checksum
        self._clock = clock

    def on_book(self, item, bids, asks):
        self.books[item].append((list(bids), list(asks)))
        self.times[item].append(self._clock())

    def on_trade(self, item, price, size):
        self.trades[item].append((price, size))

    def books_since(self, item, time):
        """The books that the item has had from this time on."""
        times = self.times[item]
        first = next((at for at in reversed(range(len(times))) if times[at] <= time), 0)
        return self.books[item][first:]
