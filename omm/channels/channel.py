"""What a consumer asks of a channel."""

import socket
from collections.abc import Sequence
from typing import Any, Protocol

from omm.model.messages import Message


class Channel(Protocol):
    """A link to one provider. No method blocks, and the caller makes one call at a time."""

    @property
    def live(self) -> bool:
        """Whether time passes for the provider when nobody polls. It does not for a capture."""

    @property
    def ended(self) -> bool:
        """No message will come again, except in answer to a request."""

    def send(self, message: Message) -> None: ...

    def poll(self) -> list[Message]:
        """The messages that have come. Answers to requests come before a capture moves on."""

    def readers(self) -> Sequence[socket.socket]:
        """The sockets that call for a poll when they are readable."""

    def deadline(self) -> int | None:
        """When to poll at the latest, by `time.monotonic_ns`."""

    def progress(self) -> tuple[int, int | None] | None:
        """For a capture, the bytes read and the bytes in all."""

    def stats(self) -> dict[str, dict[str, Any]]: ...

    def close(self) -> None: ...
