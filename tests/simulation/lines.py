"""A venue's live lines, read in process or through a gateway."""

import heapq
import socket
import threading
from collections import deque
from unittest import mock

import attrs

from omm.channels import sources
from omm_sbe.datagram import MILLISECOND, SECOND
from omm_sbe.feed import Timing
from tests.simulation import routes
from tests.simulation.network import CALM, SILENCE, START, Network
from tests.simulation.program import PATIENCE, Program, pick_habits

RETRANSMIT = "127.0.0.1", 30010
SLACK = SECOND  # for a handler to give up on a missing packet
GATEWAYS = 0.12  # the share of the seeds that read through one
STEADY = 15  # steps in a row for which every item must be Ok once the faults have stopped


@attrs.define
class _Adapter:
    """Makes `sim:hostile` a source."""

    network: Network
    feed: "HostileFeed" = None

    def simulate(self, hub, options):
        adapter = self.network.adapter
        handler = adapter.make_handler(adapter.make_market(hub), Timing(silence=SILENCE * SECOND), options)
        self.feed = HostileFeed(self.network, handler)
        return self.feed


class HostileFeed:
    """Stands where the sockets would. The venue takes the steps that `advance` has allowed it."""

    live, ended = True, False

    def __init__(self, network, handler):
        self.network, self.handler = network, handler
        self.caught_up = threading.Event()
        self._owed, self._proofs, self._proved = deque(), deque(), 0
        self._bell, self._ringer = socket.socketpair()
        if network.chance.random() < 0.7:  # Otherwise it learns them as from a capture.
            for feed, lines in network.lines.items():
                for line in lines:
                    handler.assign(line, feed)
        if network.adapter.retransmits and network.chance.random() < 0.5:
            handler.assign(RETRANSMIT, "retransmit")

    def advance(self, steps):
        self.caught_up.clear()
        self._owed.append(steps)
        self._ringer.send(b"!")

    def poll(self, _outbox):
        while self._owed:
            self._bell.recv(1)
            for _ in range(self._owed.popleft()):
                self.network.step(self.handler.wants)
                self._deliver(self.network.now)
            self.caught_up.set()

    def _deliver(self, until):
        handler, network = self.handler, self.network
        while True:
            arrival = network.flying[0].time if network.flying else until
            now = max(START, min(arrival, handler.timer.due))
            if now >= until:
                return
            if handler.timer.due <= now:
                handler.tick(now)
            else:
                packet = heapq.heappop(network.flying)
                handler.receive(packet.payload, packet.line, now)
                self._proofs.append((now, packet.proves))
            while handler.outbox:
                network.send(
                    now + MILLISECOND, RETRANSMIT, network.simulator.answer(handler.outbox.pop(0), now)
                )

    @property
    def proved(self):
        """The handler has had ample time to learn all that the venue did up to this time."""
        while self._proofs and self._proofs[0][0] < self.network.now - SLACK:
            self._proved = max(self._proved, self._proofs.popleft()[1])
        return self._proved

    def readers(self):
        return [self._bell]

    def deadline(self):
        return None

    def progress(self):
        return None

    def stats(self):
        return self.handler.stats()

    def close(self):
        self._bell.close()
        self._ringer.close()


def run(stack, seed, chance, counts, story, venue):
    network, habits = Network(venue, seed), pick_habits(chance)
    gateways = [chance.choice(routes.TRANSPORTS)] if chance.random() < GATEWAYS else []
    story += [*gateways, *habits, *["a lagging loop"] * bool(network.lag)]
    adapter, options = _Adapter(network), {"queue_limit": chance.choice((30, 20_000))}
    with mock.patch.object(sources, "load_adapter", return_value=adapter):
        if gateways:
            consumer = routes.connect(stack, "sim:hostile", gateways, **options)
        else:
            options["clock"] = lambda: (network.now - START) / SECOND
            consumer = routes.connect_in_process(stack, "sim:hostile", **options)
    feed = adapter.feed

    def advance(steps):
        feed.advance(steps)
        if gateways:
            assert feed.caught_up.wait(PATIENCE), "the gateway did not poll its feed"

    def linger():
        if network.now < network.calm_at:
            advance(20)

    advance(1)
    consumer.dispatch()
    program = Program(consumer, chance, habits, network.followers(counts), linger)
    steady = 0
    while steady < STEADY and network.now < network.calm_at + network.lag + CALM:
        program.act() if network.now < network.calm_at else program.calm_down()
        advance(1)
        if gateways:
            program.dispatch(0.001)
        program.drain()
        for follower in () if gateways else program.followers:
            follower.check_age(feed.proved)
        steady = (
            steady + 1 if network.now > network.calm_at and all(each.ok for each in program.followers) else 0
        )
    # In a lull, every copy must come to equal the venue's own.
    network.simulator.activity, give_up = 0, network.now + network.lag + CALM
    while True:
        advance(12)
        program.drain()
        if not program.behind or network.now > give_up:
            break
    program.wait(PATIENCE if gateways else 0)
    program.check_end()
    stats = feed.stats()
    counts["gaps"] += sum(each["gaps"] for each in stats["feeds"].values())
    counts["malformed packets"] += sum(each["malformed"] for each in stats["lines"].values())
