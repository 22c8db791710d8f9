"""The channel to an adapter's feeds in the same process. Messages pass as they are."""

import socket
from collections.abc import Sequence
from typing import Any

from omm.model.messages import Message
from omm.provider.adapter import Feed
from omm.provider.hub import Hub
from omm.provider.session import ProviderSession


class LocalChannel:
    def __init__(self, hub: Hub, feeds: Sequence[Feed]) -> None:
        self._feeds = list(feeds)
        self._outbox: list[Message] = []  # One poll's messages at most: the feeds move only in a poll.
        self._session = ProviderSession(hub, self._outbox.append)
        self.live = any(feed.live for feed in feeds)

    @property
    def ended(self) -> bool:
        return not self._outbox and all(feed.ended for feed in self._feeds)

    def send(self, message: Message) -> None:
        self._session.receive(message)

    def poll(self) -> list[Message]:
        outbox = self._outbox
        if not outbox:
            for feed in self._feeds:
                feed.poll(outbox)
        messages = outbox[:]
        del outbox[:]
        return messages

    def readers(self) -> Sequence[socket.socket]:
        return [reader for feed in self._feeds for reader in feed.readers()]

    def deadline(self) -> int | None:
        if self._outbox:
            return 0
        return min((due for feed in self._feeds if (due := feed.deadline()) is not None), default=None)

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
