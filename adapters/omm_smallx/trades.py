"""The trades, busts and corrections that come while an instrument is not live. No snapshot repeats them."""

from collections.abc import Iterable

from omm.domains.market_price import book_unknown
from omm.primitives import State, StateCode, suspect
from omm_sbe.market import Listing
from omm_smallx import fields
from omm_smallx.protocol import Message

MAX_HELD = 100_000  # The limit counts the messages of one instrument.
_DROPPED = suspect("Too many trades came before the snapshot, and were dropped", StateCode.GAP_DETECTED)
_UNPROVED_ID = suspect("The id may be another instrument's")


class HeldTrades:
    """The trades wait only until it is known which symbol their instrument id has."""

    def __init__(self) -> None:
        self._events: list[Message | State] = []  # A state marks a place where trades may be missing.
        self._doubtful = 0  # This many of the first events may be of an instrument that had the id before.

    def __bool__(self) -> bool:
        return bool(self._events)

    def add(self, messages: Iterable[Message]) -> None:
        if len(self._events) >= MAX_HELD:
            self.drop()
        self._events += [message for message in messages if message.is_trade]

    def note_loss(self, why: str) -> None:
        if self._events and isinstance(self._events[-1], Message):
            self._events.append(suspect(why, StateCode.GAP_DETECTED))

    def doubt(self) -> None:
        """Take note that the trades so far may be another instrument's."""
        self._doubtful = len(self._events)

    def drop(self) -> None:
        if self._events:
            self._events, self._doubtful = [_DROPPED], 0

    def publish(self, listing: Listing, why: str) -> None:
        """Send the trades, and leave MarketPrice Suspect, since its image has none of their transactions."""
        events, doubtful = self._events, self._doubtful
        self._events, self._doubtful = [], 0
        for at, event in enumerate(events):
            if not isinstance(event, Message):
                listing.set_price_state(event)
                continue
            listing.set_price_state(_UNPROVED_ID if at < doubtful else book_unknown(why))
            for update in fields.price_updates(event, listing.scale):
                listing.send_prices(*update)
