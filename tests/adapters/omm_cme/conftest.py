"""A venue that writes what a test tells it to into a capture."""

import pytest

import omm
from tests.adapters.omm_cme.packets import BID, HEARTBEAT, NEW, OFFER, book, entry, packet
from tests.support.helpers import START, books, capture, messages, spell


class Tape:
    """Numbers the packets of each channel. With `lines=""` a packet is lost."""

    def __init__(self, path, schema):
        self.now = START
        self.next = dict.fromkeys((1, 2, 3), 1)
        self.options = f"?schema={schema}&book_depth=10&start=empty"
        self._path = path
        self._datagrams = []

    def send(self, *messages, channel=1, lines="AB"):
        self.now += 1000
        payload = packet(self.next[channel], self.now, messages or [HEARTBEAT])
        self.next[channel] += 1
        self.raw(payload, channel=channel, lines=lines)
        return payload

    def loop(self, *messages, channel=2):
        """A turn of the snapshot loop, or with channel 3 of the definitions, a while after the last packet."""
        self.wait(0.2)
        self.next[channel] = 1
        self.send(*messages, channel=channel)

    def raw(self, payload, *, channel=1, lines="AB"):
        for line in lines:
            self.wait(0.0001)
            address = f"239.255.{'AB'.index(line) + 1}.{channel}", 30000 + channel
            self._datagrams.append((self.now, address, payload))

    def wait(self, seconds):
        self.now += round(seconds * 1e9)

    def settle(self, channel=1):
        """Two heartbeats, between which a hole becomes a gap."""
        self.send(channel=channel)
        self.wait(0.1)
        self.send(channel=channel)

    def open(self, security=1, **where):
        """One event that puts a level on each side."""
        levels = (
            entry(NEW, BID, 1, "9", 5, security=security),
            entry(NEW, OFFER, 1, "11", 7, security=security),
        )
        return self.send(book(*levels), **where)

    @property
    def source(self):
        return f"cme:{capture(self._path, self._datagrams)}{self.options}"

    def story(self, name="1"):
        """Each change from the first Ok on. A change of nothing but the status text is none."""
        told = []
        for text in map(spell, books(self.source, name)):
            if told[-1:] != [text] and (told or text != "Suspect"):
                told.append(text)
        return told

    def messages(self, name="1", domain=omm.Domain.MARKET_BY_PRICE):
        """From the first refresh on, or all of them if none comes."""
        every = messages(self.source, name, domain)
        return every[next((at for at, each in enumerate(every) if isinstance(each, omm.Refresh)), 0) :]

    def state(self, name="1"):
        return self.messages(name)[-1].state

    def stats(self):
        with omm.Consumer(self.source) as consumer:
            consumer.run()
            return consumer.stats()


@pytest.fixture
def tape(tmp_path, shared):
    return Tape(tmp_path / "cme.pcap", shared / "sbe/schemas/cme-mdp3-v9.xml")
