"""What one NATS message holds: a header, and some or all of an RWF message."""

import hashlib
import struct
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from omm.codecs import WireError
from omm.dictionary import Dictionary, fingerprint

# The seconds between a gateway's heartbeats.
HEARTBEAT = 0.25
# Every item, busy or not, gets a mark once in so many heartbeats.
PROBE_BEATS = 120
# A broker must allow at least so many bytes in a message.
SMALLEST_PAYLOAD = 64
MAX_MESSAGE = 1 << 26

# The flags. With `MORE`, the message goes on in the next frame. A `MARK` has no message, and only repeats the
# number of the last frame. `LAST` ends an answer, or a gateway's heartbeats.
MORE, MARK, LAST = 1, 2, 4
_VERSION = 1
_HEAD = struct.Struct(">BBQI")


class Frame(NamedTuple):
    """One NATS message.

    Attributes:
        number: On a subject, the frame's own number. In an answer, that of the item's latest frame.
        place: The frame's index within an answer or a description.
    """

    flags: int
    number: int
    place: int
    data: bytes


def pack(flags: int, number: int, place: int = 0, data: bytes = b"") -> bytes:
    return _HEAD.pack(_VERSION, flags, number, place) + data


def unpack(data: bytes) -> Frame:
    if not data:
        raise WireError("nothing listens on the subject")
    if len(data) < _HEAD.size or data[0] != _VERSION:
        raise WireError("a message is not of this version of omm")
    _, flags, number, place = _HEAD.unpack_from(data)
    return Frame(flags, number, place, data[_HEAD.size :])


def pieces(data: bytes, max_payload: int) -> Iterator[tuple[int, bytes]]:
    """Cut a message into pieces that fit the broker's limit, and yield each after its flags."""
    size = max_payload - _HEAD.size
    for start in range(0, len(data), size):
        yield MORE if start + size < len(data) else 0, data[start : start + size]


class Reassembler:
    """Joins the pieces of messages."""

    def __init__(self) -> None:
        self._data = bytearray()

    def add(self, frame: Frame) -> bytes:
        """Return the message that this frame ends, or no bytes if the message goes on."""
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
    """A short text that is equal for two gateways only if their dictionaries are."""
    said = repr([(number, fingerprint(each)) for number, each in sorted(dictionaries.items())])
    return hashlib.sha256(said.encode(errors="replace")).hexdigest()[:24]
