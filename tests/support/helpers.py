"""What the tests of every venue share."""

import omm
from omm_sbe.capture import write_capture

START = 1_800_000_000 * 10**9


def capture(path, datagrams):
    """Write (nanoseconds, (host, port), payload) as a pcap file, and return its path."""
    with open(path, "wb") as file:
        write_capture(file, datagrams)
    return path


def messages(source, name, domain=omm.Domain.MARKET_BY_PRICE, service=None):
    """Every message of one stream over a whole capture."""
    events = []
    with omm.Consumer(source) as consumer:
        consumer.register_client(omm.Request(name, domain=domain, service=service), events.append)
        consumer.run()
        assert consumer.stats()["callback_errors"] == 0
    return [event.message for event in events]


def books(source, *items):
    """Every book of these items, or of all, over a whole capture."""
    with omm.Consumer(source) as consumer:
        return list(consumer.books(*items))


def spell(book):
    """A book as `bids | asks` if it is Ok, and else its state."""
    if not book.state.ok:
        return "Closed" if book.state.closed else "Suspect"
    bids, asks = (" ".join(f"{size}@{price}" for price, size in side) for side in (book.bids, book.asks))
    return f"{bids} | {asks}".strip()


def story(books):
    """Each change from the first Ok on. A change of nothing but the status text is none."""
    told = []
    for text in map(spell, books):
        if told[-1:] != [text] and (told or text != "Suspect"):
            told.append(text)
    return told
