"""A venue that sends what a test tells it to: into a capture, or straight into a handler on a fake clock."""

import pytest

import omm
from omm.channels import LocalChannel, find_adapter
from omm.consumer import Session, Settings
from omm.provider import Options, Registry
from omm_sbe.feed import Timing
from tests.adapters.omm_trfx.packets import HEARTBEAT, definition, incremental, level, packet, snapshot
from tests.support.helpers import START, books, capture, messages, story

FEEDS = "incremental", "snapshot", "trades", "definitions", "statistics"
OF_JPY = 2


def address(feed, line):
    number = FEEDS.index(feed) + 1
    return f"239.255.{'AB'.index(line) + 1}.{number}", 30000 + number


class Venue:
    """Numbers the packets of each feed. With `lines=""` a packet is lost."""

    def __init__(self):
        self.now = START
        self.looping, self.sealed = False, True
        self.next = dict.fromkeys(FEEDS, 100)

    def pack(self, *messages, feed="incremental", **header):
        self.next[feed] += 1
        return packet(self.next[feed] - 1, self.now, messages or [HEARTBEAT], **header)

    def send(self, *messages, feed="incremental", lines="AB", sealed=None, **header):
        """A `sealed` packet ends with a heartbeat, which shows that the message before it is no first part."""
        if (self.sealed if sealed is None else sealed) and messages and feed in ("incremental", "snapshot"):
            messages = *messages, HEARTBEAT
        payload = self.pack(*messages, feed=feed, **header)
        self.raw(payload, feed=feed, lines=lines)
        return payload

    def raw(self, payload, *, feed="incremental", lines="AB"):
        for line in lines:
            self.wait(0.0001)
            self.emit(address(feed, line), payload)

    def wait(self, seconds):
        self.now += round(seconds * 1e9)

    def settle(self, feed="incremental"):
        """Two heartbeats, between which a hole becomes a gap."""
        self.send(feed=feed)
        self.wait(0.1)
        self.send(feed=feed)

    def lose(self, *messages, feed="incremental"):
        """Lose a packet on both lines, and let that be noticed. This takes three numbers."""
        self.send(*messages, feed=feed, lines="")
        self.settle(feed)

    def snapshot(self, *fields, lines="AB", sealed=None, **more):
        if not self.looping:  # A heartbeat shows that the feed's first message is no last part.
            self.send(feed="snapshot", lines=lines)
        self.looping = True
        self.send(snapshot(*fields, **more), feed="snapshot", lines=lines, sealed=sealed)

    def define(self, *fields, lines="AB", **more):
        self.send(definition(*fields, **more), feed="definitions", lines=lines)

    def begin(self, **euro):
        """EUR/USD is 1 and USD/JPY is 2. Incremental packet 100 has JPY's RptSeq 20."""
        self.define(1, "EUR/USD", **euro)
        self.define(OF_JPY, "USD/JPY")
        self.define(1, "EUR/USD", **euro)
        self.send(incremental(OF_JPY, 20))

    def join(self, *levels, lines="AB", **euro):
        """Begin, and make both Ok: JPY empty, and EUR at RptSeq 10 with these levels or one on each side."""
        self.begin(**euro)
        self.snapshot(OF_JPY, 20, 100, lines=lines)
        self.snapshot(1, 10, 100, *levels or (level("B", "1.1", 5), level("S", "1.5", 7)), lines=lines)

    def new_week(self, after=2 * 86_400):
        self.wait(after)
        self.next, self.looping = dict.fromkeys(FEEDS, 1), False


class Tape(Venue):
    def __init__(self, path):
        super().__init__()
        self.options = ""
        self._path = path
        self._datagrams = []

    def emit(self, line, payload):
        self._datagrams.append((self.now, line, payload))

    @property
    def source(self):
        return f"trfx:{capture(self._path, self._datagrams)}{self.options}"

    def story(self, name="EUR="):
        return story(books(self.source, name))

    def messages(self, name="EUR=", domain=omm.Domain.MARKET_BY_PRICE):
        """From the first refresh on, or all of them if none comes."""
        every = messages(self.source, name, domain)
        return every[next((at for at, each in enumerate(every) if isinstance(each, omm.Refresh)), 0) :]

    def image(self, name="EUR=", domain=omm.Domain.MARKET_BY_PRICE):
        """The answer to a request that is made when the capture has ended."""
        events = []
        with omm.Consumer(self.source) as consumer:
            consumer.run()
            consumer.register_client(omm.Request(name, domain=domain), events.append)
            consumer.dispatch()
        (event,) = events
        return event.message

    def stats(self):
        with omm.Consumer(self.source) as consumer:
            consumer.run()
            return consumer.stats()

    def counts(self):
        return self.stats()["feeds"]["trfx incremental"]


class Wire(Venue):
    """Stands where the sockets would, so each line's feed is known before its first packet."""

    live = ended = False

    def __init__(self):
        super().__init__()
        adapter, registry = find_adapter("trfx"), Registry()
        self.handler = adapter.make_handler(adapter.make_market(registry), Timing(), Options({}, str))
        for feed in FEEDS:
            for line in "AB":
                self.handler.assign(address(feed, line), feed)
        self.session = Session(LocalChannel(registry, [self]), Settings(dictionary=registry.dictionary))
        self.session.start()
        self._events = []
        self.session.register(omm.Request("EUR=", domain=omm.Domain.MARKET_BY_PRICE), self._events.append)

    def emit(self, line, payload):
        self.handler.receive(payload, line, self.now)

    def wait(self, seconds):
        until = self.now + round(seconds * 1e9)
        while self.handler.timer.due <= until:
            self.now = max(self.now, self.handler.timer.due)
            self.handler.tick(self.now)
        self.now = until

    def story(self):
        self.session.poll()
        self.session.deliver_all()
        builder = omm.BookBuilder()
        return story(filter(None, (builder.apply(event.message) for event in self._events)))

    def poll(self, _outbox):
        pass

    def close(self):
        pass


@pytest.fixture
def tape(tmp_path):
    return Tape(tmp_path / "trfx.pcap")


@pytest.fixture
def wire():
    venue = Wire()
    yield venue
    venue.session.close()
