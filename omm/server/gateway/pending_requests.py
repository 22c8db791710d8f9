"""Keeps a gateway's client from giving up on requests that wait at the source behind those of other clients."""

from collections import OrderedDict

from omm.model import suspect
from omm.provider import Stream

# Twice this many seconds is well within the 15 that consumers usually allow a request.
REASSURE_EVERY = 4.0
_WAITING = suspect("Waiting for the source, which has earlier requests to answer")


class PendingRequests:
    """Each client's streams of one service, until their first message.

    A status for a client's oldest request shows it that the rest are waiting their turn. The gateway's own
    session times them out.
    """

    def __init__(self) -> None:
        # The streams of one client share their `send`.
        self._by_client: dict[object, OrderedDict[Stream, None]] = {}
        self._oldest_before: set[Stream] = set()
        self._reassure_at = 0.0

    def add(self, stream: Stream) -> None:
        if not stream.terms.as_told(_WAITING).closed:
            self._by_client.setdefault(stream.send, OrderedDict())[stream] = None

    def discard(self, stream: Stream) -> None:
        streams = self._by_client.get(stream.send)
        if streams is not None:
            streams.pop(stream, None)
            if not streams:
                del self._by_client[stream.send]

    def reassure(self, now: float) -> None:
        """Send a status for each request that was already its client's oldest at the last look."""
        if now < self._reassure_at:
            return
        for stream in self._oldest_before & self._oldest():
            self.discard(stream)
            stream.status(_WAITING)
        self._oldest_before, self._reassure_at = self._oldest(), now + REASSURE_EVERY

    def _oldest(self) -> set[Stream]:
        return {next(iter(streams)) for streams in self._by_client.values()}
