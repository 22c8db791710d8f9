"""The engine's way to its provider, and the stream ids that it uses there."""

from collections.abc import Callable

import attrs

from omm.model import Message

_LAST_ID = 2**31 - 1


@attrs.frozen(kw_only=True)
class Uplink:
    """What a driver tells its engine about the channel. The defaults suit a provider in the same process."""

    send: Callable[[Message], None]
    # This raises `UsageError` for a message that cannot be sent.
    check: Callable[[Message], None] = lambda _message: None
    # A remote provider's messages are decoded by the consumer's dictionaries, and shared with nobody.
    remote: bool = False
    sends_names: bool = False  # Fields come with their names, and not only with their ids.
    refreshes_on_renewal: bool = True  # A new token on an open login asks for an answer.
    # Given whether a closed login had been accepted, this says whether no server is left to log in to.
    login_is_over: Callable[[bool], bool] = lambda _was_accepted: True


class StreamIds:
    """An id is used again only after all the others, so a late message is never taken for a newer stream's."""

    def __init__(self, in_use: Callable[[int], bool]) -> None:
        self._in_use = in_use
        self._next = 1
        self._wrapped = False

    def take(self, count: int = 1) -> int:
        """Reserve some unused ids in a row, and return the first."""
        while True:
            first = self._next
            if first + count > _LAST_ID:
                first, self._wrapped = 1, True
            self._next = first + count
            if not (self._wrapped and any(map(self._in_use, range(first, self._next)))):
                return first

    def has_issued(self, stream_id: int) -> bool:
        return 0 < stream_id < self._next
