"""The channel to an adapter's feeds in the same process. Messages pass as objects."""

import socket
from collections.abc import Callable, Sequence
from typing import Any

from omm.channels.channel import Channel
from omm.channels.waiting import Ready
from omm.model import Domain, Message, Update
from omm.primitives import StateCode, suspect
from omm.provider import Feed, ProviderSession, Registry, Shortfall
from omm.provider.stream import Taker


class LocalChannel(Channel):
    """Polls live feeds or one capture.

    Attributes:
        outbox: The messages that the next poll gives.
        moved: The feeds have been polled, so a capture is no longer at its start.
        shortfall: Why the capture was not played to a proper end, if it was not.
    """

    def __init__(self, registry: Registry, feeds: Sequence[Feed]) -> None:
        self.registry = registry
        self.live = any(feed.live for feed in feeds)
        self.moved = False
        self.shortfall: Shortfall | None = None
        self.feeds = list(feeds)
        self._catalogs = registry.catalogs.values()
        # This holds one poll's messages at most, because the feeds move only in a poll.
        self.outbox: list[Message] = []
        self._session = ProviderSession(registry, self.outbox.append)
        self._playing = not self.live
        if self._playing:
            for catalog in self._catalogs:
                catalog.set_growing(True)
        self._read_by_descriptor: dict[int, Callable[[int], None]] = {}
        for feed in feeds:
            if (read := getattr(feed, "read", None)) is not None:
                self._read_by_descriptor |= {reader.fileno(): read for reader in feed.readers()}

    @property
    def ended(self) -> bool:
        for feed in self.feeds:
            if not feed.ended:
                return False
        return not self.outbox

    def send(self, message: Message) -> None:
        # A consumer that follows a capture's list will ask for each new item just after it appears.
        self.registry.new_items.wanted |= not self.live and message.domain == Domain.SYMBOL_LIST
        self._session.receive(message)

    def hand_over(self, update: Update, taker: Taker) -> None:
        """Have the later changes of this update's book offered to `taker`, until its request changes."""
        stream = self._session.streams.get(update.stream_id)
        if stream is not None and stream.view is None:
            request = stream.request
            if (request.name, request.domain, request.service) == (
                update.name,
                update.domain,
                update.service,
            ):
                stream.taker = taker

    def poll(self) -> list[Message]:
        if not self.outbox:
            self.moved = True
            if self.registry.new_items.kept:
                self.registry.new_items.forget()
            for feed in self.feeds:
                feed.poll(self.outbox)
        for feed in self.feeds:
            if self._playing and feed.ended:
                self._end_capture(feed)
        return self._take_outbox()

    def read(self, ready: Ready) -> list[Message]:
        """Do less than a poll: read one datagram from each ready socket, of the feeds that have a `read`."""
        for descriptor, _ in ready:
            if (read := self._read_by_descriptor.get(descriptor)) is not None:
                read(descriptor)
        return self._take_outbox()

    def readers(self) -> Sequence[socket.socket]:
        return [reader for feed in self.feeds for reader in feed.readers()]

    def deadline(self) -> int | None:
        if self.outbox:
            return 0
        first = None
        for feed in self.feeds:
            if (due := feed.deadline()) is not None and (first is None or due < first):
                first = due
        return first

    def progress(self) -> tuple[int, int | None] | None:
        return self.feeds[0].progress() if self.feeds else None

    def stats(self) -> dict[str, dict[str, Any]]:
        sections = super().stats()
        for feed in self.feeds:
            for name, counters in feed.stats().items():
                sections[name] |= counters
        return sections

    def close(self) -> None:
        self._session.close()
        for feed in self.feeds:
            feed.close()

    def _take_outbox(self) -> list[Message]:
        messages = self.outbox.copy()
        self.outbox.clear()
        return messages

    def _end_capture(self, feed: Feed) -> None:
        self._playing, self.shortfall = False, getattr(feed, "shortfall", None)
        for catalog in self._catalogs:
            if self.shortfall is not None:
                catalog.doubt(suspect(f"The capture ends early: {self.shortfall.cause}", StateCode.ERROR))
            else:
                catalog.set_growing(False)
