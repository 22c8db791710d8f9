"""What a consumer asks of a channel."""

import socket
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence, Sized
from typing import Any, NamedTuple, Protocol

from omm.dictionary import Dictionary
from omm.domains.set_definitions import SetDefinitions
from omm.model.messages import Message, Request, Update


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


class Fault(NamedTuple):
    """Why a connection ended. The text names the server. One that was `cut` had been accepted."""

    text: str
    cut: bool
    refused: bool = (
        False  # The server would not take the credentials, for a channel that logs in by its own means.
    )


class Unreadable(NamedTuple):
    """A message that does not decode. If it is one of `ours`, the server has said so, and no data is lost."""

    stream_id: int | None
    text: str
    ours: bool = False


class Connection(Protocol):
    """One attempt to reach one server. No method blocks or raises. Times are by the consumer's clock."""

    # Set while some service has other standard fields than the rest. For a stream's id, it gives those or None.
    standard_of: Callable[[int | None], Dictionary | None] | None

    @property
    def ready(self) -> bool:
        """Whether it carries messages."""

    @property
    def fault(self) -> Fault | None: ...

    @property
    def waiting(self) -> int:
        """The messages that have been read, and not taken."""

    @property
    def unsent(self) -> int:
        """The bytes that the socket has not yet taken."""

    def use(self, dictionaries: Mapping[int, Dictionary], sets: Mapping[str, SetDefinitions]) -> None:
        """Decode with these from the next `take`."""

    def send(self, message: Message) -> None:
        """It goes at the next `flush` or `pump`."""

    def flush(self, now: float) -> None: ...

    def pump(self, now: float, read: bool) -> None:
        """Do what is due. Unless `read`, pings go out but nothing comes in, and silence is no fault."""

    def take(self) -> Message | Unreadable | None:
        """The next message that has come, even after a fault. The caller may change it."""

    def take_past(
        self, offer: Callable[[Update], bool], queue: Sized, limit: int
    ) -> Message | Unreadable | None:
        """As `take`, but updates may go to `offer` instead, which returns whether it has put one in `queue`.

        Nothing is taken once `queue` has `limit` members.
        """

    def reader(self) -> socket.socket | None: ...

    def deadline(self) -> float:
        """When to pump at the latest."""

    def facts(self) -> dict[str, Any]: ...

    def close(self) -> None: ...


class Remote(ABC):
    """A channel to servers on a network. The consumer says which to connect to and when, and closes each."""

    live = True
    ended = False
    servers: Sequence[str]
    warm_standby: bool
    keywords: Mapping[str, Any]  # of the consumer, where the source gives them
    login: Callable[[], Request]  # the consumer's, for a channel that logs in by its own means
    own_dictionaries: Mapping[
        int, Dictionary
    ]  # the application's, for a channel that decodes by its own means
    sends_names = False  # Fields come with their names, so none can be taken for another.
    refreshes_on_renewal = True  # A new token on an open login asks for an answer.
    token_type: int | None = None  # of a login by token, if the consumer names none
    largest: int | None = None  # the bytes of a message past which `check` raises

    @abstractmethod
    def connect(self, server: int, now: float) -> Connection: ...

    @abstractmethod
    def check(self, message: Message) -> None:
        """Raise `UsageError` if it cannot be encoded, or is too large."""

    @abstractmethod
    def counters(self) -> dict[str, int]: ...

    def progress(self) -> None:
        return None

    def stats(self) -> dict[str, dict[str, Any]]:
        return {"lines": {}, "feeds": {}, "skipped_frames": {}}

    def close(self) -> None:  # noqa: B027
        """Release whatever the connections shared."""
