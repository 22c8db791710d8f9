"""The RSSL conversations in a packet capture, for `omm decode rssl:FILE`."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import attrs

from omm import log
from omm.channels.rssl.redaction import Redactor
from omm.channels.rssl.ripc.handshake import Acceptance, Refusal, Request
from omm.channels.rssl.ripc.observer import Key, Observer, Seen
from omm.channels.traffic import Piece, Traffic
from omm.codecs.errors import WireError
from omm.codecs.rwf import Decoder
from omm.dictionary import Dictionary
from omm.domains.dictionary import Download
from omm.errors import DictionaryError, SourceError
from omm.model.containers import ElementList, Series
from omm.model.messages import Close, Domain, Message, Refresh

_MAX_DICTIONARY = 64 << 20  # bytes of one connection's unfinished downloads
_NO_START = "began before the capture, without the handshake that is needed to read it"
_NOT_RSSL = "had no RSSL handshake (under TLS it cannot be seen)"


class _Conversation:
    def __init__(self, dictionary: Dictionary) -> None:
        self.observer = Observer()
        self.redactor = Redactor()
        self.decoders = Decoder(_by_id(dictionary)), Decoder(_by_id(dictionary))  # one for each end
        self.parts: dict[int, list[Series]] = {}  # of unfinished downloads, by stream
        self.parts_size = 0
        self.downloads: dict[object, list[Series]] = {}  # the finished ones, by their Type
        self.server = ""
        self.has_data = False
        self.ends_left = 2


class RsslDecoding:
    """Each record has `time`, `from`, `client`, `server`, and one of these:

    message    an `omm.Message` without its secrets
    transport  the facts of a handshake frame or a ping, with its name under `type`
    malformed  why some bytes could not be read
    """

    def __init__(self, path: str, traffic: Traffic, dictionary: Dictionary) -> None:
        self._path = path
        self._traffic = traffic
        self._dictionary = dictionary
        self._learned: dict[
            str, Dictionary
        ] = {}  # by server, since a connection often relies on an earlier one's
        self._conversations: dict[int, _Conversation] = {}
        self._passed_over: Counter[str] = Counter()
        self._found = False

    def __iter__(self) -> Iterator[dict[str, Any]]:
        for piece in self._traffic:
            if piece.connection not in self._conversations:
                known = next(
                    (self._learned[each] for each in piece.ends if each in self._learned), self._dictionary
                )
                self._conversations[piece.connection] = _Conversation(known)
            talk = self._conversations[piece.connection]
            if not piece.data:
                self._end(talk, piece)
                continue
            talk.has_data = True
            for end, seen in talk.observer.feed(piece.end, piece.data):
                if (client := talk.observer.client) is not None:
                    self._found, talk.server = True, piece.ends[1 - client]
                    yield {
                        "time": piece.time,
                        "from": "client" if end == client else "server",
                        "client": piece.ends[client],
                        "server": piece.ends[1 - client],
                    } | self._describe(talk, end, seen)
        self._sum_up()

    def progress(self) -> tuple[int, int | None] | None:
        return self._traffic.progress()

    def close(self) -> None:
        self._traffic.close()

    def _describe(self, talk: _Conversation, end: int, seen: Seen) -> dict[str, Any]:
        if isinstance(seen, WireError):
            return {"malformed": f"{seen}; the rest of this direction cannot be read"}
        if not isinstance(seen, bytes) or not seen:
            return {"transport": _facts(seen)}
        try:
            message = talk.decoders[end].decode(seen)
            if isinstance(message, Close):
                talk.decoders[1 - end].forget(message.stream_id)
            elif message.domain == Domain.DICTIONARY:
                self._learn(talk, message, len(seen))
            return {"message": talk.redactor.hide(message)}
        except WireError as error:
            return {"malformed": str(error)}

    def _learn(self, talk: _Conversation, message: Message, size: int) -> None:
        if not isinstance(message, Refresh):
            return
        talk.parts_size += size
        if talk.parts_size > _MAX_DICTIONARY:
            log.warn("a downloaded dictionary is not used", cause=f"it passes {_MAX_DICTIONARY} bytes")
            talk.parts.clear()
            return
        if isinstance(message.payload, Series):
            talk.parts.setdefault(message.stream_id, []).append(message.payload)
        if not message.complete:
            return
        parts = talk.parts.pop(message.stream_id, [])
        if not talk.parts:
            talk.parts_size = 0
        summary = parts[0].summary if any(part.entries for part in parts) else None
        if not isinstance(summary, ElementList) or summary.get("Type") not in (1, 2):
            return  # only its version, or set definitions
        download, downloads = Download(), talk.downloads | {summary["Type"]: parts}
        try:
            for each in downloads.values():
                for part in each:
                    download.add(part)
            if 1 in downloads:  # Enum tables are of no use without the fields.
                learned = self._learned[talk.server] = download.build()
                for decoder in talk.decoders:
                    decoder.dictionaries = {**decoder.dictionaries, learned.id or 1: learned}
            talk.downloads = downloads
        except DictionaryError as error:
            log.warn("a downloaded dictionary is not used", cause=str(error))

    def _end(self, talk: _Conversation, piece: Piece) -> None:
        route = {"sender": piece.ends[piece.end], "receiver": piece.ends[1 - piece.end]}
        if talk.observer.client is not None:
            if piece.hole is not None:
                log.warn(
                    "capture has a hole, and the rest of that direction is lost", **route, offset=piece.hole
                )
            elif talk.observer.mid_message(piece.end):
                log.warn("capture ends within a message", **route)
        elif piece.hole is not None and piece.opened:
            self._passed_over["directions had a hole before any RSSL handshake"] += 1
        talk.observer.stop(piece.end)
        talk.ends_left -= 1
        if not talk.ends_left:
            del self._conversations[piece.connection]
            if talk.observer.client is None and talk.has_data:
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


def _by_id(dictionary: Dictionary) -> dict[int, Dictionary]:
    return {1: dictionary, dictionary.id or 1: dictionary}


def _facts(seen: Request | Acceptance | Refusal | Key | bytes) -> dict[str, Any]:
    if isinstance(seen, bytes | Key):
        return {"type": "ClientKey" if isinstance(seen, Key) else "Ping"}
    facts = attrs.asdict(seen)
    if isinstance(seen, Acceptance):
        facts |= {"compression": str(seen.compression), "key": seen.key is not None}
    name = "Connect" if isinstance(seen, Request) else "Accept" if isinstance(seen, Acceptance) else "Refuse"
    return {"type": name} | facts
