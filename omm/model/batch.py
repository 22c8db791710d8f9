"""Batches (RDM guide, section 2.6.6): one request or close that stands for many."""

from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter

from omm.model.messages import Close, Request, replaced

OPEN, REISSUE, CLOSE = 1, 2, 4  # These are the bits of the login's SupportBatchRequests.
MOST = 200  # A batch of this many streams is a few kilobytes, and we send none larger.
_KEY = "domain", "service", "name_type", "filter", "identifier"
_shared_members: Callable[[Request], tuple[object, ...]] = attrgetter(
    *_KEY, "streaming", "pause", "refresh", "qos", "view", "priority"
)


def likeness(request: Request) -> tuple[object, ...] | None:
    """Return a value that is equal for requests that can go in one batch, or None for one that must go alone."""
    if request.private or request.attributes is not None or request.payload is not None:
        return None
    return _shared_members(request)


def opening(requests: Sequence[Request]) -> Request:
    """Return the batch that opens these streams. Their ids must be in a row, after a spare one."""
    names = tuple(request.name or "" for request in requests)
    return replaced(requests[0], name=None, stream_id=requests[0].stream_id - 1, batch=names)


def reissuing(requests: Sequence[Request], spare_id: int) -> Request:
    """Return the batch that reissues these streams."""
    ids = tuple(request.stream_id for request in requests)
    return replaced(requests[0], name=None, stream_id=spare_id, stream_ids=ids)


def split(message: Request | Close) -> Iterator[Request | Close]:
    """Yield the single messages of a batch. Those for open streams get no key, as RFA makes up their batch's name."""
    if isinstance(message, Request):
        for stream_id, name in enumerate(message.batch, message.stream_id + 1):
            yield replaced(message, name=name, stream_id=stream_id, batch=(), stream_ids=())
    for stream_id in message.stream_ids:
        yield replaced(message, name=None, service=None, service_id=None, stream_id=stream_id, stream_ids=())
