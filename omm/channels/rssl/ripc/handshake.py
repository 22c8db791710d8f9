"""The frames of the handshake: a request, its acceptance or refusal, and the client's key."""

import struct

import attrs

from omm.channels.rssl.ripc.settings import FRAGMENT_SIZES, RWF_MAJOR, RWF_MINOR, VERSIONS, Compression
from omm.codecs import WireError

RWF_PROTOCOL = 0
CLIENT_PINGS, SERVER_PINGS = 0x01, 0x02

_MAX_SIZE = 2048  # The vendor's longest refusal has 1,200 bytes of text.
# A request and an acceptance each add their own offset to the version's number.
_IN_REQUEST, _IN_ACCEPTANCE = 9, -5
_EXTENDED, _FORCED = 0x01, 0x80
_ACCEPTED, _REFUSED = 0x01, 0x02
_KEY_EXCHANGE, _KEY_TYPE = 0x08, 1
_ZLIB_LEVEL = 6


@attrs.frozen(kw_only=True)
class Request:
    """A client's first frame. `compressions` has a bit for each `Compression` that the client wants."""

    version: int
    wants_key: bool = False
    compressions: int = 0
    ping_timeout: int = 60
    protocol: int = RWF_PROTOCOL
    major: int = RWF_MAJOR
    minor: int = RWF_MINOR
    host: str = ""
    address: str = ""
    component: str = ""

    def encode(self) -> bytes:
        rest = _counted(bytes([self.compressions]) if self.compressions else b"")
        rest += bytes([self.ping_timeout, 0, *[self.protocol] * (self.version >= 12), self.major, self.minor])
        # The size of the header, which holds both of these, is a single byte.
        rest += _counted(_ascii(self.host, 160)) + _counted(_ascii(self.address, 64))
        flags = _KEY_EXCHANGE if self.wants_key else 0
        head = struct.pack(">xIBB", self.version + _IN_REQUEST, flags, 9 + len(rest))
        return _frame(head + rest + _component(self.version, self.component))


@attrs.frozen(kw_only=True)
class Acceptance:
    """The terms that a server sets. `key` has the modulus, the base and the server's public number."""

    version: int
    fragment_size: int = 6144
    pings: int = CLIENT_PINGS | SERVER_PINGS
    ping_timeout: int = 60
    major: int = RWF_MAJOR
    minor: int = RWF_MINOR
    compression: Compression = Compression.NONE
    forced: bool = False
    key: tuple[int, int, int] | None = None
    component: str = ""

    def encode(self) -> bytes:
        flags = _EXTENDED | (_FORCED if self.forced else 0)
        body = struct.pack(">BBBxIH", flags, _ACCEPTED, 10, self.version + _IN_ACCEPTANCE, self.fragment_size)
        body += bytes([self.pings, self.ping_timeout, self.major, self.minor])
        body += struct.pack(">HB", self.compression, _ZLIB_LEVEL if self.compression else 0)
        if self.key:
            body += bytes([_KEY_EXCHANGE, _KEY_TYPE]) + _counted(struct.pack(">QQQ", *self.key))
        return _frame(body + _component(self.version, self.component))


@attrs.frozen
class Refusal:
    text: str

    def encode(self) -> bytes:
        # The vendor's C client reads 1,024 bytes once, and counts on the NUL.
        text = _ascii(self.text, 1000) + b"\0"
        return _frame(struct.pack(">BBBxH", _EXTENDED, _REFUSED, 8, len(text)) + text)


def key_frame(public: int | None) -> bytes:
    """Make the client's frame of a key exchange. A `public` number of None declines the exchange."""
    return _frame(bytes([_KEY_EXCHANGE]) + _counted(b"" if public is None else public.to_bytes(8)))


def take_frame(buffer: bytearray) -> bytes | None:
    """Remove the handshake frame at the start of `buffer`, once it is whole."""
    if len(buffer) < 3:
        return None
    size = buffer[0] << 8 | buffer[1]
    if not 4 <= size <= _MAX_SIZE:
        tls = buffer[0] in (0x15, 0x16) and buffer[1] == 3
        raise WireError(f"expected an RSSL handshake, found {'TLS' if tls else repr(bytes(buffer[:4]))}")
    if len(buffer) < size:
        return None
    frame = bytes(buffer[:size])
    del buffer[:size]
    return frame


