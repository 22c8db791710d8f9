"""Print the top of each book as it changes, with asyncio. With no item, follow the whole symbol list.

Usage: python examples/asyncio_book.py [SOURCE [ITEM...]]
"""

import asyncio
import sys

import omm


async def main(source: str = "sim:smallx", *items: str) -> None:
    async with omm.AsyncConsumer(source) as consumer:
        async for book in consumer.books(*items, depth=1, seconds=2):
            if book.state.ok:
                print(f"{book.item:<18} bid {book.best_bid}, ask {book.best_ask}")
            else:
                print(f"{book.item:<18} {book.state}")


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
