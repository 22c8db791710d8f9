"""The values that a program gets from a book."""

from decimal import Decimal
from html import escape
from itertools import zip_longest
from typing import NamedTuple

from omm.model import FieldList, State, word

_HTML_ROWS = 25


class Level(NamedTuple):
    """One price level: a named tuple of two `Decimal`s, `price` and `size`. It prints as `7 @ 1.0982`."""

    price: Decimal
    size: Decimal

    def __str__(self) -> str:
        return f"{self.size:f} @ {self.price:f}"


class Order(NamedTuple):
    """One order of a book: its `id`, which is its key in the map, its `price` and `size`, and all its `fields`."""

    id: str
    price: Decimal
    size: Decimal
    fields: FieldList


class Book(NamedTuple):
    """An item's whole book at one moment. It is true if `state.ok`, and it never changes.

    `item` is the item's name. `bids` and `asks` are tuples of `Level`, best first by the summary's ranking rule.
    `service` is `None` until the first refresh. A closed book is empty. A notebook shows a book as a table.
    """

    item: str
    state: State
    bids: tuple[Level, ...] = ()
    asks: tuple[Level, ...] = ()
    service: str | None = None

    @property
    def best_bid(self) -> Level | None:
        """The first of `bids`, or `None` if that side is empty."""
        return self.bids[0] if self.bids else None

    @property
    def best_ask(self) -> Level | None:
        """The first of `asks`, or `None` if that side is empty."""
        return self.asks[0] if self.asks else None

    def _repr_html_(self) -> str:
        rows, state = [], self.state
        for bid, ask in zip_longest(self.bids[:_HTML_ROWS], self.asks[:_HTML_ROWS], fillvalue=(None, None)):
            cells = ("" if each is None else f"{each:f}" for each in (bid[1], bid[0], ask[0], ask[1]))
            rows.append(f"<tr><td>{'</td><td>'.join(cells)}</td></tr>")
        if (more := max(len(self.bids), len(self.asks)) - _HTML_ROWS) > 0:
            rows.append(f'<tr><td colspan="4">and {more} more</td></tr>')
        title = f"{self.item}: {word(state)}" + (f" ({state.text})" if state.text and not state.ok else "")
        style = "" if state.ok else ";background:#ffd54a;color:#000"
        caption = f'<caption style="caption-side:top;font-weight:bold{style}">{escape(title)}</caption>'
        head = "<thead><tr><th>Size</th><th>Bid</th><th>Ask</th><th>Size</th></tr></thead>"
        # The class names keep a notebook from reading dollar signs as mathematics.
        return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{head}<tbody>{"".join(rows)}</tbody></table>'
