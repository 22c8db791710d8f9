"""Keep an item's quote from its refreshes and updates, as an RFA client does.

Usage: python examples/callback_consumer.py [SOURCE [ITEM]]
"""

import sys

import omm


class Quote:
    def __init__(self) -> None:
        self.image: dict[str | int, object] = {}

    def process_event(self, event: omm.Event) -> None:
        message = event.message
        if isinstance(message, omm.Refresh | omm.Status):
            print(f"{event.closure}: {message.name} is {message.state}")
            if message.clear_cache:
                self.image.clear()
        self.image.update(message.fields)  # An update has only the fields that changed.
        if "BID" in message.fields or "ASK" in message.fields:
            print(f"{event.closure}: {message.name} {self.image.get('BID')} / {self.image.get('ASK')}")


def main(source: str = "sim:trfx", item: str = "EUR=") -> None:
    with omm.Consumer(source) as consumer:
        handle = consumer.register_client(omm.Request(item), Quote(), closure="desk-1")
        consumer.run(seconds=2)
        consumer.unregister_client(handle)


if __name__ == "__main__":
    main(*sys.argv[1:])
