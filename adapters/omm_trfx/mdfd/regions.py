"""Keeps one book from the same item on several regional connections (Matching guide, 3.2.6)."""

import datetime
from collections.abc import Iterable

import attrs

import omm
from omm_trfx.mdfd.book import BookImage, MatchingBook

_A_SATURDAY = datetime.date(1970, 1, 3)
_NEVER = datetime.datetime.min.replace(tzinfo=datetime.UTC)


class NewestBook:
    """`book` is the newest Ok book of any region, and `region` names that region. Use it from one thread at a time.

    The book never goes back in time. If no region is Ok and as new as the last book, that book stays, as Suspect.
    """

    def __init__(self, item: str, regions: Iterable[str]) -> None:
        names = [] if isinstance(regions, str) or not isinstance(regions, Iterable) else list(regions)
        if not isinstance(item, str) or not names or not all(isinstance(name, str) for name in names):
            raise omm.UsageError("give an item's name and a list of names for its regions")
        self._images = {name: BookImage(item) for name in names}
        self._books = {name: image.book for name, image in self._images.items()}
        self.book: MatchingBook = self._books[names[0]]
        self.region: str | None = None

    def apply(self, region: str, message: omm.Message) -> MatchingBook | None:
        """Take in a message from a region. Return the new book, or None if it brought nothing newer."""
        if region not in self._images:
            raise omm.UsageError(f"there is no region {region!r}; the regions are {', '.join(self._images)}")
        self._images[region].apply(message)
        self._books[region] = self._images[region].book
        last = self.book
        usable = {name: book for name, book in self._books.items() if self._why_unusable(book) is None}
        if not usable:
            self.book, self.region = attrs.evolve(last, state=self._suspect_state()), None
            return None if self.book == last else self.book
        best = max(usable, key=lambda name: (_recency(usable[name]), name == self.region))
        if last.state.ok and _same(usable[best], last):
            self.region = self.region if self.region in usable else best
            return None
        self.book, self.region = usable[best], best
        return self.book

    def _why_unusable(self, book: MatchingBook) -> str | None:
        last = self.book
        if not book.state.ok:
            return book.state.text or str(book.state)
        if book.seq_no is None:
            return "Its book has no SEQ_NO"
        # Screened books can differ at one number, and then the later is the newer (3.2.6.1).
        if _recency(book) < _recency(last) and not _same(book, last):
            return f"Its book, at SEQ_NO {book.seq_no}, is older than the last one shown"
        return None

    def _suspect_state(self) -> omm.State:
        text = "; ".join(f"{name}: {self._why_unusable(book)}" for name, book in self._books.items())
        states = [book.state for book in self._books.values()]
        if all(state.closed for state in states):
            return attrs.evolve(states[0], data=omm.DataState.SUSPECT, text=text)
        return omm.State("Open", "Suspect", text=text)


def week_of(day: datetime.date) -> datetime.date:
    """Return the Saturday that begins the day's trading week. In UTC, nothing trades on a Saturday."""
    return day - datetime.timedelta(min((day - _A_SATURDAY).days % 7, day.toordinal() - 1))


def _number(book: MatchingBook) -> tuple[datetime.date, int]:
    """Return a book's place in the sequence. Numbers start again each week, so the week comes first."""
    return week_of((book.time or _NEVER).date()), -1 if book.seq_no is None else book.seq_no


def _recency(book: MatchingBook) -> tuple[object, ...]:
    """Return a key by which a newer book sorts later."""
    return _number(book), book.time or _NEVER, (book.last_trade and book.last_trade.time) or _NEVER


def _same(one: MatchingBook, other: MatchingBook) -> bool:
    """Return whether two books differ at most in their state and in when their regions calculated them."""
    return _number(one) == _number(other) and attrs.evolve(one, state=other.state, time=other.time) == other
