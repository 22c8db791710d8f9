"""Batches (RDM guide, section 2.6.6): one request or close that stands for many."""

from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter

from omm.model.messages import Close, Request, replaced

OPEN, REISSUE, CLOSE = 1, 2, 4  # the bits of the login's SupportBatchRequests
MOST = 200  # streams in one batch that we send, which keeps it to a few kilobytes
_KEY = "domain", "service", "name_type", "filter", "identifier"
_alike: Callable[[Request], tuple[object, ...]] = attrgetter(
    *_KEY, "streaming", "pause", "refresh", "qos", "view", "priority"
)


class _Names(tuple[str, ...]):
    """With the requests that they stand for, so that a provider in the same process need keep no copies."""

    requests: Sequence[Request]


def likeness(request: Request) -> tuple[object, ...] | None:
    """Equal for requests that can go in one batch. None for one that must go alone."""
    if request.private or request.attributes is not None or request.payload is not None:
        return None
    return _alike(request)


def opening(requests: Sequence[Request], in_process: bool = False) -> Request:
    """The requests' stream ids must be in a row, after a spare one."""
    names = tuple(request.name or "" for request in requests)
    if in_process:
        names = _Names(names)
        names.requests = requests
    return replaced(requests[0], name=None, stream_id=requests[0].stream_id - 1, batch=names)


def reissuing(requests: Sequence[Request], spare_id: int) -> Request:
    ids = tuple(request.stream_id for request in requests)
    return replaced(requests[0], name=None, stream_id=spare_id, stream_ids=ids)


def split(message: Request | Close) -> Iterator[Request | Close]:
    """The single messages of a batch. Those that reissue have no key: RFA gives their batch a made-up name."""
    if isinstance(message, Request) and isinstance(message.batch, _Names):
        yield from message.batch.requests
    elif isinstance(message, Request):
        for stream_id, name in enumerate(message.batch, message.stream_id + 1):
            yield replaced(message, name=name, stream_id=stream_id, batch=(), stream_ids=())
    for stream_id in message.stream_ids:
        yield replaced(message, name=None, service=None, service_id=None, stream_id=stream_id, stream_ids=())
