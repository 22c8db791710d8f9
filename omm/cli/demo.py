"""`omm demo`."""

import contextlib
import logging
import time
from collections import deque
from typing import Any

import click

from omm.cli.common import Seconds, state_word
from omm.consumer.blocking import Consumer
from omm.consumer.events import Event
from omm.domains.market_by_price import BookBuilder
from omm.model.messages import Domain, Request

_SHOWN = {"smallx": ("/SM75H27", "/SM75H27-/SM75M27"), "trfx": ("EUR=", "JPY=")}
_DEPTH = 5


@click.command()
@click.option(
    "--seconds",
    type=Seconds(min=2, max=1e9),
    default=6,
    show_default=True,
    metavar="S",
    help="How long to run.",
)
def demo(seconds: float) -> None:
    """Show both simulated venues' books, with a gap on the way and the recovery from it."""
    from rich.console import Console
    from rich.live import Live

    from omm.cli.ladder import ladders

    console, start = Console(), time.monotonic()
    builders: list[BookBuilder] = []
    news: deque[str] = deque(maxlen=None if not console.is_terminal else 4)

    def on_event(event: Event) -> None:
        builder: BookBuilder = event.closure
        was_ok, book = builder.book.state.ok, builder.apply(event.message)
        if book is not None and book.state.ok != was_ok:
            news.append(
                f"{time.monotonic() - start:4.1f}s  {book.item:<18} {state_word(book.state):<8}{book.state.text}"
            )

    def picture() -> Any:
        return ladders([builder.book for builder in builders], _DEPTH, "\n".join(news.copy()))

    console.print("Simulated Small Exchange and FX Matching, with a gap on the way.\n")
    with contextlib.ExitStack() as stack:
        stack.callback(logging.disable, logging.NOTSET)
        logging.disable(logging.WARNING)  # The gap is on show already.
        consumers = []
        for venue, items in _SHOWN.items():
            consumers.append(stack.enter_context(Consumer(f"sim:{venue}", gap=seconds / 3)))
            for item in items:
                builders.append(BookBuilder(item, depth=_DEPTH))
                consumers[-1].register_client(
                    Request(item, domain=Domain.MARKET_BY_PRICE), on_event, builders[-1]
                )
        with Live(get_renderable=picture, console=console, refresh_per_second=10):
            end = time.monotonic() + seconds
            while time.monotonic() < end:
                for consumer in consumers:
                    consumer.dispatch(0.005)
    if not console.is_terminal:
        console.print()
