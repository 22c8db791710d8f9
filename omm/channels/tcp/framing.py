"""What a link asks of the protocol that it carries."""

from typing import Protocol


class Framing(Protocol):
    """A protocol's handshake, frames and pings at one end of a connection. It has no I/O and no clock."""

    @property
    def ready(self) -> bool:
        """Whether the handshake has succeeded."""

    @property
    def refusal(self) -> str | None:
        """Why either end refused the handshake, if one did."""

    @property
    def farewell(self) -> str | None:
        """What the peer said on closing, in a protocol that has a way to say it."""

    @property
    def finished(self) -> bool:
        """Whether the link is to close as soon as the output has been written."""

    @property
    def behind(self) -> bool:
        """Whether `receive` has more messages to give without being given more bytes."""

    @property
    def unsent(self) -> int:
        """The bytes of the messages that `output` has yet to give."""

    @property
    def ping_timeout(self) -> int:
        """The seconds of silence after which `timed_out` is true."""

    def connected(self, host: str, address: str) -> None:
        """A client has dialled, and is about to begin the handshake. The arguments name our own end."""

    def fall_back(self, secure: bool) -> bool:
        """The server hung up during the handshake. Return whether to dial again, or else set any `refusal`."""

    def receive(self, data: bytes, now: float, messages: list[bytes]) -> None:
        """Append the messages that `data` completes. Those before a `WireError` stay in the list."""

    def send(self, message: bytes) -> None:
        """Queue a message. It waits for the end of the handshake."""

    def output(self, now: float) -> bytes:
        """All that is to be written now: the handshake, the queued messages, or a ping that is due."""

    def set_reading(self, reading: bool, now: float) -> None:
        """The link is not reading, or has just resumed. Either way, the peer's silence counts from now."""

    def timed_out(self, now: float) -> bool: ...

    def deadline(self) -> float | None:
        """When `output` will have a ping or `timed_out` will be true, once the framing is ready."""

    def close(self) -> None:
        """Add whatever ends the conversation to the output."""
