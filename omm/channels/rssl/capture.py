"""The RSSL conversations in a packet capture, for `omm decode rssl:FILE`."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain

import attrs

from omm import log
from omm.channels.rssl.redaction import Redactor
from omm.channels.rssl.ripc import Acceptance, Key, Observer, Refusal, Request, Seen
from omm.channels.traffic import Piece, open_traffic
from omm.codecs import WireError
from omm.codecs.rwf import Decoder
from omm.dictionary import Dictionary
from omm.domains import Download
from omm.errors import DictionaryError, SourceError
from omm.model import Close, Domain, ElementList, Refresh, Series

# The most bytes in one connection's unfinished dictionary downloads.
_MAX_DICTIONARY = 64 << 20
# The `Type` in the summary of a dictionary's refresh.
_FIELDS, _ENUM_TABLES = 1, 2
_NO_START = "began before the capture, without the handshake that is needed to read it"
_NOT_RSSL = "had no RSSL handshake (under TLS it cannot be seen)"
Record = dict[str, object]


class _Downloads:
    """Collects the dictionary that a server sends on one connection."""

    def __init__(self) -> None:
        self._parts_by_stream: dict[int, list[Series]] = {}
        self._size = 0
        self._finished_by_type: dict[object, list[Series]] = {}

    def add(self, refresh: Refresh, size: int) -> Dictionary | None:
        """Return the dictionary if this refresh completes one. Raises `DictionaryError` if it is unusable."""
        self._size += size
        if self._size > _MAX_DICTIONARY:
            self._parts_by_stream.clear()
            raise DictionaryError(f"it passes {_MAX_DICTIONARY} bytes")
        if isinstance(refresh.payload, Series):
            self._parts_by_stream.setdefault(refresh.stream_id, []).append(refresh.payload)
        if not refresh.complete:
            return None
        parts = self._parts_by_stream.pop(refresh.stream_id, [])
        if not self._parts_by_stream:
            self._size = 0
        summary = parts[0].summary if any(part.entries for part in parts) else None
        # Otherwise the refresh has only a version, or set definitions.
        if not isinstance(summary, ElementList) or summary.get("Type") not in (_FIELDS, _ENUM_TABLES):
            return None
        download, finished = Download(), self._finished_by_type | {summary["Type"]: parts}
        for part in chain.from_iterable(finished.values()):
            download.add(part)
        # Enum tables are of no use without the fields.
        dictionary = download.build() if _FIELDS in finished else None
        self._finished_by_type = finished
        return dictionary


class _Conversation:
    """One TCP connection of the capture, with a decoder for each of its two ends."""

    def __init__(self, dictionary: Dictionary) -> None:
        self.observer = Observer()
        self.redactor = Redactor()
        self.decoders = [Decoder({1: dictionary, dictionary.id or 1: dictionary}) for _ in range(2)]
        self.downloads = _Downloads()
        self.server = ""
        self.has_data = False
        self.ends_left = 2


class RsslDecoding:
    """A `Decoding`. Each record has `time`, `from`, `client`, `server`, and one of these:

    - `message`: an `omm.Message` without its secrets.
    - `transport`: the facts of a handshake frame or a ping, with its name under `type`.
    - `malformed`: why some bytes could not be read.
    """

    def __init__(self, path: str, dictionary: Dictionary) -> None:
        self._path = path
        self._traffic = open_traffic(path)
        self._dictionary = dictionary
        # These are kept by server, since a connection often relies on an earlier one's download.
        self._learned: dict[str, Dictionary] = {}
        self._conversations: dict[int, _Conversation] = {}
        self._passed_over: Counter[str] = Counter()
        self._found = False

    def __iter__(self) -> Iterator[Record]:
        for piece in self._traffic:
            if piece.connection not in self._conversations:
                known = [self._learned[each] for each in piece.ends if each in self._learned]
                self._conversations[piece.connection] = _Conversation(known[0] if known else self._dictionary)
            conversation = self._conversations[piece.connection]
            if not piece.data:
                self._end(conversation, piece)
                continue
            conversation.has_data = True
            for end, seen in conversation.observer.feed(piece.end, piece.data):
                if (client := conversation.observer.client) is not None:
                    self._found, conversation.server = True, piece.ends[1 - client]
                    yield {
                        "time": piece.time,
                        "from": "client" if end == client else "server",
                        "client": piece.ends[client],
                        "server": piece.ends[1 - client],
                    } | self._describe(conversation, end, seen)
        self._sum_up()

    def progress(self) -> tuple[int, int | None] | None:
        return self._traffic.progress()

    def close(self) -> None:
        self._traffic.close()

    def _describe(self, conversation: _Conversation, end: int, seen: Seen) -> Record:
        if isinstance(seen, WireError):
            return {"malformed": f"{seen}; the rest of this direction cannot be read"}
        if not isinstance(seen, bytes) or not seen:
            return {"transport": _facts(seen)}
        try:
            message = conversation.decoders[end].decode(seen)
            if isinstance(message, Close):
                conversation.decoders[1 - end].forget(message.stream_id)
            elif isinstance(message, Refresh) and message.domain == Domain.DICTIONARY:
                self._learn(conversation, message, len(seen))
            return {"message": conversation.redactor.hide(message)}
        except WireError as error:
            return {"malformed": str(error)}

    def _learn(self, conversation: _Conversation, refresh: Refresh, size: int) -> None:
        try:
            learned = conversation.downloads.add(refresh, size)
        except DictionaryError as error:
            log.warn("a downloaded dictionary is not used", cause=str(error))
            return
        if learned is not None:
            self._learned[conversation.server] = learned
            for decoder in conversation.decoders:
                decoder.dictionaries = {**decoder.dictionaries, learned.id or 1: learned}

    def _end(self, conversation: _Conversation, piece: Piece) -> None:
        route = {"sender": piece.ends[piece.end], "receiver": piece.ends[1 - piece.end]}
        if conversation.observer.client is not None:
            if piece.hole is not None:
                event = "capture has a hole, and the rest of that direction is lost"
                log.warn(event, **route, offset=piece.hole)
            elif conversation.observer.mid_message(piece.end):
                log.warn("capture ends within a message", **route)
        elif piece.hole is not None and piece.opened:
            self._passed_over["directions had a hole before any RSSL handshake"] += 1
        conversation.observer.stop(piece.end)
        conversation.ends_left -= 1
        if not conversation.ends_left:
            del self._conversations[piece.connection]
            if conversation.observer.client is None and conversation.has_data:
                self._passed_over[f"connection(s) {_NOT_RSSL if piece.opened else _NO_START}"] += 1

    def _sum_up(self) -> None:
        reasons = [f"{count} {reason}" for reason, count in self._passed_over.items()]
        for reason, count in self._traffic.skipped.items():
            if not self._found or reason not in ("not IP", "not TCP"):
                reasons.append(f"{count} frame(s) skipped as {reason}")
        if not self._found:
            why = ": " + "; ".join(reasons) if reasons else ""
            raise SourceError(f"{self._path} holds no RSSL conversation that can be read{why}")
        if reasons:
            log.warn("some traffic was passed over", reasons="; ".join(reasons))


def _facts(seen: Request | Acceptance | Refusal | Key | bytes) -> Record:
    if isinstance(seen, bytes | Key):
        return {"type": "ClientKey" if isinstance(seen, Key) else "Ping"}
    facts = attrs.asdict(seen)
    if isinstance(seen, Acceptance):
        facts |= {"compression": str(seen.compression), "key": seen.key is not None}
    name = "Connect" if isinstance(seen, Request) else "Accept" if isinstance(seen, Acceptance) else "Refuse"
    return {"type": name} | facts
