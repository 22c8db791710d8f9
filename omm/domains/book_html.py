"""A book as a table, for notebooks."""

from html import escape
from itertools import zip_longest
from typing import TYPE_CHECKING

from omm.model.state import word

if TYPE_CHECKING:
    from omm.domains.market_by_price import Book

_ROWS = 25
_HEAD = "<tr><th>Size</th><th>Bid</th><th>Ask</th><th>Size</th></tr>"


def book_html(book: "Book") -> str:
    """The class names keep a notebook from reading dollar signs as mathematics."""
    rows, state = [], book.state
    for bid, ask in zip_longest(book.bids[:_ROWS], book.asks[:_ROWS], fillvalue=(None, None)):
        cells = ("" if each is None else f"{each:f}" for each in (bid[1], bid[0], ask[0], ask[1]))
        rows.append(f"<tr><td>{'</td><td>'.join(cells)}</td></tr>")
    if (more := max(len(book.bids), len(book.asks)) - _ROWS) > 0:
        rows.append(f'<tr><td colspan="4">and {more} more</td></tr>')
    title = f"{book.item}: {word(state)}" + (f" ({state.text})" if state.text and not state.ok else "")
    style = "" if state.ok else ";background:#ffd54a;color:#000"
    caption = f'<caption style="caption-side:top;font-weight:bold{style}">{escape(title)}</caption>'
    body = f"<thead>{_HEAD}</thead><tbody>{''.join(rows)}</tbody>"
    return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{body}</table>'
