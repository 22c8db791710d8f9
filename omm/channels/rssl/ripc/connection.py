"""One end of a connection: the handshake, then messages and pings."""

import secrets
from collections.abc import Callable

from omm.channels.rssl.ripc import handshake
from omm.channels.rssl.ripc.frames import PING, Reader, Writer
from omm.channels.rssl.ripc.handshake import Acceptance, Refusal, Request
from omm.channels.rssl.ripc.settings import RWF_MAJOR, RWF_MINOR, VERSIONS, Compression, Settings
from omm.channels.tcp import Framing
from omm.codecs import WireError

_PINGS_A_TIMEOUT = 3
_KEY_BASE = 5


class Connection(Framing):
    """A client's handshake begins at `connected`. A server with `refuse` answers it by a refusal with that text.

    Attributes:
        version: The RIPC version that was agreed, or that a client is trying.
        agreed: The terms, once the server has set them.
        peer_component: The peer's name and version, in printable ASCII. RIPC 11 and 12 give none.
    """

    def __init__(self, settings: Settings, is_client: bool, refuse: str | None = None) -> None:
        super().__init__(settings.ping_timeout)
        self.version = settings.version
        self.agreed: Acceptance | None = None
        self.peer_component = ""
        self._settings = settings
        self._refuse_with = refuse
        # This reads the peer's next frame of the handshake.
        self._on_frame: Callable[[bytes], None] = self._on_reply if is_client else self._on_request
        self._request = Request(version=self.version)
        self._handshake_in = bytearray()
        self._handshake_out = b""
        self._reader: Reader | None = None
        self._writer: Writer | None = None
        self._expects_pings = False

    def connected(self, host: str, address: str) -> None:
        self._request = Request(
            version=self.version,
            wants_key=self.version >= 14,
            compressions=_possible(self._settings.compression, self.version),
            ping_timeout=self._settings.ping_timeout,
            host=host,
            address=address,
            component=self._settings.component,
        )
        self._handshake_out = self._request.encode()

    def fall_back(self, secure: bool) -> bool:
        """A server turns down a version that it does not know by hanging up without a word."""
        if self._handshake_in:
            return False
        if self.version == VERSIONS[0]:
            hint = "" if secure else "; it may need TLS, or be no RSSL server"
            self.refusal = f"the server closed at the handshake of every RIPC version{hint}"
            return False
        self.version -= 1
        return True

    def receive(self, data: bytes, now: float, messages: list[bytes]) -> None:
        self.received_at = now
        if self._reader is None:
            data = self._receive_handshake(data, now)
        if self._reader is not None:
            self._reader.feed(data, messages)
            self.behind = self._reader.behind

    def output(self, now: float) -> bytes:
        data, self._handshake_out = self._handshake_out, b""
        if self._writer is not None:
            if self.queue:
                data += self._writer.frames(self.take_queue())
            elif now >= self._ping_due():
                data += PING
            if data:
                self.sent_at = now
        return data

    def timed_out(self, now: float) -> bool:
        return self._expects_pings and now >= self.received_at + self.ping_timeout

    def deadline(self) -> float:
        if self._expects_pings:
            return min(self._ping_due(), self.received_at + self.ping_timeout)
        return self._ping_due()

    def release(self) -> None:
        self._reader = self._writer = None
        self._handshake_in.clear()

    def _ping_due(self) -> float:
        return self.sent_at + self.ping_timeout / _PINGS_A_TIMEOUT

    def _receive_handshake(self, data: bytes, now: float) -> bytes:
        """Act on each whole frame of the handshake. Once that has succeeded, return the bytes after it."""
        self._handshake_in += data
        while self.refusal is None and (frame := handshake.take_frame(self._handshake_in)):
            self._on_frame(frame)
            if self.ready:
                rest, self._handshake_in, self.sent_at = bytes(self._handshake_in), bytearray(), now
                return rest
        return b""

    def _on_reply(self, frame: bytes) -> None:
        reply = handshake.read_reply(frame, self._request)
        if isinstance(reply, Refusal):
            self.refusal = reply.text or "no reason was given"
        elif reply.major != RWF_MAJOR:
            self.refusal = f"the server speaks RWF {reply.major}, not {RWF_MAJOR}"
        else:
            self.agreed, self.peer_component = reply, reply.component
            if reply.key is not None:
                self._handshake_out += handshake.key_frame(_public_number(*reply.key[:2]))
            self._open(peer_pings=handshake.SERVER_PINGS)

    def _on_request(self, frame: bytes) -> None:
        request = handshake.read_request(frame)
        # This is an error, not a refusal, because a client falls back only if the connection closes.
        if request.version > self.version:
            raise WireError(f"the handshake is for RIPC version {request.version}, above {self.version}")
        self.peer_component = request.component
        self.refusal = self._refuse_with
        if request.protocol != handshake.RWF_PROTOCOL:
            self.refusal = f"protocol type {request.protocol} is not served, only RWF"
        elif request.major < RWF_MAJOR:
            self.refusal = f"RWF {request.major} is not served, only {RWF_MAJOR}"
        if self.refusal is not None:
            self._handshake_out = Refusal(self.refusal).encode()
            return
        self.agreed = _terms(request, self._settings)
        self._handshake_out = self.agreed.encode()
        if request.wants_key:
            self._on_frame = self._on_key
        else:
            self._open(peer_pings=handshake.CLIENT_PINGS)

    def _on_key(self, frame: bytes) -> None:
        handshake.check_key(frame)
        self._open(peer_pings=handshake.CLIENT_PINGS)

    def _open(self, peer_pings: int) -> None:
        """`peer_pings` is the bit of the terms that says whether the other end sends pings."""
        agreed = self.agreed
        assert agreed is not None
        self.ready, self.version = True, agreed.version
        self.ping_timeout = agreed.ping_timeout or self.ping_timeout
        self._reader = Reader(agreed.version, agreed.compression, self._settings)
        self._writer = Writer(agreed.version, agreed.compression, agreed.fragment_size)
        self._expects_pings = bool(agreed.pings & peer_pings)


def _terms(request: Request, settings: Settings) -> Acceptance:
    """What a server with these settings grants to the request."""
    compression = _possible(settings.compression, request.version)
    forced = settings.force_compression and bool(settings.compression)
    if not request.compressions & compression:
        if not forced:
            compression = Compression.NONE
        elif request.version < 13:
            # An old client is sure to have only zlib.
            compression = Compression.ZLIB
    # The modulus is odd and has 63 bits, because Java's numbers are signed.
    modulus = secrets.randbits(62) | 1 << 62 | 1
    return Acceptance(
        version=request.version,
        fragment_size=settings.fragment_size,
        ping_timeout=min(request.ping_timeout or settings.ping_timeout, settings.ping_timeout),
        minor=min(request.minor, RWF_MINOR) if request.major == RWF_MAJOR else RWF_MINOR,
        compression=compression,
        forced=forced,
        key=(modulus, _KEY_BASE, _public_number(modulus, _KEY_BASE) or 0) if request.wants_key else None,
        component=settings.component,
    )


def _possible(compression: Compression, version: int) -> Compression:
    return Compression.NONE if compression is Compression.LZ4 and version < 12 else compression


def _public_number(modulus: int, base: int) -> int | None:
    """Our half of the key exchange. The secret is not kept: it hides no traffic, and we sign nothing with it."""
    return pow(base, secrets.randbits(63), modulus) if modulus else None
