"""A desk on a simulator with a fake clock, and messages made by hand."""

import datetime

import omm
from omm_trfx import mdfd

BY_PRICE = omm.Domain.MARKET_BY_PRICE
MONDAY = "2027-01-04 09:00"


class Clock:
    def __init__(self, when=MONDAY):
        self.set(when)

    def set(self, when):
        self.now = datetime.datetime.fromisoformat(when).replace(tzinfo=datetime.UTC).timestamp()

    def __call__(self):
        return self.now


class Watch:
    """The messages of one stream, and its book after each."""

    def __init__(self, consumer, name, domain=BY_PRICE):
        self.messages, self.books = [], []
        self.image = mdfd.BookImage(name)
        self.handle = consumer.register_client(omm.Request(name, domain=domain), self)
        drain(consumer)

    def process_event(self, event):
        self.messages.append(event.message)
        if self.image.apply(event.message):
            self.books.append(self.image.book)

    @property
    def book(self):
        return self.image.book


def drain(consumer):
    while consumer.dispatch():
        pass
    assert consumer.stats()["callback_errors"] == 0


class Desk:
    """Every server has the desk's clock, and `step` dispatches for every consumer."""

    def __init__(self, stack):
        self.clock = Clock()
        self._stack = stack
        self._consumers = []
        self.server = self.serve()

    def serve(self, **options):
        return self._stack.enter_context(mdfd.Simulator(clock=self.clock, **options))

    def open(self, source, **keywords):
        self._consumers.append(self._stack.enter_context(omm.Consumer(source, **keywords)))
        return self._consumers[-1]

    def connect(self, tcid="ABCD", server=None, **limits):
        server = server or self.server
        return self.open(server.provider, **mdfd.login(server.issue_token(tcid, **limits)))

    def step(self, cycles=1):
        for _ in range(cycles):
            self.clock.now += 0.25
            for consumer in self._consumers:
                drain(consumer)

    def leap(self, when):
        self.clock.set(when)
        self.step()


def level(side, price, size, action=omm.MapAction.ADD, **more):
    fields = {"ORDER_SIDE": {"B": 1, "S": 2}[side], "ORDER_PRC": price, "ORDER_SIZE": size}
    return omm.MapEntry(action, f"{side}.{price}".encode(), omm.FieldList(fields | more))


def refresh(*entries, **summary):
    return omm.Refresh(domain=BY_PRICE, payload=omm.Map(list(entries), omm.FieldList(summary)))


def update(*entries, **summary):
    return omm.Update(domain=BY_PRICE, payload=omm.Map(list(entries), omm.FieldList(summary)))


def book_after(*messages, name="AUD="):
    image = mdfd.BookImage(name)
    for message in messages:
        image.apply(message)
    return image.book
