"""Both ends on a fake broker, with a fake clock: frames are lost, cut into pieces, and overtaken by other subjects'."""

import random
from collections import deque

import pytest

import omm
from omm.channels.nats.consumer.item import History
from omm.channels.nats.consumer.provider import GatewayProvider
from omm.channels.nats.consumer.router import Router
from omm.channels.nats.frames import Reassembler, unpack
from omm.channels.nats.subjects import key_of
from omm.codecs.rwf import Decoder
from omm.server.publish import Broadcast
from omm.server.publish.nats_broadcast import Totals
from omm.timers import Timers
from tests.channels.nats.fake import SUBJECTS, Port
from tests.consumer.watchlist.rig import ADD, DELETE, level, rows
from tests.dictionary.sites import site


class World:
    """Each gateway has a book of its own prices, so a mixture is no book that either has had."""

    def __init__(self, seed, gateways):
        self.chance, self.now, ports = random.Random(seed), 0.0, []
        self.refreshes, self.providers, self.heard = [], [], []
        self.true, self.gateways, self.builder, self.seen = {}, [], omm.BookBuilder(), []
        self.totals = Totals()
        for number in range(gateways):
            provider, port = omm.Provider(), Port(ports)
            item = provider.add_service("A", ["MarketByPrice"]).publish(
                "X", rows(), domain="MarketByPrice", part_size=2
            )
            self.providers.append(provider)
            self.gateways.append(
                (
                    Broadcast(provider.runtime.registry, port, SUBJECTS, 10, lambda *_: True, self.totals),
                    port,
                    item,
                    {},
                )
            )
            self.change(number)
        self.port = Port(ports)
        self.router = Router(self.port, SUBJECTS, Timers(True))
        self.merged = GatewayProvider(self.router, 1.5, History(), {}, self.hear)
        self.run(0.3)
        self.merged.send(omm.Request("me", domain="Login", stream_id=1))
        self.ask()
        self.run(0.1)

    def ask(self):
        self.merged.send(omm.Request("X", domain="MarketByPrice", service="A", stream_id=5))

    def hear(self, message):
        self.heard.append(message)
        if message.stream_id == 5 and isinstance(message, omm.Refresh) and message.complete:
            self.refreshes.append("an answer" if message.solicited else "a new image")
        if message.stream_id == 5 and (book := self.builder.apply(message)) and book.state.ok:
            self.seen.append(self.true[book.bids])

    def change(self, number):
        _, _, item, book = self.gateways[number]
        price = 100 * number + self.chance.randint(1, 8)
        gone = [each for each in book if each != price and self.chance.random() < 0.1]
        book[price] = len(self.true) + 1
        for each in gone:
            del book[each]
        self.true[tuple(sorted(book.items(), reverse=True))] = number, len(self.true)
        item.update(
            rows(
                (ADD, b"%d" % price, level(1, price, book[price])), *[(DELETE, b"%d" % each) for each in gone]
            )
        )

    def run(self, seconds, between=lambda: None):
        for _ in range(round(seconds / 0.05)):
            self.now += 0.05
            for broadcast, port, _, _ in self.gateways:
                between()
                for arrival in port.arrivals(self.chance):
                    broadcast.receive(*arrival)
                broadcast.request_refreshes()
                between()
                broadcast.tick(self.now)
            self.router.timers.now = self.now
            for subject, _, data in self.port.arrivals(self.chance):
                self.merged.receive(subject, data)
            self.router.timers.fire()
            self.router.send_requests()

    @property
    def is_current(self):
        books = [tuple(sorted(book.items(), reverse=True)) for *_, book in self.gateways]
        return self.builder.book.state.ok and self.builder.book.bids in books


@pytest.mark.parametrize("gateways", [1, 2])
@pytest.mark.parametrize("seed", range(12))
def test_whatever_is_lost_every_ok_book_is_one_gateways_and_the_last_is_current(seed, gateways):
    world = World(seed, gateways)
    chance = world.chance

    def busy():
        world.change(chance.randrange(gateways))
        if chance.random() < 0.1:
            world.ask()

    for loss in 0, 0.01, 0, 1, 0.1, 0:
        world.port.loses = lambda subject, loss=loss: chance.random() < loss
        world.run(chance.choice([0.1, 0.5, 2]), busy)
    world.run(12)
    assert world.is_current
    for number in range(gateways):
        moments = [moment for source, moment in world.seen if source == number]
        assert moments == sorted(moments)
    assert len(world.seen) > 2


def test_a_refresh_in_mid_stream_neither_repeats_nor_skips_an_update():
    world = World(1, 1)
    world.run(3, lambda: (world.change(0), world.ask()))
    world.run(0.2)
    assert [moment for _, moment in world.seen] == list(range(len(world.true)))


