"""The Market By Price domain (RDM guide, chapter 8): a map of price levels, and the sorted book that it gives."""

from typing import Any, SupportsIndex

from omm.domains._kernels import Levels, with_shortcut
from omm.domains.books import BLANK, PR_RNK_RUL, Book, PriceRanking, has_rule, price_ranking, read_entry
from omm.domains.image import WAITING, Image, ImageProgress
from omm.errors import UsageError
from omm.model import Domain, Map, MapAction, Message, Refresh, Status
from omm.primitives import State, StateCode, suspect

_USUAL_RANKING = PriceRanking(True, False, None)
UNREADABLE = suspect("A level cannot be read: it needs a side, a price and a size", StateCode.ERROR)


class BookBuilder:
    """Keeps one item's book from the messages of its MarketByPrice stream.

    `book` is the latest `Book`, and starts empty and Suspect. With `depth`, it has only the best levels of each
    side. A level with a blank price or size is left out. A level that is added with no field for its side, price or
    size, as under too narrow a view, makes the book Suspect until a refresh comes without such a level.
    """

    def __init__(self, item: str = "", *, depth: int | None = None) -> None:
        if depth is not None and depth < 1:
            raise UsageError(f"depth must be 1 or more, not {depth}")
        self.book = Book(item, WAITING)
        self._depth = depth
        self._progress = ImageProgress()
        self._levels, self._ranking = Levels(depth), _USUAL_RANKING

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        """The protocols before 2 would refuse a subclass that has slots."""
        return super().__reduce_ex__(2)

    def __getstate__(self) -> object:
        """The levels are saved as plain values, so that a pickle loads with the kernel and without it."""
        state: Any = super().__getstate__()
        members, slots = state if isinstance(state, tuple) else (state, {})
        keys = self._levels.keys()
        return members | slots | {"_levels": [(key, self._levels.get(key)) for key in keys]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            object.__setattr__(self, name, value)
        self._levels = Levels(self._depth)
        self._levels.rank(self._ranking.bids_descend, self._ranking.asks_descend)
        for key, entry in state["_levels"]:
            self._levels.put(key, entry)

    @with_shortcut
    def apply(self, message: Message) -> Book | None:
        """Take in a message. Return the new `Book`, or `None` if there is no whole change of book or state."""
        progress, before, self._levels.book = self._progress, self.book, None
        item, state, bids, asks, service = before
        clears, applies = progress.follow(message)
        if clears:
            self._levels, self._ranking = Levels(self._depth), _USUAL_RANKING
        if applies:
            try:
                self._take(
                    message.payload, message.complete if isinstance(message, Refresh) else progress.is_whole
                )
            except ValueError:
                progress.fail(UNREADABLE)
        if isinstance(message, Refresh):
            progress.finish(message)
            item, service = item or message.name or "", message.service
        elif clears and isinstance(message, Status):
            state, bids, asks = WAITING, (), ()

        if is_whole := progress.is_whole:
            doubt = self._ranking.doubt
            state = doubt if doubt is not None and progress.state.ok else progress.state
            bids, asks = self._levels.best_first()
        elif not progress.state.ok:
            # Half a refresh is never shown. A doubt is shown at once, over the last whole book.
            state = progress.state
        self.book = book = tuple.__new__(Book, (item, state, bids, asks, service))
        self._levels.book = book if is_whole else None
        return None if (bids, asks, state) == (before.bids, before.asks, before.state) else book

    def _take(self, payload: object, is_whole: bool) -> None:
        """Take in a payload, or raise `ValueError`. `is_whole` says that no part of a refresh is yet to come."""
        if not isinstance(payload, Map):
            if isinstance(payload, (dict, list)):
                raise ValueError("a payload is a container")
            return
        levels = self._levels
        if has_rule(payload.summary, PR_RNK_RUL):
            self._ranking = price_ranking(payload.summary)
            levels.rank(self._ranking.bids_descend, self._ranking.asks_descend)
        # An update of a level that a whole book lacks must give all of that level.
        # During a refresh, the level may still come in a later part.
        unknown = None if is_whole else BLANK
        for entry in () if levels.take(payload.entries) else payload:
            if entry.action == MapAction.DELETE:
                levels.put(entry.key, None)
            else:
                before = None if entry.action == MapAction.ADD else levels.get(entry.key) or unknown
                levels.put(entry.key, read_entry(entry.value, before))


class MarketByPrice(Image, domain=Domain.MARKET_BY_PRICE):
    """The image of a MarketByPrice item."""

    def __init__(self, name: str = "") -> None:
        super().__init__(name)
        self._builder = BookBuilder(name)

    def apply(self, message: Message) -> bool:
        """Take in a message. Return whether it completes a change of the image or of its state."""
        self._builder.apply(message)
        return super().apply(message)

    @property
    def state(self) -> State:
        """The item's state, which is also Suspect while the summary's ranking rule cannot be applied."""
        state = super().state
        return (price_ranking(self.fields).doubt or state) if state.ok else state

    @property
    def book(self) -> Book:
        """The latest whole `Book`, with its own state."""
        return self._builder.book
