"""The channel to an adapter's feeds in the same process. Messages pass as they are."""

import socket
from collections.abc import Callable, Sequence
from typing import Any

from omm.channels.readiness import Ready
from omm.model.messages import Domain, Message
from omm.model.state import StateCode, suspect
from omm.provider import Feed, Hub, ProviderSession, Shortfall


class LocalChannel:
    def __init__(self, hub: Hub, feeds: Sequence[Feed]) -> None:
        self.hub = hub
        self._feeds = list(feeds)
        self._outbox: list[Message] = []  # One poll's messages at most: the feeds move only in a poll.
        self._session = ProviderSession(hub, self._outbox.append)
        self.live = any(feed.live for feed in feeds)
        self.moved = False  # The feeds have been polled, so a capture is no longer at its start.
        self.shortfall: Shortfall | None = None
        self._playing = not self.live
        self._follows_lists = False
        self._catalogs = hub.catalogs.values()
        for catalog in self._catalogs if self._playing else ():
            catalog.set_growing(True)
        self._reads: dict[int, Callable[[int], None]] = {}
        for feed in feeds:
            if (read := getattr(feed, "read", None)) is not None:
                self._reads |= {reader.fileno(): read for reader in feed.readers()}

    @property
    def ended(self) -> bool:
        for feed in self._feeds:
            if not feed.ended:
                return False
        return not self._outbox

    def send(self, message: Message) -> None:
        self._follows_lists |= not self.live and message.domain == Domain.SYMBOL_LIST
        self._session.receive(message)

    def poll(self) -> list[Message]:
        outbox = self._outbox
        if not outbox:
            self.moved = True
            if self._follows_lists:
                for catalog in self._catalogs:
                    catalog.keep_first_messages()
            for feed in self._feeds:
                feed.poll(outbox)
                if self._playing and feed.ended:
                    self._end_capture(feed)
        messages = outbox.copy()
        outbox.clear()
        return messages

    def _end_capture(self, feed: Feed) -> None:
        self._playing, self.shortfall = False, getattr(feed, "shortfall", None)
        for catalog in self._catalogs:
            if self.shortfall is not None:
                catalog.doubt(suspect(f"The capture ends early: {self.shortfall.cause}", StateCode.ERROR))
            else:
                catalog.set_growing(False)

    def read(self, ready: Ready) -> list[Message]:
        """Less than a poll: the messages of one datagram from each socket, of feeds that have a `read`."""
        for descriptor, _ in ready:
            read = self._reads.get(descriptor)
            if read is not None:
                read(descriptor)
        messages = self._outbox[:]
        del self._outbox[:]
        return messages

    def readers(self) -> Sequence[socket.socket]:
        return [reader for feed in self._feeds for reader in feed.readers()]

    def deadline(self) -> int | None:
        if self._outbox:
            return 0
        earliest = None
        for feed in self._feeds:
            due = feed.deadline()
            if earliest is None or (due is not None and due < earliest):
                earliest = due
        return earliest

    def progress(self) -> tuple[int, int | None] | None:
        return self._feeds[0].progress() if self._feeds else None

    def stats(self) -> dict[str, dict[str, Any]]:
        sections: dict[str, dict[str, Any]] = {"lines": {}, "feeds": {}, "skipped_frames": {}}
        for feed in self._feeds:
            for name, counters in feed.stats().items():
                sections[name] |= counters
        return sections

    def close(self) -> None:
        self._session.close()
        for feed in self._feeds:
            feed.close()
