"""A scripted venue, a client that records, and ways to wait for a condition without hanging."""

import threading
from concurrent.futures import Future

import omm
from tests.adapters.omm_smallx.packets import (
    CYCLE_BEGIN,
    CYCLE_END,
    change,
    future,
    order,
    orders,
    packet,
    snapshot,
)
from tests.support.helpers import START, capture
from tests.support.waiting import until

PATIENCE = 20  # seconds after which a test gives up; none that passes waits for it
_LINES = {b"I": ("239.255.1.1", 30001), b"S": ("239.255.1.2", 30002)}


class Script:
    """A Small Exchange capture with two futures: ALFA, instrument 1, and BETA, instrument 2."""

    def __init__(self, path):
        self._path = path
        self._datagrams = []
        self._now = START
        self._next = {b"I": 100, b"S": 1}
        self._numbers = {1: 10, 2: 20}
        self._sizes = {1: 1, 2: 1}

    def send(self, *frames, source=b"I", lost=False):
        self._now += 100_000
        if not lost:
            self._datagrams.append((self._now, _LINES[source], packet(source, self._next[source], frames)))
        self._next[source] += len(frames)
        return self

    def number(self, instrument):
        """The instrument's next message number."""
        self._numbers[instrument] += 1
        return self._numbers[instrument]

    def snapshots(self, *more_of_alfa):
        """A whole cycle. Each book has one bid, at 9."""
        self.send()
        for instrument, name, cycle, more in (
            (1, "ALFA", CYCLE_BEGIN, more_of_alfa),
            (2, "BETA", CYCLE_END, ()),
        ):
            book = order(instrument, "B", "9", self._sizes[instrument]), *more
            number, last = self._numbers[instrument], self._next[b"I"] - 1
            for frame in snapshot(instrument, number, last, future(name), *book, cycle=cycle):
                self.send(frame, source=b"S")
        return self

    def ticks(self, count, instruments=(1, 2), lost=False):
        """Each tick adds 1 to the size of each bid, which begins at 1."""
        for _ in range(count):
            for each in instruments:
                self._sizes[each] += 1
                self.send(
                    orders(each, self.number(each), change(each, "B", "9", self._sizes[each])), lost=lost
                )
        return self

    def gap(self):
        """Lose a tick, and let that be noticed."""
        return self.ticks(1, lost=True).send().wait(0.1).send()

    def wait(self, seconds):
        self._now += round(seconds * 1e9)
        return self

    @property
    def source(self):
        return f"smallx:{capture(self._path, self._datagrams)}"


class Recorder:
    """A client object. `then` is called with each event, once that is recorded."""

    def __init__(self, then=None):
        self.events = []
        self._then = then

    def process_event(self, event):
        self.events.append(event)
        if self._then is not None:
            self._then(event)

    @property
    def messages(self):
        return [event.message for event in self.events]

    def of(self, kind):
        return [message for message in self.messages if isinstance(message, kind)]

    @property
    def story(self):
        """A scripted MarketPrice stream from its first refresh on: `R1 U2 Suspect R4`, by the bid's size."""
        words = []
        for message in self.messages:
            if not isinstance(message, omm.Status):
                words.append(f"{type(message).__name__[0]}{message.fields['BIDSIZE']}")
            elif words and words[-1] != (
                word := "Closed" if message.state.closed else str(message.state.data)
            ):
                words.append(word)
        return " ".join(words)


def follow(consumer, name="ALFA", then=None, **request):
    """A new recorder, with the `handle` of its stream."""
    recorder = Recorder(then)
    recorder.handle = consumer.register_client(omm.Request(name, **request), recorder)
    return recorder


def is_update(event):
    return isinstance(event.message, omm.Update)


def verdict(state):
    return str(omm.State(state.stream, state.data, state.code))


def dispatch_until(consumer, condition):
    def dispatch():
        assert not consumer.finished, "the source ended first"
        consumer.dispatch(0.05)

    until(condition, step=dispatch, seconds=PATIENCE)


def in_thread(function, *arguments):
    """Start a call on a thread that cannot hold up the exit, and return a function that waits for its result."""
    result = Future()

    def call():
        try:
            result.set_result(function(*arguments))
        except BaseException as error:
            result.set_exception(error)

    thread = threading.Thread(target=call, daemon=True)
    thread.start()

    def join():
        thread.join(PATIENCE)
        return result.result(0)

    return join
