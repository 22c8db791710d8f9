"""The one place where an update is encoded once and its bytes go to the streams of many clients."""

from collections.abc import Callable
from typing import NamedTuple

from omm.channels.tcp import Framing, TcpLink
from omm.model import Update, replaced
from omm.provider import Stream


class UpdateKey(NamedTuple):
    """What names the item in an update. It is empty unless the client asked for keys in updates."""

    name: str | None = None
    service: str | None = None
    service_id: int | None = None
    name_type: int | None = None

    def applied_to(self, update: Update, stream: Stream) -> Update:
        """Return a copy of the update with this key, and the stream's id and domain."""
        stream_id, domain = stream.request.stream_id, stream.request.domain
        return replaced(update, stream_id=stream_id, domain=domain, filter=None, **self._asdict())


class Encoding(NamedTuple):
    """`encode` makes the bytes that streams share, and `address` puts one stream's id into those."""

    encode: Callable[[Update], bytes]
    address: Callable[[bytes, int], bytes]


class Fanout:
    """Keeps the latest update's bytes for each group of streams with one encoding, domain, view and key.

    That is enough because all the streams of an item are given the same update object, one after another.
    """

    def __init__(self) -> None:
        self._update: Update | None = None
        self._by_group: dict[object, bytes] = {}

    def send(
        self, update: Update, stream: Stream, key: UpdateKey, encoding: Encoding, link: TcpLink[Framing]
    ) -> None:
        """Send the update as the stream sees it, unless the stream's view leaves nothing of it."""
        if update is not self._update:
            self._update = update
            self._by_group.clear()
        request = stream.request
        group = encoding, request.domain, stream.view, key
        data = self._by_group.get(group)
        if data is None:
            seen = stream.seen(update)
            data = b"" if seen is None else encoding.encode(key.applied_to(seen, stream))
            self._by_group[group] = data
        if data:
            link.send(encoding.address(data, request.stream_id))
