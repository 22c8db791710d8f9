import contextlib
import logging
import math
import threading
import time
import webbrowser
from collections import deque

import click
from rich.console import Console, RenderableType
from rich.live import Live

from omm.cli.ladder import ladders
from omm.cli.options import Seconds
from omm.cli.running import on_signal
from omm.consumer import Consumer, Event
from omm.domains import BookBuilder
from omm.model import Domain, Request
from omm.primitives import word
from omm.server import Server

_SHOWN = {"smallx": ("/SM75H27", "/SM75H27-/SM75M27"), "trfx": ("EUR=", "JPY=")}
_DEPTH = 5
_LATEST_GAP_SECONDS = 15


@click.command("demo")
@click.option("--seconds", type=Seconds(min=2, max=1e9), metavar="S",
              help="How long to run: 6 seconds, or with --web until Ctrl-C.")  # fmt: skip
@click.option("--web", is_flag=True, help="Show them in a browser.")
def command(seconds: float | None, web: bool) -> None:
    """Show both simulated venues' books, with a gap on the way and the recovery from it."""
    # The display shows the gap, so its warning would only get in the way.
    logging.disable(logging.WARNING)
    try:
        _in_browser(seconds) if web else _in_terminal(seconds or 6)
    finally:
        logging.disable(logging.NOTSET)


def _in_browser(seconds: float | None) -> None:
    gap = min(_LATEST_GAP_SECONDS, (seconds or math.inf) / 3)
    with Server(*[f"sim:{venue}" for venue in _SHOWN], ws=0, gap=gap) as server, on_signal(server.stop):
        address = f"http://{server.ws_address}/"
        click.echo(f"The simulators are at {address}, with a gap after {gap:.2g} seconds. Ctrl-C ends them.")
        # A browser in the terminal would not return until it is closed.
        page = f"{address}#service=SMALLX&item=/SM75H27"
        threading.Thread(target=webbrowser.open, args=(page,), daemon=True).start()
        server.wait(seconds)


def _in_terminal(seconds: float) -> None:
    console, start = Console(), time.monotonic()
    builders: list[BookBuilder] = []
    news: deque[str] = deque(maxlen=4 if console.is_terminal else None)

    def on_event(event: Event) -> None:
        builder: BookBuilder = event.closure
        was_ok, book = builder.book.state.ok, builder.apply(event.message)
        if book is not None and book.state.ok != was_ok:
            elapsed = time.monotonic() - start
            news.append(f"{elapsed:4.1f}s  {book.item:<18} {word(book.state):<8}{book.state.text}")

    def picture() -> RenderableType:
        return ladders([builder.book for builder in builders], _DEPTH, "\n".join(news.copy()))

    console.print("Simulated Small Exchange and FX Matching, with a gap on the way.\n")
    with contextlib.ExitStack() as stack:
        consumers = []
        for venue, items in _SHOWN.items():
            consumers.append(stack.enter_context(Consumer(f"sim:{venue}", gap=seconds / 3)))
            for item in items:
                builders.append(BookBuilder(item, depth=_DEPTH))
                request = Request(item, domain=Domain.MARKET_BY_PRICE)
                consumers[-1].register_client(request, on_event, builders[-1])
        with Live(get_renderable=picture, console=console, refresh_per_second=10):
            end = time.monotonic() + seconds
            while time.monotonic() < end:
                for consumer in consumers:
                    consumer.dispatch(0.005)
    if not console.is_terminal:
        console.print()
