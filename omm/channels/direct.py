"""The channel to an `omm.Provider`, which other threads may be publishing to."""

import socket
import time
from collections.abc import Sequence

from omm import log
from omm.channels.channel import Channel
from omm.channels.waiting import Wakeup
from omm.model import Message
from omm.provider import Provider, ProviderSession


class DirectChannel(Channel):
    """A provider that is `owned` was made for this channel, and closes with it."""

    def __init__(self, provider: Provider, owned: bool) -> None:
        self._provider, self._runtime = provider, provider.runtime
        self.registry, self.lock = self._runtime.registry, self._runtime.lock
        self._owned = owned
        # This needs no bound: the consumer's background thread empties it, however slow the application is.
        self._outbox: list[Message] = []
        self._wakeup = Wakeup()
        with self.lock:
            self._session = ProviderSession(self.registry, self._queue)
            self._runtime.wakers.add(self._wakeup.wake)

    @property
    def in_provider(self) -> bool:
        """Whether the caller is one of the provider's hooks or timers, whichever consumer or server runs it."""
        return self._runtime.in_hook

    def send(self, message: Message) -> None:
        with self.lock:
            if self._runtime.accepts(message, self._session.login):
                self._session.receive(message)

    def poll(self) -> list[Message]:
        with self.lock:
            self._runtime.run_timers()
            if self._wakeup.pending:
                self._wakeup.clear()
            messages, self._outbox = self._outbox, []
        return messages

    def readers(self) -> Sequence[socket.socket]:
        return [self._wakeup.reader]

    def deadline(self) -> int | None:
        with self.lock:
            seconds = self._runtime.seconds_to_timer()
        return None if seconds is None else time.monotonic_ns() + int(seconds * 1e9) + 1

    def close(self) -> None:
        with self.lock:
            self._session.close()
            self._runtime.wakers.discard(self._wakeup.wake)
        self._wakeup.close()
        if self._owned:
            # The exception must not reach the consumer, which still has a thread to stop.
            try:
                self._provider.close()
            except Exception:
                log.warn("a provider's hook raised", exc_info=True)

    def _queue(self, message: Message) -> None:
        self._outbox.append(message)
        self._wakeup.wake()
