"""The trades, busts and corrections that come while an instrument is not Ok. No snapshot repeats them."""

from collections.abc import Iterable

from omm.domains.trades import book_unknown
from omm.model.messages import UpdateType
from omm.model.state import StateCode, suspect
from omm_sbe.market import Listing, Scale, Values
from omm_smallx import fields
from omm_smallx.decoder import read_lazy
from omm_smallx.protocol import BUST, CORRECTION, SUMMARY, TRADES, Message

MAX_HELD = 100_000  # messages of one instrument


class HeldTrades:
    """They wait only until it is known which symbol their instrument id has."""

    __slots__ = ("_doubtful", "events")

    def __init__(self) -> None:
        self.events: list[Message | str] = []  # A text stands for a loss.
        self._doubtful = 0  # how many of the first may be of an instrument that had the id before

    def add(self, messages: Iterable[Message]) -> None:
        if len(self.events) >= MAX_HELD:
            self.drop()
        self.events += [message for message in messages if TRADES <= message[0] <= BUST]

    def note_loss(self, why: str) -> None:
        if self.events and not isinstance(self.events[-1], str):
            self.events.append(why)

    def doubt(self) -> None:
        self._doubtful = len(self.events)

    def drop(self) -> None:
        if self.events:
            self.events, self._doubtful = ["Too many trades came before the snapshot, and were dropped"], 0

    def publish(self, listing: Listing, why: str) -> None:
        """Send them, and leave MarketPrice Suspect, since its image has none of their transactions."""
        events, doubtful, item = self.events, self._doubtful, listing.level_one
        self.events, self._doubtful = [], 0
        for at, event in enumerate(events):
            if isinstance(event, str):
                state = suspect(event, StateCode.GAP_DETECTED)
            elif at < doubtful:
                state = suspect("The id may be another instrument's")
            else:
                state = book_unknown(why)
            item.set_state(state) if item.has_image else item.refresh(state)
            if not isinstance(event, str) and item.streams:
                for changes, update_type in price_updates(event, listing.scale):
                    listing.send_prices(changes, update_type)


def price_updates(message: Message, prices: Scale) -> list[tuple[Values, int]]:
    """What a message changes in MarketPrice, as the fields and the type of each update."""
    template, _, entries, record = message
    if template in (TRADES, SUMMARY):
        record, entries = read_lazy(message)
    if template == TRADES and entries:
        return [(each, UpdateType.TRADE) for each in fields.trades(record, entries, prices)]
    if template in (TRADES, CORRECTION, BUST):
        return [(each, UpdateType.CORRECTION) for each in fields.corrections(record, entries, prices)]
    if template == SUMMARY:
        return [(fields.summary(record, prices), UpdateType.UNSPECIFIED)]
    return []
