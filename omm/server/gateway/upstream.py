"""One source of a gateway. Its consumer session shares and recovers streams, and has no thread of its own."""

import contextlib
import math
import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from socket import socket as Socket

from omm import log
from omm.channels import DirectChannel, LocalChannel, Remote, Source
from omm.consumer import Session
from omm.errors import SourceError
from omm.model import Domain, Request
from omm.primitives import word
from omm.provider import Registry
from omm.secrets import hidden
from omm.server.gateway.posts import PostForwarder
from omm.server.gateway.relay import RelayCatalog
from omm.server.stats import SourceStats

_Options = Mapping[str, object]
# A capture starts this many seconds after the first request, so that items asked for together all see its start.
_LEAD_IN = 0.2
# Writing to many clients takes long, so a capture plays for this many times as long as the rest of the last turn took.
_PLAY_RATIO = 4
# That is kept between these seconds. A live source also gives way to clients after the longer time.
_SHORTEST_TURN, _LONGEST_TURN = 0.005, 0.05
# The queue is emptied after every poll, so conflating it would only lose what a client could have had.
_KEYWORDS = {"background": False, "queue_limit": sys.maxsize, "single_open": True}


class Upstream:
    """Calls `on_change` when the source's directory or dictionaries change, or its login ends for good."""

    def __init__(
        self, source: Source, number: int, options: _Options, largest: int, on_change: Callable[[], None]
    ) -> None:
        # The name leaves out the source's options and user, which may hold a secret.
        text = os.fspath(source).partition("?")[0] if isinstance(source, str | os.PathLike) else "a Provider"
        self.name = f"source {number} ({hidden(text)})"
        self.session = session = Session.open(source, {**options, **_KEYWORDS})
        self.posts = PostForwarder(session)
        self.catalogs: dict[str, RelayCatalog] = {}
        self.has_failed = False
        self._on_change = on_change
        self._dictionaries, self._lacking = session.dictionaries.by_id, set(session.dictionaries.lacking)
        self._deepest_queue = 0
        self._played_at = math.inf
        self._watched_since: float | None = None
        # For one message that is too large, a server would drop the connection that all clients share.
        if isinstance(session.channel, Remote):
            session.channel.largest = largest
        session.register(Request(domain=Domain.SOURCE), lambda _event: on_change())

    def poll(self, capture_steps: int) -> None:
        if self.session.live:
            self._read()
        else:
            self._play(capture_steps)
        self._deliver()
        for catalog in self.catalogs.values():
            catalog.pending.reassure(time.monotonic())

    def wakeup(self, may_play: bool, now: float) -> tuple[Sequence[Socket], float]:
        readers: Sequence[Socket] = ()
        if self.session.live:
            readers, nanoseconds = self.session.wakeup()
            due = math.inf if nanoseconds is None else nanoseconds / 1e9
        else:
            due = self._plays_at(now) if may_play else math.inf
        return readers, now if self.session.queue else due

    def stats(self) -> SourceStats:
        session, counters = self.session, self.session.stats()
        connected = session.has_directory and bool(session.directory.services)
        sections = counters["lines"], counters["feeds"], counters.get("connection", {})
        return SourceStats(self.name, connected, session.channel.ended, session.channel.progress(), *sections)

    def count_items(self) -> Counter[tuple[str, str]]:
        """Count all the items of a feed or a provider. Of a server, only the open ones are known."""
        channel = self.session.channel
        if isinstance(channel, LocalChannel | DirectChannel):
            with channel.lock if isinstance(channel, DirectChannel) else contextlib.nullcontext():
                return count_items(channel.registry)
        streams = self.session.item_streams()
        return Counter((key.service or "", word(state) if state else "Suspect") for key, state in streams)

    def take_queue_depth(self) -> int:
        depth, self._deepest_queue = self._deepest_queue, 0
        return depth

    def _read(self) -> None:
        """Pass on a batch at a time, so that messages are gone before the garbage collector looks at them."""
        session, enough = self.session, time.monotonic() + _LONGEST_TURN
        if not (session.remote and session.supervisor.read([])):
            session.supervisor.poll(dispatching=True)
        while session.queue:
            self._deliver()
            # A refill may read on, and so might never end. A whole poll reads once, and leaves nothing undecoded.
            if time.monotonic() >= enough:
                session.poll()
                break
            session.supervisor.refill()

    def _play(self, steps: int) -> None:
        session, now = self.session, time.monotonic()
        enough = now + min(max(_PLAY_RATIO * (now - self._played_at), _SHORTEST_TURN), _LONGEST_TURN)
        while steps > 0 and self._plays_at(now := time.monotonic()) <= now < enough:
            session.poll()
            self._deliver()
            steps -= 1
            # An adapter's dictionaries never change, so its events need no look in between. Each counts as a step.
            if steps and isinstance(session.channel, LocalChannel) and self._plays_at(now) <= now:
                steps -= session.dispatcher.deliver(steps, int(enough * 1e9), True)
                self._deliver()
        self._played_at = time.monotonic()

    def _plays_at(self, now: float) -> float:
        """Return when a capture may move, which is never while no item is open."""
        if not any(catalog.relays for catalog in self.catalogs.values()):
            self._watched_since = None
        elif self._watched_since is None:
            self._watched_since = now
        if self._watched_since is None or self.session.channel.ended:
            return math.inf
        return self._watched_since + _LEAD_IN

    def _deliver(self) -> None:
        session, dictionaries = self.session, self.session.dictionaries
        # New dictionaries must be served before any message that needs them.
        if dictionaries.by_id is not self._dictionaries or dictionaries.lacking != self._lacking:
            self._dictionaries, self._lacking = dictionaries.by_id, set(dictionaries.lacking)
            self._on_change()
        self._deepest_queue = max(self._deepest_queue, len(session.queue))
        session.deliver_all()
        # After an error in a callback, some client has missed a message and does not know it.
        if session.callback_errors:
            raise SourceError(f"a message of {self.name} could not be passed on")
        if session.login_error is not None and not self.has_failed:
            self.has_failed = True
            log.warn("a source has ended", source=self.name, why=str(session.login_error))
            self._on_change()


def count_items(registry: Registry) -> Counter[tuple[str, str]]:
    """Count a registry's items by service and state."""
    catalogs = registry.catalogs.items()
    return Counter((name, word(item.state)) for name, catalog in catalogs for item in catalog.items())
