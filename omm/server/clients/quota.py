"""Bounds what a client's open streams keep of its requests: views, attributes, payloads and overlong names."""

import attrs

from omm.model import Domain, Message, Request
from omm.provider import Stream

# A longer request is charged whatever it holds, since JSON bounds no name or header.
PLAIN_REQUEST_BYTES = 1024
# Each name of a batch is free up to this length, and so is the punctuation around it.
_LONGEST_NAME, _PUNCTUATION = 255, 16


@attrs.define(eq=False)
class Charge:
    """The bytes of one request, which count until the last stream that keeps the request ends."""

    size: int
    streams: int = 0


def charge_for(message: Message, size: int) -> Charge | None:
    """Price a message of `size` bytes. The items of a batch share a view, but each has its own key."""
    if not isinstance(message, Request) or message.domain == Domain.LOGIN:
        return None
    size = max(1, size - sum(min(len(name), _LONGEST_NAME) + 1 for name in message.batch))
    if message.attributes is not None or message.payload is not None:
        return Charge(size * max(1, len(message.batch)))
    is_plain = not message.view and size <= PLAIN_REQUEST_BYTES + _PUNCTUATION * len(message.batch)
    return None if is_plain else Charge(size)


class RequestQuota:
    """Each stream is charged for its first request and for its latest reissue."""

    def __init__(self) -> None:
        self.used = 0
        self._charges: dict[Stream, list[Charge]] = {}

    def add(self, stream: Stream, charge: Charge) -> None:
        charges = self._charges.setdefault(stream, [])
        self.used += 0 if charge.streams else charge.size
        charge.streams += 1
        if len(charges) == 2:
            self._release(charges.pop())
        charges.append(charge)

    def forget(self, stream: Stream) -> None:
        for charge in self._charges.pop(stream, ()):
            self._release(charge)

    def _release(self, charge: Charge) -> None:
        charge.streams -= 1
        self.used -= 0 if charge.streams else charge.size
