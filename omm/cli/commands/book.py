import contextlib
import json
import sys
from decimal import Decimal

import click

from omm.cli.options import items_argument, seconds_option, service_option
from omm.cli.printing import note
from omm.cli.running import progress_bar, raise_if_incomplete
from omm.consumer import Consumer
from omm.domains import Book, BookBuilder
from omm.primitives import word


@click.command("book")
@click.argument("source")
@items_argument
@click.option("--json", "as_json", is_flag=True, help="One book a line.")
@click.option("--each", is_flag=True, help="Print every change of book or state, not only the last book.")
@click.option("--depth", type=click.IntRange(min=1), metavar="N", help="Only the best N levels.")
@seconds_option
@service_option
def command(
    source: str,
    items: tuple[str, ...],
    as_json: bool,
    each: bool,
    depth: int | None,
    seconds: float | None,
    service: str | None,
) -> None:
    """Show the books of ITEMS, or of every item in the symbol list.

    A live source runs until --seconds or Ctrl-C.
    """
    latest = {item: BookBuilder(item).book for item in items}
    with Consumer(source) as consumer, contextlib.suppress(KeyboardInterrupt):
        consumer.session.check_service(service)
        books = consumer.books(*items, service=service, depth=depth, seconds=seconds)
        is_moving = consumer.live and not (each or as_json) and sys.stdout.isatty()
        with _moving(latest, depth or 10) if is_moving else progress_bar(consumer.progress, each):
            for one in books:
                latest[one.item] = one
                if each:
                    _print([one], as_json, consumer.live)
    # Only a refresh tells a book its service, so a closed book with none was refused.
    refusals = {name: one.state for name, one in latest.items() if one.state.closed and one.service is None}
    if not each:
        _print([one for name, one in latest.items() if as_json or name not in refusals], as_json)
    if not latest:
        note("no instrument was listed; `omm list SOURCE` says why")
    raise_if_incomplete(consumer, {name: state for name, state in refusals.items() if name in items})


def _moving(books: dict[str, Book], rows: int) -> contextlib.AbstractContextManager[object]:
    from rich.live import Live

    from omm.cli.ladder import ladders

    return Live(get_renderable=lambda: ladders([*books.values()], rows), refresh_per_second=8, transient=True)


def _print(books: list[Book], as_json: bool, flush: bool = False) -> None:
    if as_json:
        for one in books:
            print(_json_line(one), flush=flush)
    elif books:
        from rich.console import Console

        from omm.cli.ladder import ladders

        Console().print(ladders(books))


def _json_line(one: Book) -> str:
    bids, asks = ([[_digits(price), _digits(size)] for price, size in side] for side in (one.bids, one.asks))
    return json.dumps({"item": one.item, "state": word(one.state), "bids": bids, "asks": asks})


def _digits(number: Decimal) -> str:
    text = f"{number:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
