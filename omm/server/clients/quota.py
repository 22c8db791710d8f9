"""Counts what a client's open streams keep of its requests: views, attributes, payloads and overlong names."""

import attrs

from omm.model.messages import Domain, Message, Request
from omm.provider import Stream

# Bytes. A request that is longer than these allow counts whatever it holds, since JSON bounds no name or header.
_PLAIN, _LONGEST_NAME, _QUOTING = 1024, 255, 16


@attrs.define(eq=False)
class Load:
    """One request's share. It counts until the last stream that has it ends."""

    size: int
    streams: int = 0


def load_of(message: Message, size: int) -> Load | None:
    """`size` is the message's on the wire. The items of a batch share a view, but each has its own key."""
    if not isinstance(message, Request) or message.domain == Domain.LOGIN:
        return None
    size = max(1, size - sum(min(len(name), _LONGEST_NAME) + 1 for name in message.batch))
    if message.attributes is not None or message.payload is not None:
        return Load(size * max(1, len(message.batch)))
    return Load(size) if message.view or size > _PLAIN + _QUOTING * len(message.batch) else None


class Cargo:
    def __init__(self) -> None:
        self.size = 0
        self._loads: dict[Stream, list[Load]] = {}  # of its first request, and of its latest reissue

    def add(self, stream: Stream, load: Load) -> None:
        loads = self._loads.setdefault(stream, [])
        self.size += 0 if load.streams else load.size
        load.streams += 1
        if len(loads) == 2:
            self._release(loads.pop())
        loads.append(load)

    def forget(self, stream: Stream) -> None:
        for load in self._loads.pop(stream, ()):
            self._release(load)

    def _release(self, load: Load) -> None:
        load.streams -= 1
        self.size -= 0 if load.streams else load.size
