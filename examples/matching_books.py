"""Print Matching's spot pairs from their reference data, then each pair's prices as they change.

Usage: python examples/matching_books.py [SOURCE]
"""

import sys

import omm
from omm_trfx import mdfd


def on_event(event: omm.Event) -> None:
    image = event.closure
    if not image.apply(event.message):
        return
    book = image.book
    if not book.state.ok:
        print(f"{book.item:<9} {book.state}")
        return
    trade = f", last {book.last_trade.price} {book.last_trade.side or ''}" if book.last_trade else ""
    print(f"{book.item:<9} bid {book.best_bid}, ask {book.best_ask}{trade}")


def main(source: str = "sim:mdfd") -> None:
    with omm.Consumer(source) as consumer:
        catalog = mdfd.load_catalog(consumer)
        if not catalog.state.ok:
            sys.exit(f"The reference data is {catalog.state}")
        for name, pair in catalog.instruments.items():
            if pair.listed_in is mdfd.AssetClassName.SPOT:
                base, terms = (each.code if each else "?" for each in (pair.base, pair.terms))
                print(f"{name:<9} {base} in {terms}, by steps of {pair.pip_size}")
                request = omm.Request(name, domain=omm.Domain.MARKET_BY_PRICE)
                consumer.register_client(request, on_event, mdfd.BookImage(name))
        consumer.run(seconds=2)


if __name__ == "__main__":
    main(*sys.argv[1:])
