"""The channel to an `omm.Provider`, which other threads may be publishing to."""

import contextlib
import socket
import time
from collections.abc import Sequence
from typing import Any

from omm import log
from omm.model.messages import Message
from omm.provider import Provider, ProviderSession, log_failure


class DirectChannel:
    live = True
    ended = False

    def __init__(self, provider: Provider, owned: bool) -> None:
        """A provider that is `owned` was made for this channel, and closes with it."""
        self._provider = provider
        self.hub, self.lock = provider._hub, provider._lock
        self._owned = owned
        self._outbox: list[Message] = []  # The session's keeper empties it, however slow the application is.
        self._bell, self._ringer = socket.socketpair()
        self._bell.setblocking(False)
        self._ringer.setblocking(False)
        self._rung = False
        with provider._lock:
            self._session = ProviderSession(provider._hub, self._take)
            provider._wakers.add(self._ring)

    @property
    def in_provider(self) -> bool:
        """Whether the caller is one of the provider's hooks or timers, whichever consumer or server runs it."""
        return bool(self.lock._is_owned())  # type: ignore[attr-defined]

    def _take(self, message: Message) -> None:
        self._outbox.append(message)
        self._ring()

    def _ring(self) -> None:
        if not self._rung:
            with contextlib.suppress(OSError):
                self._ringer.send(b"!")
            self._rung = True

    def send(self, message: Message) -> None:
        with self.lock:
            if not self._is_lost(message):
                self._session.receive(message)

    def _is_lost(self, message: Message) -> bool:
        tap = self._provider._on_message
        try:
            return tap is not None and tap(message) is False
        except Exception:
            log_failure(message, self._session.login)
            return False

    def poll(self) -> list[Message]:
        with self.lock:
            self._provider._tick()
            if self._rung:
                self._rung = False
                with contextlib.suppress(OSError):
                    self._bell.recv(64)
            messages, self._outbox = self._outbox, []
        return messages

    def readers(self) -> Sequence[socket.socket]:
        return [self._bell]

    def deadline(self) -> int | None:
        with self.lock:
            seconds = self._provider._seconds_to_tick()
        return None if seconds is None else time.monotonic_ns() + int(seconds * 1e9) + 1

    def progress(self) -> None:
        return None

    def stats(self) -> dict[str, dict[str, Any]]:
        return {"lines": {}, "feeds": {}, "skipped_frames": {}}

    def close(self) -> None:
        with self.lock:
            self._session.close()
            self._provider._wakers.discard(self._ring)
        self._bell.close()
        self._ringer.close()
        if self._owned:
            try:
                self._provider.close()
            except Exception:  # The consumer still has a thread to stop.
                log.warn("a provider's hook raised", exc_info=True)
