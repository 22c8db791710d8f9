"""One end of a connection: the handshake, then messages and pings."""

import secrets

from omm.channels.rssl.ripc import handshake
from omm.channels.rssl.ripc.flags import PING
from omm.channels.rssl.ripc.handshake import CLIENT_PINGS, RWF, SERVER_PINGS, Acceptance, Refusal, Request
from omm.channels.rssl.ripc.reader import Reader
from omm.channels.rssl.ripc.settings import RWF_MAJOR, RWF_MINOR, Compression, Settings
from omm.channels.rssl.ripc.writer import Writer
from omm.codecs.errors import WireError

_PINGS_A_TIMEOUT = 3
_KEY_BASE = 5


class Connection:
    """Bytes and the time, in seconds, go in; messages, bytes to send and the next deadline come out.

    Make one with `client` or `server`. It ends with a WireError from `receive`, with a `refusal`, or when
    it has `timed_out`. How long a handshake may take is for the owner to say.
    """

    def __init__(self, settings: Settings, request: Request | None, refuse: str | None) -> None:
        self.agreed: Acceptance | None = None
        self.refusal: str | None = None  # the text, whichever end refused
        self.peer_component = ""
        self.ready = False
        self.ping_timeout = settings.ping_timeout  # the agreed one, once ready
        self.unsent = 0  # bytes of the messages that `output` has yet to give
        self._settings = settings
        self._request = request  # ours, if we are the client
        self._refuse = refuse
        self._greeting = bytearray()  # what has come of the handshake and is not yet read
        self._handshake = b"" if request is None else request.encode()  # what is to be sent of it
        self._queue: list[bytes] = []
        self._reader: Reader | None = None
        self._writer: Writer | None = None
        self._expects_pings = False
        self._heard = self._spoke = 0.0

    @classmethod
    def client(
        cls, settings: Settings, version: int | None = None, host: str = "", address: str = ""
    ) -> "Connection":
        """`host` and `address` are our own, for the server's logs. `version` is for falling back."""
        version = version or settings.version
        request = Request(
            version=version,
            wants_key=version >= 14,
            compressions=_possible(settings.compression, version),
            ping_timeout=settings.ping_timeout,
            host=host,
            address=address,
            component=settings.component,
        )
        return cls(settings, request, None)

    @classmethod
    def server(cls, settings: Settings, refuse: str | None = None) -> "Connection":
        """With `refuse`, the client's request is answered by a refusal with that text."""
        return cls(settings, None, refuse)

    @property
    def behind(self) -> bool:
        """Whether `receive` has more messages to give without being given more bytes."""
        return self._reader is not None and self._reader.behind

    @property
    def unanswered(self) -> bool:
        """Whether the peer has sent nothing at all."""
        return self.agreed is None and self.refusal is None and not self._greeting

    def receive(self, data: bytes, now: float, messages: list[bytes]) -> None:
        """Append the messages that `data` completes. Those before a WireError stay in the list."""
        self._heard = now
        if self._reader is not None:
            self._reader.feed(data, messages)
        elif self.refusal is None:
            self._greeting += data
            while self.refusal is None and (frame := handshake.take_frame(self._greeting)):
                if agreed := self._shake(frame):
                    self._begin(agreed, now).feed(bytes(self._greeting), messages)
                    self._greeting.clear()

    def send(self, message: bytes) -> None:
        """Queue a message. It waits for the end of the handshake."""
        self._queue.append(message)
        self.unsent += len(message)

    def output(self, now: float) -> bytes:
        """All that is to be written now: the handshake, the queued messages, or a ping that is due."""
        data, self._handshake = self._handshake, b""
        if self._writer is not None:
            if self._queue:
                data += self._writer.frames(self._queue)
                self._queue.clear()
                self.unsent = 0
            elif now >= self._ping_due():
                data += PING
            if data:
                self._spoke = now
        return data

    def excuse(self, now: float) -> None:
        """Count the peer's silence from now, because we have not been listening."""
        self._heard = now

    def timed_out(self, now: float) -> bool:
        return self._expects_pings and now >= self._heard + self.ping_timeout

    def deadline(self) -> float | None:
        """When `output` will have a ping or `timed_out` will be true. None during the handshake."""
        if not self.ready:
            return None
        return (
            min(self._ping_due(), self._heard + self.ping_timeout)
            if self._expects_pings
            else self._ping_due()
        )

    def _ping_due(self) -> float:
        return self._spoke + self.ping_timeout / _PINGS_A_TIMEOUT

    def _shake(self, frame: bytes) -> Acceptance | None:
        """Take a frame of the handshake. If it was the last, return the terms."""
        if self._request is not None:
            return self._take_reply(handshake.read_reply(frame, self._request))
        if self.agreed is None:
            return self._answer(handshake.read_request(frame))
        handshake.check_key(frame)
        return self.agreed

    def _take_reply(self, reply: Acceptance | Refusal) -> Acceptance | None:
        if isinstance(reply, Refusal):
            self.refusal = reply.text or "no reason was given"
        elif reply.major != RWF_MAJOR:
            self.refusal = f"the server speaks RWF {reply.major}, not {RWF_MAJOR}"
        else:
            self.agreed, self.peer_component = reply, reply.component
            if reply.key is not None:
                self._handshake += handshake.key_frame(_public_number(*reply.key[:2]))
        return self.agreed

    def _answer(self, request: Request) -> Acceptance | None:
        settings = self._settings
        if request.version > settings.version:
            # A client falls back when the connection closes, but not after a refusal.
            raise WireError(f"the handshake is for RIPC version {request.version}, above {settings.version}")
        self.peer_component = request.component
        self.refusal = self._refuse
        if request.protocol != RWF:
            self.refusal = f"protocol type {request.protocol} is not served, only RWF"
        elif request.major < RWF_MAJOR:
            self.refusal = f"RWF {request.major} is not served, only {RWF_MAJOR}"
        if self.refusal is not None:
            self._handshake = Refusal(self.refusal).encode()
            return None
        compression = _possible(settings.compression, request.version)
        forced = settings.force_compression and bool(settings.compression)
        if forced and request.version < 13 and not request.compressions & compression:
            compression = Compression.ZLIB  # the only one that an old client is sure to have
        elif not forced and not request.compressions & compression:
            compression = Compression.NONE
        modulus = secrets.randbits(62) | 1 << 62 | 1  # Java's numbers are signed.
        self.agreed = Acceptance(
            version=request.version,
            fragment_size=settings.fragment_size,
            ping_timeout=min(request.ping_timeout or settings.ping_timeout, settings.ping_timeout),
            minor=min(request.minor, RWF_MINOR) if request.major == RWF_MAJOR else RWF_MINOR,
            compression=compression,
            forced=forced,
            key=(modulus, _KEY_BASE, _public_number(modulus, _KEY_BASE) or 0) if request.wants_key else None,
            component=settings.component,
        )
        self._handshake = self.agreed.encode()
        return None if request.wants_key else self.agreed

    def _begin(self, agreed: Acceptance, now: float) -> Reader:
        self._reader = Reader(agreed.version, agreed.compression, self._settings)
        self._writer = Writer(agreed.version, agreed.compression, agreed.fragment_size)
        self.ping_timeout = agreed.ping_timeout or self.ping_timeout
        self._expects_pings = bool(agreed.pings & (CLIENT_PINGS if self._request is None else SERVER_PINGS))
        self._spoke = now
        self.ready = True
        return self._reader


def _possible(compression: Compression, version: int) -> Compression:
    return Compression.NONE if compression is Compression.LZ4 and version < 12 else compression


def _public_number(modulus: int, base: int) -> int | None:
    """Our half of the key exchange. The secret is not kept: it hides no traffic, and we sign nothing with it."""
    return pow(base, secrets.randbits(63), modulus) if modulus else None
