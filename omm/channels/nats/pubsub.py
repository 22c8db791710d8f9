"""What protocol logic asks of a connection to the broker, and what arrives on one."""

from typing import NamedTuple, Protocol


class PubSub(Protocol):
    """No method blocks, and no message overtakes an earlier message or subscription."""

    @property
    def inbox(self) -> str:
        """The first tokens of every subject on which this connection gets replies."""

    @property
    def max_payload(self) -> int: ...

    def publish(self, subject: str, data: bytes, reply: str = "") -> None: ...

    def subscribe(self, subject: str) -> None: ...

    def unsubscribe(self, subject: str) -> None: ...


class BrokerMessage(NamedTuple):
    subject: str
    reply: str
    data: bytes


class Denied(NamedTuple):
    """The broker does not permit a subject. nats-py gives that subject only in lower case."""

    subject: str


class OverLimit(NamedTuple):
    """The subscription to a subject was past the broker's `max_subscriptions`."""

    subject: str


Arrival = BrokerMessage | Denied | OverLimit
