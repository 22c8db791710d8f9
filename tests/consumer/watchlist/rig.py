"""A provider and a consumer that move only when a test says so."""

import contextlib

import attrs

import omm
from omm.channels import DirectChannel
from tests.consumer.connection.loopback import FENCE_ID, Relay, Served, open_in_step
from tests.support import brokers
from tests.support.sessions import opening_channels_with

BID, ASK = 22, 25
BUY, SELL = 1, 2
ADD, UPDATE, DELETE = omm.MapAction.ADD, omm.MapAction.UPDATE, omm.MapAction.DELETE
SUSPECT = omm.State("Open", "Suspect", text="doubt")
ADMINISTRATIVE = omm.Domain.LOGIN, omm.Domain.SOURCE, omm.Domain.DICTIONARY


def fields(**values):
    return omm.FieldList(values)


def level(side, price, size, **more):
    return fields(ORDER_SIDE=side, ORDER_PRC=price, ORDER_SIZE=size, **more)


def rows(*entries, summary=None):
    """A map of (action, key, value), or of bare keys to add."""
    listed = [(ADD, each) if isinstance(each, str | bytes) else each for each in entries]
    return omm.Map([omm.MapEntry(*each) for each in listed], summary)


def brief(message):
    """Its class, and the two states of a refresh or a status."""
    state = getattr(message, "state", None)
    return type(message).__name__ + (f" {state.stream}/{state.data}" if state else "")


class Client:
    """Keeps one handle's messages and its image."""

    def __init__(self, domain=omm.Domain.MARKET_PRICE):
        self.image, self.messages, self.handle, self._read = omm.image_for(domain), [], None, 0

    def process_event(self, event):
        self.messages.append(event.message)
        self.image.apply(event.message)

    @property
    def last(self):
        return self.messages[-1]

    def news(self):
        """In brief, what has come since the last call."""
        new, self._read = self.messages[self._read :], len(self.messages)
        return [brief(message) for message in new]


class ScriptedChannel:
    """A real provider does the login and the directory. The test answers for the items, with anything at all."""

    def __init__(self, provider, sent):
        self.inbox, self._sent, self._real = [], sent, DirectChannel(provider, owned=False)

    def __getattr__(self, name):
        return getattr(self._real, name)

    def send(self, message):
        self._real.send(message) if message.domain in ADMINISTRATIVE else self._sent.append(message)

    def poll(self):
        messages, self.inbox = self.inbox, []
        return [*self._real.poll(), *messages]


class Rig(contextlib.ExitStack):
    """`sent` has the item messages that went upstream. Those for which `lose` is true go no further."""

    def __init__(self, scripted=False, provider=None, channel="local", broker=None, **options):
        super().__init__()
        self._broker = broker
        self._wire = None if channel == "local" else channel
        self.now, self.sent, self.lose = 0.0, [], lambda message: False
        hear = None if channel == "nats" else self._hear  # A gateway asks its provider for other things.
        self.provider = omm.Provider(on_message=hear, clock=lambda: self.now, **provider or {})
        self.service = self.provider.add_service("A", [*range(6, 11), 22, 200])
        self.channel = ScriptedChannel(self.provider, self.sent) if scripted else None
        self.consumer = self.connect(**options)

    def connect(self, **options):
        with contextlib.ExitStack() as patches:
            if channel := self._over_wire() if self._wire else self.channel:
                patches.enter_context(opening_channels_with(lambda _source, _options: channel))
            options = {"clock": lambda: self.now, "dictionary": omm.Dictionary.builtin()} | options
            return self.enter_context(omm.Consumer(self.provider, background=False, **options))

    def _over_wire(self):
        """`omm.Server` would not pass on what a script says."""
        if self._wire == "nats":
            return brokers.open_in_step(self, self.provider, self._broker, self._hear)
        server = (
            Relay(lambda: self.channel, self.provider, self._wire)
            if self.channel
            else Served(self.provider, self._wire)
        )
        return open_in_step(self, server)

    def _hear(self, message):
        if message.stream_id == FENCE_ID:
            return True
        if message.domain not in ADMINISTRATIVE:
            self.sent.append(message)
        return not self.lose(message)

    def open(self, name="X", consumer=None, **members):
        consumer, request = consumer or self.consumer, omm.Request(name, **{"service": "A"} | members)
        client = Client(request.domain)
        client.handle = consumer.register_client(request, client)
        self.run(consumer=consumer)
        return client

    def open_batch(self, names, **members):
        clients = {name: Client() for name in names}
        handles = self.consumer.register_batch(
            omm.Request(**members),
            list(names),
            lambda event: clients[event.handle.request.name].process_event(event),
        )
        for client, handle in zip(clients.values(), handles, strict=True):
            client.handle = handle
        self.run()
        return list(clients.values())

    def reissue(self, client, **changes):
        self.consumer.reissue_client(client.handle, **changes)
        self.run()

    def run(self, seconds=0, consumer=None):
        """Let time pass, and deliver all that there is."""
        self.now += seconds
        consumer = consumer or self.consumer
        while consumer.dispatch():
            pass
        assert consumer.stats()["callback_errors"] == 0

    def fall_behind(self):
        """Read the source without dispatching, as the consumer's own thread does for a busy program."""
        self.consumer.session.poll()

    def say(self, *messages, to=None, run=True):
        """Script the provider's messages, on the stream of the latest request unless `to` is another's id."""
        to = to or next(each for each in reversed(self.sent) if isinstance(each, omm.Request)).stream_id
        self.channel.inbox += [attrs.evolve(message, stream_id=to) for message in messages]
        if run:
            self.run()

    @property
    def faults(self):
        return self.consumer.stats()["provider_faults"]
