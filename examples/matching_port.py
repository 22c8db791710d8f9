"""The Matching guide's consumer in omm's own spelling: token login, symbol list, reference data, books.

Usage: [RFA_TOKEN=...] python examples/matching_port.py [SOURCE]
matching_port_rfa.py is the same program in RFA's spelling.
"""

import os
import sys

import omm
from omm_trfx import mdfd


def on_book(event: omm.Event) -> None:
    image = event.closure
    if not image.apply(event.message):
        return
    book = image.book
    if not book.state.ok:
        print(f"{book.item} is not Ok: {book.state.text}")
        return
    bids, asks = (" ".join(f"{each.size}@{each.price}" for each in side) for side in (book.bids, book.asks))
    print(f"{book.item} #{book.seq_no}: {bids} / {asks}")


def main(source: str = "sim:mdfd") -> None:
    with omm.Consumer(source, **mdfd.login(os.environ.get("RFA_TOKEN", mdfd.DEMO_TOKEN))) as consumer:
        symbols = consumer.snapshot(["FX_SPOT"], domain="SymbolList", service=mdfd.SYMBOL_SERVICE)["FX_SPOT"]
        catalog = mdfd.load_catalog(consumer)
        for state in symbols.state, catalog.state:
            if not state.ok:
                sys.exit(f"No reference data: {state.text}")
        for name in sorted(symbols.names):
            print(f"{name} moves by {catalog.instruments[name].pip_size}")
            request = omm.Request(name, domain="MarketByPrice", service=mdfd.PRICE_SERVICE)
            consumer.register_client(request, on_book, mdfd.BookImage(name))
        consumer.run(seconds=1)


if __name__ == "__main__":
    main(*sys.argv[1:])
