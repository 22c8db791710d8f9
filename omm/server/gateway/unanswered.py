"""Keeps a gateway's client from giving up on requests that wait at the source behind those of other clients."""

from collections import OrderedDict

from omm.model.state import suspect
from omm.provider import Stream

REVIEW_EVERY = 4.0  # seconds. Twice this is well within the 15 that consumers usually allow a request.
_WAITING = suspect("Waiting for the source, which has earlier requests to answer")


class Unanswered:
    """Each client's requests for one service, until their first message.

    A status for the oldest shows that the rest are waiting their turn. The gateway times them out itself.
    """

    def __init__(self) -> None:
        self._by_client: dict[object, OrderedDict[Stream, None]] = {}
        self._oldest: set[Stream] = set()  # of each client, at the last review
        self._review_at = 0.0

    def add(self, stream: Stream) -> None:
        if not stream.terms.as_told(_WAITING).closed:
            self._by_client.setdefault(stream.send, OrderedDict())[stream] = None

    def discard(self, stream: Stream) -> None:
        streams = self._by_client.get(stream.send)
        if streams is not None:
            streams.pop(stream, None)
            if not streams:
                del self._by_client[stream.send]

    def review(self, now: float) -> None:
        if now < self._review_at:
            return
        for stream in self._oldest & self._find_oldest():
            self.discard(stream)
            stream.status(_WAITING)
        self._oldest, self._review_at = self._find_oldest(), now + REVIEW_EVERY

    def _find_oldest(self) -> set[Stream]:
        return {next(iter(streams)) for streams in self._by_client.values()}
