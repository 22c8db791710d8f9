"""The steady-state path of an update: from a source's event, through one encoding, to many clients' queues."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

from omm.channels.tcp import Framing
from omm.codecs.rwf import with_stream_id
from omm.consumer import Event
from omm.errors import UsageError
from omm.model import Request, Update, replaced
from omm.provider import Catalog, Stream


class UpdateKey(NamedTuple):
    """What names the item in an update. It is empty unless the client asked for keys in updates."""

    name: str | None = None
    service: str | None = None
    service_id: int | None = None
    name_type: int | None = None

    def applied_to(self, update: Update, stream: Stream) -> Update:
        """Return a copy of the update with this key, and the stream's id and domain."""
        own = replaced(update, stream_id=stream.request.stream_id, domain=stream.request.domain, filter=None)
        own.name, own.service, own.service_id, own.name_type = self
        return own


NO_KEY = UpdateKey()


def update_key(request: Request, catalogs: Mapping[str, Catalog]) -> UpdateKey:
    if not request.key_in_updates:
        return NO_KEY
    catalog = catalogs.get(request.service or "")
    service_id = request.service_id if catalog is None else catalog.service.id
    return UpdateKey(request.name, request.service, service_id, request.name_type)


class Fanout:
    """Keeps the latest update's bytes in one format, for each group of streams with one domain, view and key.

    That is enough because all the streams of an item are given the same update object, one after another.
    `encode` is given an update, and the domain and the key to put in it.
    """

    def __init__(self, encode: Callable[[Update, int, UpdateKey], bytes]) -> None:
        self._encode = encode
        self._update: Update | None = None
        self._by_group: dict[object, bytes] = {}

    def shared(self, stream: Stream, update: Update, key: UpdateKey) -> bytes:
        """Return the update as the stream sees it, but with any stream id. It is empty if the view leaves nothing."""
        if update is not self._update:
            self._update, self._by_group = update, {}
        group = stream.request.domain, stream.view, key
        data = self._by_group.get(group)
        if data is None:
            seen = stream.seen(update)
            data = self._by_group[group] = b"" if seen is None else self._encode(seen, group[0], key)
        return data


class Outlet:
    """Queues updates for one RSSL client while it is open. It gives all others to `general`, which may open it."""

    def __init__(self, general: Callable[[Stream, Update], None], catalogs: Mapping[str, Catalog]) -> None:
        self._general = general
        self._catalogs = catalogs
        self._queue: list[bytes] | None = None

    def open(self, framing: Framing, fanout: Fanout, most: int) -> None:
        """Stay open until the framing's queue is taken, or has more than `most` bytes.

        An empty queue leaves it closed, since nothing would tell the loop that the client has something to write.
        """
        self._framing, self._fanout, self._most, self._queue = framing, fanout, most, framing.queue or None

    def close(self) -> None:
        self._queue = None

    def share(self, stream: Stream, update: Update) -> None:
        if self._queue and (framing := self._framing).queue is self._queue and framing.unsent <= self._most:
            request = stream.request
            key = update_key(request, self._catalogs) if request.key_in_updates else NO_KEY
            try:
                if data := self._fanout.shared(stream, update, key):
                    framing.send(with_stream_id(data, request.stream_id))
                return
            except UsageError:
                pass
        self._general(stream, update)


class _Guarded(Protocol):
    @property
    def guard(self) -> object: ...


class Forwarder:
    """Takes the events of one handle for one stream. A subclass deals with all but the steady state in `on_event`.

    Updates need no check while the catalog's guard is the one that the stream was `cleared_by`.
    """

    __slots__ = ("_guarded", "cleared_by", "stream")

    def __init__(self, stream: Stream, catalog: _Guarded) -> None:
        self.stream, self._guarded = stream, catalog
        self.cleared_by: object = None

    def take(self, event: Event) -> None:
        message, stream = event.message, self.stream
        is_steady = type(message) is Update and self.cleared_by is self._guarded.guard and stream.flowing
        if is_steady and (share := stream.terms.share) is not None:
            share(stream, message)  # type: ignore[arg-type]
        else:
            self.on_event(event)

    def on_event(self, event: Event) -> None:
        raise NotImplementedError
