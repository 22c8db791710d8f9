"""A venue that sends what a test tells it to: into a capture, or straight into a handler on a fake clock."""

import pytest

import omm
from omm.channels import LocalChannel, find_adapter
from omm.consumer import Session, Settings
from omm.provider import Options, Registry
from omm_sbe.feed import Timing
from tests.adapters.omm_smallx.packets import CYCLE_BEGIN, CYCLE_END, future, order, packet, snapshot
from tests.support.helpers import START, books, capture, messages, story

FEEDS = {b"I": 1, b"S": 2, b"X": 3}
RETRANSMIT = "127.0.0.1", 30010


def address(source, line):
    return f"239.255.{'AB'.index(line) + 1}.{FEEDS[source]}", 30000 + FEEDS[source]


class Venue:
    """Numbers the messages of each line. With `lines=""` a packet is lost."""

    def __init__(self):
        self.now = START
        self.incarnation = 1
        self.next = {b"I": 100, b"S": 1, b"X": 1}

    def send(self, *frames, source=b"I", lines="AB", flags=0):
        payload = packet(source, self.next[source], frames, incarnation=self.incarnation, flags=flags)
        self.next[source] += len(frames)
        self.raw(payload, source=source, lines=lines)
        return payload

    def raw(self, payload, *, source=b"I", lines="AB"):
        for line in lines:
            self.wait(0.0001)
            self.emit(address(source, line), payload)

    def wait(self, seconds):
        self.now += round(seconds * 1e9)

    def heartbeat(self, after=0.1):
        self.wait(after)
        self.send()

    def lose(self, *frames):
        """Lose a packet on both lines, and let that be noticed."""
        payload = self.send(*frames, lines="")
        self.send()
        self.heartbeat()
        return payload

    def snapshot(self, *fields, lines="AB", **more):
        self.send(*snapshot(*fields, **more), source=b"S", lines=lines)

    def begin(self, incarnation):
        self.incarnation, self.next = incarnation, dict.fromkeys(FEEDS, 1)

    def join(self, lines="AB", **alfa):
        """ALFA is instrument 1, at its message 10; BETA is 2, empty, at 20. The next sequence number is 100."""
        self.send()
        book = order(1, "B", "9", 5), order(2, "S", "11", 7)
        self.snapshot(1, 10, 99, future("ALFA"), *book, cycle=CYCLE_BEGIN, lines=lines, **alfa)
        self.snapshot(2, 20, 99, future("BETA"), cycle=CYCLE_END, lines=lines)


class Tape(Venue):
    def __init__(self, path):
        super().__init__()
        self._path = path
        self._datagrams = []

    def emit(self, line, payload):
        self._datagrams.append((self.now, line, payload))

    @property
    def source(self):
        return f"smallx:{capture(self._path, self._datagrams)}"

    def story(self, name="ALFA"):
        return story(books(self.source, name))

    def messages(self, name="ALFA", domain=omm.Domain.MARKET_BY_PRICE):
        """From the first refresh on, or all of them if none comes."""
        every = messages(self.source, name, domain)
        return every[next((at for at, each in enumerate(every) if isinstance(each, omm.Refresh)), 0) :]

    def stats(self):
        with omm.Consumer(self.source) as consumer:
            consumer.run()
            return consumer.stats()


class Wire(Venue):
    """Stands where the sockets would, with a retransmission service that the test plays."""

    live = ended = False

    def __init__(self, name):
        super().__init__()
        adapter, registry = find_adapter("smallx"), Registry()
        self.handler = adapter.make_handler(adapter.make_market(registry), Timing(), Options({}, str))
        for source, feed in (b"I", "incremental"), (b"S", "snapshot"):
            for line in "AB":
                self.handler.assign(address(source, line), feed)
        self.handler.assign(RETRANSMIT, "retransmit")
        self.requests = []
        self.request_times = []
        self.session = Session(LocalChannel(registry, [self]), Settings(dictionary=registry.dictionary))
        self.session.start()
        self._events = []
        self.session.register(omm.Request(name, domain=omm.Domain.MARKET_BY_PRICE), self._events.append)

    def emit(self, line, payload):
        self.handler.receive(payload, line, self.now)

    def answer(self, payload):
        self.emit(RETRANSMIT, payload)
        self.wait(0.0001)

    def wait(self, seconds):
        until = self.now + round(seconds * 1e9)
        while self.handler.timer.due <= until:
            self.now = max(self.now, self.handler.timer.due)
            self.handler.tick(self.now)
            self.requests += self.handler.outbox
            self.request_times += [self.now] * len(self.handler.outbox)
            self.handler.outbox.clear()
        self.now = until

    def messages(self):
        self.session.poll()
        self.session.deliver_all()
        return [event.message for event in self._events]

    def story(self):
        return story(filter(None, map(omm.BookBuilder().apply, self.messages())))

    def poll(self, _outbox):
        pass

    def stats(self):
        return self.handler.stats()

    def close(self):
        pass


@pytest.fixture
def tape(tmp_path):
    return Tape(tmp_path / "smallx.pcap")


@pytest.fixture
def watch():
    """Makes a `Wire` that watches the book of the named instrument."""
    made = []

    def make(name):
        made.append(Wire(name))
        return made[-1]

    yield make
    for venue in made:
        venue.session.close()


@pytest.fixture
def wire(watch):
    return watch("ALFA")
