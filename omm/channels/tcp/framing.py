"""What a link asks of the protocol that it carries."""

from abc import ABC, abstractmethod


class Framing(ABC):
    """A protocol's handshake, frames and pings at one end of a connection. It has no I/O and no clock.

    Attributes:
        ready: The handshake has succeeded.
        refusal: Why either end refused the handshake, if one did.
        farewell: What the peer said on closing, in a protocol that has a way to say it.
        finished: The link is to close as soon as the output has been written.
        behind: `receive` has more messages to give without being given more bytes.
        ping_timeout: The seconds of silence after which `timed_out` is true.
        queue: The messages that `output` has yet to give. They have `unsent` bytes.
        received_at: The time from which the peer's silence counts. Ours counts from `sent_at`.
    """

    def __init__(self, ping_timeout: int) -> None:
        self.ready = self.finished = self.behind = False
        self.refusal: str | None = None
        self.farewell: str | None = None
        self.ping_timeout = ping_timeout
        self.queue: list[bytes] = []
        self.unsent = 0
        self.received_at = self.sent_at = 0.0

    def send(self, message: bytes) -> None:
        """Queue a message. It waits for the end of the handshake."""
        self.queue.append(message)
        self.unsent += len(message)

    def take_queue(self) -> list[bytes]:
        messages, self.queue, self.unsent = self.queue, [], 0
        return messages

    @abstractmethod
    def receive(self, data: bytes, now: float, messages: list[bytes]) -> None:
        """Append the messages that `data` completes. Those before a `WireError` stay in the list."""

    @abstractmethod
    def output(self, now: float) -> bytes:
        """All that is to be written now: the handshake, the queued messages, or a ping that is due."""

    @abstractmethod
    def timed_out(self, now: float) -> bool: ...

    @abstractmethod
    def deadline(self) -> float:
        """When `output` will have a ping or `timed_out` will be true, once the framing is ready."""

    def set_reading(self, reading: bool, now: float) -> None:
        """The link is not reading, or has just resumed. Either way, the peer's silence counts from now."""
        self.received_at = now

    def connected(self, host: str, address: str) -> None:  # noqa: B027
        """A client has dialled, and is about to begin the handshake. The arguments name our own end."""

    def fall_back(self, secure: bool) -> bool:
        """The server hung up during the handshake. Return whether to dial again, or else set any `refusal`."""
        return False

    def close(self) -> None:  # noqa: B027
        """Add whatever ends the conversation to the output."""

    def release(self) -> None:  # noqa: B027
        """The link has closed. Free the buffers now, since the garbage collector may not come for a long time."""
