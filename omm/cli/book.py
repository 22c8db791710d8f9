"""`omm book`."""

import contextlib
import json
import sys
from collections.abc import Iterator
from decimal import Decimal

import click

from omm.cli.common import (
    fail_if_damaged,
    fail_if_refused,
    items_argument,
    progress_bar,
    seconds_option,
    service_option,
    write,
)
from omm.consumer import Consumer, check_service
from omm.domains.market_by_price import Book, BookBuilder
from omm.model.state import State, word

_Latest = dict[str, Book]


@click.command()
@click.argument("source")
@items_argument
@click.option("--json", "as_json", is_flag=True, help="One book a line.")
@click.option("--each", is_flag=True, help="Print every change of book or state, not only the last book.")
@click.option("--depth", type=click.IntRange(min=1), metavar="N", help="Only the best N levels.")
@seconds_option
@service_option
def book(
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
    latest: _Latest = {item: BookBuilder(item).book for item in items}
    refusals: dict[str, State] = {}
    with Consumer(source) as consumer, contextlib.suppress(KeyboardInterrupt):
        check_service(consumer._session, service)
        channel = consumer._session.channel
        books = _noting(
            consumer.books(*items, service=service, depth=depth, seconds=seconds), latest, refusals
        )
        with progress_bar(channel.progress, streams_output=each):
            if each:
                for one in books:
                    _print([one], as_json, channel.live)
            elif channel.live and not as_json and sys.stdout.isatty():
                _show_live(books, latest, depth)
            else:
                for _ in books:
                    pass
    if not each:
        _print([one for name, one in latest.items() if as_json or name not in refusals], as_json, live=False)
    if not latest:
        click.echo("omm: no instrument was listed; `omm list SOURCE` says why", err=True)
    fail_if_damaged(consumer._session.channel)
    fail_if_refused({name: state for name, state in refusals.items() if name in items})


def _noting(books: Iterator[Book], latest: _Latest, refusals: dict[str, State]) -> Iterator[Book]:
    for one in books:
        latest[one.item] = one
        if one.state.closed and one.service is None:  # Only a refresh tells a book its service.
            refusals[one.item] = one.state
        yield one


def _print(books: list[Book], as_json: bool, live: bool) -> None:
    if as_json:
        for one in books:
            write(_json_line(one), live)
    elif books:
        from rich.console import Console

        from omm.cli.ladder import ladders

        Console().print(ladders(books))


def _show_live(books: Iterator[Book], latest: _Latest, depth: int | None) -> None:
    from rich.live import Live

    from omm.cli.ladder import ladders

    def picture() -> object:
        rows = depth or 10
        return ladders(
            [one._replace(bids=one.bids[:rows], asks=one.asks[:rows]) for one in list(latest.values())], rows
        )

    with Live(get_renderable=picture, refresh_per_second=8, transient=True):  # type: ignore[arg-type]
        for _ in books:
            pass


def _json_line(one: Book) -> str:
    bids, asks = ([[_digits(price), _digits(size)] for price, size in side] for side in (one.bids, one.asks))
    return json.dumps({"item": one.item, "state": word(one.state), "bids": bids, "asks": asks})


def _digits(number: Decimal) -> str:
    text = f"{number:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
