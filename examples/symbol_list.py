"""Follow the symbol list, and open the book of each item in it.

Usage: python examples/symbol_list.py [SOURCE]
"""

import sys

import omm


def main(source: str = "sim:smallx") -> None:
    builders: dict[str, omm.BookBuilder] = {}

    def on_list(event: omm.Event) -> None:
        for entry in event.message.payload or ():
            # A later refresh repeats the items that are open. A deleted item's stream closes by itself.
            if entry.action == omm.MapAction.DELETE:
                builders.pop(entry.key, None)
            elif entry.key not in builders:
                builders[entry.key] = omm.BookBuilder(entry.key)
                request = omm.Request(entry.key, domain=omm.Domain.MARKET_BY_PRICE)
                consumer.register_client(request, on_book, closure=builders[entry.key])

    def on_book(event: omm.Event) -> None:
        event.closure.apply(event.message)

    with omm.Consumer(source) as consumer:
        # "*known" grows as instruments are defined. "*" would wait until the venue has defined them all.
        consumer.register_client(omm.Request("*known", domain=omm.Domain.SYMBOL_LIST), on_list)
        consumer.run(seconds=2)

    for name, builder in builders.items():
        book = builder.book
        print(f"{name:<18} {book.state}: bid {book.best_bid}, ask {book.best_ask}")


if __name__ == "__main__":
    main(*sys.argv[1:])
