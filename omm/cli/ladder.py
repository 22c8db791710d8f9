"""Draws books as tables for a terminal."""

from itertools import zip_longest

from rich import box
from rich.columns import Columns
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from omm.domains import Book
from omm.model import printable
from omm.primitives import word


def ladder(book: Book, rows: int = 0) -> Table:
    """Draw every level, or exactly `rows` rows so that a live display holds still."""
    state = book.state
    badge = word(state), "green" if state.ok else "bold red"
    title = Text.assemble((printable(book.item), "bold"), " ", badge)
    caption = None if state.ok else Text(printable(state.text), "red")
    table = Table(title=title, caption=caption, box=box.SIMPLE_HEAD, pad_edge=False, min_width=36)
    for heading, colour in ("Size", "cyan"), ("Bid", "cyan"), ("Ask", "magenta"), ("Size", "magenta"):
        table.add_column(heading, justify="right", style=colour if state.ok else "dim")
    for bid, ask, _ in zip_longest(book.bids[: rows or None], book.asks[: rows or None], range(rows)):
        left = (f"{bid.size:f}", f"{bid.price:f}") if bid else ("", "")
        right = (f"{ask.price:f}", f"{ask.size:f}") if ask else ("", "")
        table.add_row(*left, *right)
    return table


def ladders(books: list[Book], rows: int = 0, footer: str = "") -> RenderableType:
    tables = Columns([ladder(book, rows) for book in books], padding=(0, 2))
    return Group(tables, Text(footer)) if footer else tables
