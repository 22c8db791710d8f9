"""The Market Price and Market Maker domains (RDM guide, chapters 6 and 9): a quote, or one for each market maker."""

from decimal import Decimal
from typing import Any, NamedTuple

from omm.domains.books import ASK, ASKSIZE, BID, BIDSIZE
from omm.domains.image import Image
from omm.domains.symbol_list import name_of
from omm.model import Domain, FieldList
from omm.primitives import State, StateCode, suspect

_TRDPRC_1, _REF_COUNT = 6, 239
# Each template of a chain record has the ids of its 14 links and of the next record's name.
# They are those of BR_LINK1, LONGLINK1 and LINK_1, so the template for the longest names comes first.
_CHAIN_TEMPLATES = (range(6409, 6423), 6424), (range(800, 814), 815), (range(240, 254), 238)


class Quote(NamedTuple):
    """The best `bid` and `ask`, with `bid_size` and `ask_size`. Each is `None` if it is blank or absent."""

    bid: Decimal | None
    ask: Decimal | None
    bid_size: Decimal | None
    ask_size: Decimal | None


def read_quote(fields: object) -> Quote:
    known = fields if isinstance(fields, FieldList) else FieldList()
    return Quote(*map(known.get, (BID, ASK, BIDSIZE, ASKSIZE)))


class MarketPrice(Image, domain=Domain.MARKET_PRICE):
    """The image of a MarketPrice item. `image[field]` and `field in image` take an acronym or a field id."""

    def __getitem__(self, field: str | int) -> Any:
        return self.fields[field]

    def __contains__(self, field: object) -> bool:
        return field in self.fields

    @property
    def quote(self) -> Quote:
        """The best bid and ask, with their sizes."""
        return read_quote(self.fields)

    @property
    def last(self) -> Decimal | None:
        """The price of the last trade (`TRDPRC_1`), or `None`."""
        price: Decimal | None = self.fields.get(_TRDPRC_1)
        return price


def book_unknown(why: str) -> State:
    """Return the state of an item whose quote is in doubt, but whose trades from now on are true and unbroken."""
    return suspect(why, StateCode.GAP_FILL)


def has_true_trades(state: State) -> bool:
    """Return whether a trade that comes in this state is true, and none was lost since the state was set."""
    return state.ok or (state.code == StateCode.GAP_FILL and not state.closed)


class Chain(NamedTuple):
    """A list of names, which a provider keeps as MarketPrice records that each name the next.

    `names` are the members in order, and `records` are the records that were asked for. The chain is whole if
    `state.ok`. Otherwise the state's text says where it broke.
    """

    names: tuple[str, ...]
    state: State
    records: tuple[str, ...]


class Links(NamedTuple):
    """The members that one record of a chain lists, and the name of the record that follows it."""

    members: list[str]
    following: str | None


def read_links(fields: FieldList) -> Links | None:
    """Return the links of a record by the template that gives the most, or None if it is no record of a chain."""
    count, found = fields.get(_REF_COUNT), []
    for link_ids, next_id in _CHAIN_TEMPLATES:
        if link_ids[0] in fields or next_id in fields:
            in_use = link_ids[: max(count, 0)] if isinstance(count, int) else link_ids
            members = [name for fid in in_use if (name := _link_name(fields.get(fid)))]
            found.append(Links(members, _link_name(fields.get(next_id))))
    return max(found, key=lambda links: (len(links.members), links.following is not None), default=None)


def _link_name(value: object) -> str | None:
    text = value.decode("latin-1") if isinstance(value, bytes) else value
    return (text.strip(" \0") or None) if isinstance(text, str) else None


class MarketMaker(Image, domain=Domain.MARKET_MAKER):
    """The image of a MarketMaker item."""

    @property
    def quotes(self) -> dict[str, Quote]:
        """Each market maker's quote, by the market maker's id."""
        return {name_of(key): read_quote(fields) for key, fields in self.entries.items()}
