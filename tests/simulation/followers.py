"""One handle's own copy of an item, held against the truth after every message."""

import omm
from tests.simulation.truth import Finding, Kind


class Follower:
    domain = view = None

    def __init__(self, item, truth, counts):
        self.item, self.truth, self.counts = item, truth, counts
        self.handle = None
        self.ok = self.paused = False
        self.aging = False  # from a pause until the refresh that answers its resume
        self.older_events = (
            0  # The consumer's queue still has this many from before the resume, which cannot answer it.
        )
        self.failure = None  # the latest thing that was done to this handle, for a finding to name
        self.position = 0  # in the item's history, which a copy never goes back in

    def apply(self, message):
        if isinstance(message, omm.Refresh) and message.complete and not (self.paused or self.older_events):
            self.aging = False

    def find(self, history, matches, copy):
        for at in range(self.position, len(history)):
            if matches(history[at]):
                self.position = at
                return
        raise self.untrue(f"is Ok with what its source never had, or had earlier: {copy!s:.300}")

    def untrue(self, text):
        if failure := self.failure or self.truth.failure:
            return Finding(Kind.FAILURE, f"after {failure}, {self.item} {text}")
        return Finding(Kind.GUESS, f"{self.item} {text}")

    def check_age(self, time):
        """An Ok copy must be one that the source has had since this time."""
        if self.ok and not self.aging and not any(map(self.shows, self.truth.books_since(self.item, time))):
            raise self.untrue("is still Ok, though its source has long since moved on")

    def check_end(self):
        """Nothing more will come."""


class BookFollower(Follower):
    domain = omm.Domain.MARKET_BY_PRICE

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.builder, self.levels = omm.BookBuilder(), None

    @property
    def state(self):
        return self.builder.book.state

    def apply(self, message):
        super().apply(message)
        if (book := self.builder.apply(message)) is None:
            return
        self.ok, unit = book.state.ok, self.truth.unit
        self.counts["Ok books" if self.ok else "Suspect books"] += 1
        if self.ok:
            sides = book.bids, book.asks
            self.levels = tuple([(int(price * unit), int(size)) for price, size in side] for side in sides)
            self.find(self.truth.books[self.item], self.shows, self.levels)

    def shows(self, book):
        return book == self.levels

    @property
    def current(self):
        return self.ok and self.shows(self.truth.books[self.item][-1])


class QuoteFollower(Follower):
    """The best prices of a venue's book, and its trades."""

    domain = omm.Domain.MARKET_PRICE

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.fields, self.state = {}, None
        # Trades can look alike, so these are all the places in the true trades where the next one may be.
        self.places, self.may_skip = {0}, True

    def apply(self, message):
        self.may_skip |= self.aging
        super().apply(message)
        if getattr(message, "clear_cache", False):
            self.fields = {}
        if getattr(message, "state", None):
            self.state, self.ok = message.state, message.state.ok
            self.may_skip |= not self.ok
        news = message.fields.to_dict()
        self.fields |= news
        if isinstance(message, omm.Update) and message.update_type == omm.UpdateType.TRADE:
            self.check_trade(news)
        if self.ok:
            self.check_fields()

    def check_trade(self, fields):
        trade = next((fields[name] for name in ("TRDPRC_1", "IRGPRC") if name in fields), None)
        if trade is None:
            return
        trades, trade = self.truth.trades[self.item], (trade * self.truth.unit, fields.get("TRDVOL_1"))
        places = range(min(self.places), len(trades)) if self.may_skip else self.places
        self.places = {at + 1 for at in places if trades[at : at + 1] == [trade]}
        if not self.places:
            raise Finding(Kind.LOSS, f"{self.item} has a trade out of turn, with no Suspect state: {trade}")
        # GapFill says that the book is not known, but that the trades are unbroken.
        self.may_skip = self.aging or not (self.ok or self.state.code == omm.StateCode.GAP_FILL)
        self.counts["trades"] += 1

    def check_fields(self):
        self.find(self.truth.books[self.item], self.shows, self.best)

    @property
    def best(self):
        prices = self.fields.get("BID"), self.fields.get("ASK")
        return [None if price is None else price * self.truth.unit for price in prices]

    def shows(self, book):
        return [side[0][0] if side else None for side in book] == self.best

    @property
    def has_every_trade(self):
        return self.may_skip or self.aging or len(self.truth.trades[self.item]) in self.places

    @property
    def current(self):
        return self.ok and self.has_every_trade and self.shows(self.truth.books[self.item][-1])

    def check_end(self):
        if not self.has_every_trade:
            raise Finding(Kind.LOSS, f"{self.item} lacks its last trades, with no Suspect state")


class RecordFollower(QuoteFollower):
    """Every field of a provider's item, by name. No two fields of the truth ever have the same number."""

    def check_fields(self):
        history = self.truth.fields[self.item]
        self.counts["named fields"] += len(self.named)
        for name, value in self.named.items():
            if not any(state.get(name) == value for state in history):
                raise Finding(Kind.DICTIONARY, f"{self.item} is Ok with {name} {value}, which it never had")
        if len(self.fields) < len(self.view or history[-1]):
            raise Finding(Kind.LOSS, f"{self.item} is Ok with only the fields {list(self.fields)}")
        self.find(history, self.shows, self.fields)

    @property
    def named(self):
        """With no dictionary a field may stay under its id, and with no table an enum stays a number."""
        return {
            name: value
            for name, value in self.fields.items()
            if isinstance(name, str) and not (name == "DESK" and isinstance(value, int))
        }

    def shows(self, state):
        return self.named.items() <= state.items()

    @property
    def current(self):
        state = self.truth.fields[self.item][-1]
        whole = self.named.keys() >= set(self.view or state)
        return self.ok and self.has_every_trade and whole and self.shows(state)