@pytest.mark.parametrize("lost", [1, 2], ids=["the update", "and its first mark"])
def test_the_loss_of_the_last_update_is_noticed_and_repaired(lost):
    world, left = World(1, 1), iter(range(lost))
    world.run(2)
    world.port.max_payload = world.gateways[0][1].max_payload = 1000
    world.port.loses = lambda subject: ".data." in subject and next(left, None) is not None
    world.change(0)
    assert not world.is_current
    world.run(0.65 if lost == 1 else 1.5)
    assert world.is_current


def test_an_item_that_nobody_follows_is_let_go_and_one_that_is_quiet_is_kept():
    world = World(1, 1)
    world.run(200)
    assert (len(world.gateways[0][0].items), world.totals.refreshes, world.is_current) == (1, 1, True)
    world.merged.send(omm.Close(stream_id=5))
    world.run(35)
    assert not world.gateways[0][0].items


def test_an_item_whose_subject_has_gone_silent_is_repaired_although_heartbeats_come():
    world = World(1, 1)
    world.port.loses = lambda subject: ".data." in subject
    world.change(0)
    world.run(70)
    assert not world.is_current
    world.run(85)
    assert world.is_current


def test_a_pause_of_the_consumers_own_is_allowed_for_once():
    world, states = World(1, 1), []
    timers = world.router.timers
    for _ in range(2):
        timers.now += 3
        world.merged.monitor.allow_for(3)
        timers.fire()
        states.append(world.builder.book.state.ok)
    assert states == [True, False]


def test_a_gateway_that_is_slow_to_answer_is_waited_for():
    world = World(1, 1)
    broadcast, delayed = world.gateways[0][0], deque()
    receive, broadcast.receive = broadcast.receive, lambda *arrival: delayed.append((world.now + 12, arrival))

    def answer():
        while delayed and delayed[0][0] <= world.now:
            receive(*delayed.popleft()[1])

    world.merged.send(omm.Close(stream_id=5))
    world.change(0)
    world.ask()
    world.run(40, answer)
    assert world.is_current


def test_a_request_that_crosses_a_new_image_is_answered_after_it():
    world = World(1, 1)
    broadcast, port, item, book = world.gateways[0]
    world.refreshes.clear()
    world.ask()
    world.router.send_requests()
    for arrival in port.arrivals(world.chance):
        broadcast.receive(*arrival)
    item.send(omm.Refresh(payload=rows(*[(ADD, b"%d" % each, level(1, each, book[each])) for each in book])))
    world.run(0.5)
    assert world.refreshes == ["a new image", "an answer"]


def test_a_refresh_that_goes_to_every_follower_is_no_answer():
    provider, ports = omm.Provider(), []
    item, port, listener = provider.add_service("A").publish("X"), Port(ports), Port(ports)
    port.max_payload = listener.max_payload = 1000
    broadcast = Broadcast(provider.runtime.registry, port, SUBJECTS, 10, lambda *_: True)
    path = key_of(omm.Request("X", service="A"), usual_qos=True).path
    listener.subscribe(SUBJECTS.data(path, broadcast.id))
    broadcast.receive(SUBJECTS.request(path, broadcast.id), "_INBOX.asker.1", b"")
    broadcast.request_refreshes()
    item.send(omm.Refresh(payload=omm.FieldList({"BID": 1})))  # The source's answer comes after its status.
    decoder = Decoder({1: omm.Dictionary.builtin()})
    (refresh,) = [
        decoder.decode(Reassembler().add(unpack(data))) for *_, data in listener.arrivals(random.Random(1))
    ]
    assert (refresh.fields["BID"], refresh.solicited) == (1, False)


def test_dictionaries_are_asked_of_another_gateway_as_soon_as_the_first_has_left():
    world = World(1, 0)
    gateways = []
    for _ in range(2):
        provider, port = omm.Provider(dictionary=site()), Port(world.port.ports)
        provider.add_service("A", ["MarketByPrice"]).publish("X", rows(), domain="MarketByPrice")
        gateways.append(
            (Broadcast(provider.runtime.registry, port, SUBJECTS, 10, lambda *_: True), port, None, {})
        )
    world.true[()] = 0, 0
    leaving, port, *_ = gateways[0]
    port.loses = lambda subject: subject == SUBJECTS.dictionaries(leaving.id)
    world.gateways = gateways[:1]
    world.run(0.3)
    world.gateways = gateways[1:]
    leaving.close()
    world.run(0.5)
    world.merged.send(omm.Request("me", domain="Login", stream_id=1))  # Another dictionary ends a login.
    world.ask()
    world.run(0.2)
    assert world.is_current


def test_a_gateway_whose_own_login_has_ended_closes_no_item_for_good():
    world = World(0, 1)
    world.providers[0].log_out(omm.State("ClosedRecover", "Suspect"))
    world.merged.send(omm.Request("Y", domain="MarketByPrice", service="A", stream_id=6))
    world.run(3)
    states = [each.state for each in world.heard if each.stream_id == 6]
    assert states
    assert [each for each in states if each.stream == omm.StreamState.CLOSED] == []
