"""What one NATS message holds: a header, and some or all of an RWF message."""

import hashlib
import struct
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Protocol

from omm.codecs.errors import WireError
from omm.dictionary import Dictionary
from omm.provider import content

BEAT = 0.25  # seconds between a gateway's heartbeats
PROBE_BEATS = 120  # between the marks that every item gets, busy or not
SMALLEST_PAYLOAD = 64  # bytes that a broker must allow in a message
MAX_MESSAGE = 1 << 26
# MORE: the message goes on in the next frame. MARK: no message, but the number of the last. LAST: an answer's end.
MORE, MARK, LAST = 1, 2, 4
_VERSION = 1
_HEAD = struct.Struct(">BBQI")


class Frame(NamedTuple):
    flags: int
    number: int  # on an item's subject, its own; in an answer, that of the latest on the subject
    place: int  # within an answer
    data: bytes


class Port(Protocol):
    """A connection to the broker. Nothing blocks, and no message overtakes an earlier message or subscription."""

    inbox: str  # leads the subjects of replies

    @property
    def max_payload(self) -> int: ...

    def publish(self, subject: str, data: bytes, reply: str = "") -> None: ...

    def subscribe(self, subject: str) -> None: ...

    def unsubscribe(self, subject: str) -> None: ...


def pack(flags: int, number: int, place: int = 0, data: bytes = b"") -> bytes:
    return _HEAD.pack(_VERSION, flags, number, place) + data


def unpack(data: bytes) -> Frame:
    if len(data) < _HEAD.size or data[0] != _VERSION:
        raise WireError(
            "a message is not of this version of omm" if data else "nothing listens on the subject"
        )
    _, flags, number, place = _HEAD.unpack_from(data)
    return Frame(flags, number, place, data[_HEAD.size :])


def pieces(data: bytes, max_payload: int) -> Iterator[tuple[int, bytes]]:
    """Each with its flags."""
    size = max_payload - _HEAD.size
    for start in range(0, len(data), size):
        yield MORE if start + size < len(data) else 0, data[start : start + size]


class Joiner:
    def __init__(self) -> None:
        self._data = bytearray()

    def add(self, frame: Frame) -> bytes:
        """The message that this frame ends, or else no bytes."""
        if not (self._data or frame.flags & MORE):
            return frame.data
        self._data += frame.data
        if len(self._data) > MAX_MESSAGE:
            raise WireError(f"a message passes the limit of {MAX_MESSAGE} bytes")
        if frame.flags & MORE:
            return b""
        whole, self._data = bytes(self._data), bytearray()
        return whole


def digest(dictionaries: Mapping[int, Dictionary]) -> str:
    said = repr([(number, content(each)) for number, each in sorted(dictionaries.items())])
    return hashlib.sha256(said.encode(errors="replace")).hexdigest()[:24]