def read_request(frame: bytes) -> Request:
    cursor = _Cursor(frame)
    version = _version(cursor.skip(1).number(4) - _IN_REQUEST)
    flags = cursor.number()
    bitmap = cursor.skip(1).counted()
    ping_timeout = cursor.number()
    cursor.skip(1)
    return Request(
        version=version,
        wants_key=version >= 14 and bool(flags & _KEY_EXCHANGE),
        compressions=bitmap[0] if bitmap else 0,
        ping_timeout=ping_timeout,
        protocol=cursor.number() if version >= 12 else RWF_PROTOCOL,
        major=cursor.number(),
        minor=cursor.number(),
        host=_text(cursor.counted()),
        address=_text(cursor.counted()),
        component=cursor.component(version),
    )


def read_reply(frame: bytes, request: Request) -> Acceptance | Refusal:
    cursor = _Cursor(frame)
    flags, kind = cursor.number(), cursor.number()
    if not flags & _EXTENDED or not kind & (_ACCEPTED | _REFUSED):
        raise WireError(f"expected the reply to an RSSL handshake, found {frame[:4]!r}")
    if kind & _REFUSED:
        return Refusal(_text(frame[8 : 8 + int.from_bytes(frame[6:8])]))
    version = _version(cursor.skip(2).number(4) - _IN_ACCEPTANCE)
    if version > request.version:
        raise WireError(f"RIPC version {version} was granted to a request for {request.version}")
    fragment_size = cursor.number(2)
    if fragment_size not in FRAGMENT_SIZES:
        raise WireError(f"the handshake sets a fragment size of {fragment_size} bytes")
    pings, ping_timeout, major, minor = cursor.take(4)
    compression = cursor.number(2) or (Compression.ZLIB if flags & _FORCED else 0)
    if compression > Compression.LZ4:
        raise WireError(f"the handshake sets the unknown compression {compression}")
    # The zlib level matters only to a compressor.
    cursor.skip(1)
    key = None
    if request.wants_key and version >= 14:
        key_type, numbers = cursor.skip(1).number(), cursor.counted()
        key = struct.unpack(">QQQ", numbers) if key_type == _KEY_TYPE and len(numbers) == 24 else (0, 0, 0)
    return Acceptance(
        version=version,
        fragment_size=fragment_size,
        pings=pings,
        ping_timeout=ping_timeout,
        major=major,
        minor=minor,
        compression=Compression(compression),
        forced=bool(flags & _FORCED),
        key=key,
        component=cursor.component(version),
    )


def check_key(frame: bytes) -> None:
    if not frame[2] & _KEY_EXCHANGE or frame[3] > len(frame) - 4:
        raise WireError("expected the client's key to end the handshake")


class _Cursor:
    """Reads a frame's members in turn, after its length."""

    def __init__(self, frame: bytes) -> None:
        self._frame = frame
        self._at = 2

    def take(self, size: int) -> bytes:
        self._at += size
        if self._at > len(self._frame):
            raise WireError(f"a handshake frame of {len(self._frame)} bytes is cut short")
        return self._frame[self._at - size : self._at]

    def skip(self, size: int) -> "_Cursor":
        self.take(size)
        return self

    def number(self, size: int = 1) -> int:
        return int.from_bytes(self.take(size))

    def counted(self) -> bytes:
        return self.take(self.number())

    def component(self, version: int) -> str:
        # A C server counts the outer length's own byte and a Java server does not, so only zero means anything.
        return _text(self.counted()) if version >= 13 and self.number() else ""


def _version(version: int) -> int:
    if version not in VERSIONS:
        raise WireError(f"the handshake is for RIPC version {version}, not {VERSIONS[0]} to {VERSIONS[-1]}")
    return version


def _frame(body: bytes) -> bytes:
    return (len(body) + 2).to_bytes(2) + body


def _counted(data: bytes) -> bytes:
    return bytes([len(data)]) + data


def _component(version: int, text: str) -> bytes:
    return _counted(_counted(_ascii(text, 253))) if version >= 13 else b""


def _ascii(text: str, most: int) -> bytes:
    return text.encode("ascii", "replace")[:most]


def _text(data: bytes) -> str:
    """Decode a peer's text, so that it is on one line and free of terminal controls."""
    text = data.partition(b"\0")[0].decode("latin-1").strip()
    return "".join(each if " " <= each <= "~" else f"\\x{ord(each):02x}" for each in text)
