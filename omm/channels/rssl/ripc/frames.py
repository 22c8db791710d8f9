"""The frames after the handshake. A reader makes whole messages of them, and a writer does the reverse."""

from omm._kernels import pack_frame, split_plain
from omm._kernels.ripc import unpack
from omm.channels.rssl.ripc.compression import Deflater, Inflater
from omm.channels.rssl.ripc.settings import MAX_FRAME, Compression, Settings
from omm.codecs import WireError

# A frame starts with its length in two bytes, and a byte of these flags.
_HEADER = 3
EXTENDED = 0x01  # A byte of further flags follows.
DATA = 0x02
COMPRESSED = 0x04
SPILLS = 0x08  # The compressed data goes on in the next compressed frame.
PACKED = 0x10

# These two are in the byte of further flags.
LATER_FRAGMENT = 0x04
FIRST_FRAGMENT = 0x08

PING = b"\x00\x03\x02"
# So many fragmented messages may be under way at once.
MAX_UNFINISHED = 255
_INFLATED_A_FEED = 1 << 20


class Reader:
    """Splits frames, inflates them, unpacks them and joins fragments. After a `WireError` it is of no use.

    With `keep_pings`, each ping comes out as an empty message.
    """

    def __init__(
        self, version: int, compression: Compression, settings: Settings, keep_pings: bool = False
    ) -> None:
        self._id_size = _id_size(version)
        self._inflater = Inflater(compression) if compression else None
        self._settings = settings
        self._keep_pings = keep_pings
        self._unread = bytearray()
        # The header and the first part of compressed data that goes on in the next compressed frame.
        self._spilled: tuple[bytes, bytes] | None = None
        # By fragment id, the size of each unfinished message and its bytes so far.
        self._unfinished: dict[int, tuple[int, bytearray]] = {}

    @property
    def behind(self) -> bool:
        """Whether a whole frame is left over, because one `feed` inflates about a mebibyte at most."""
        return _frame_end(self._unread, 0) <= len(self._unread)

    @property
    def mid_message(self) -> bool:
        return bool(self._unread or self._spilled or self._unfinished)

    def feed(self, data: bytes, messages: list[bytes]) -> None:
        """Append the messages that `data` completes. Those before a `WireError` stay in the list."""
        if self._unread:
            self._unread += data
            if not self.behind:
                return
            data, self._unread = bytes(self._unread), bytearray()
        at, inflated = split_plain(data, 0, messages), 0
        while (end := _frame_end(data, at)) <= len(data) and inflated < _INFLATED_A_FEED:
            if end - at < _HEADER:
                raise WireError(f"a frame claims {end - at} bytes, fewer than its header")
            inflated += self._read_frame(data[at + 2 : end], messages)
            at = split_plain(data, end, messages)
        self._unread += data[at:]

    def _read_frame(self, frame: bytes, messages: list[bytes]) -> int:
        """Read any frame, from its flags on, and return how many bytes were inflated."""
        flags = frame[0]
        if not flags & COMPRESSED:
            if not flags & DATA:
                raise WireError(f"a frame has the flags {flags:#04x}, which mark no data")
            self._deliver(*self._split_header(frame), messages)
            return 0
        if self._inflater is None:
            raise WireError("a frame is compressed, though no compression was agreed")
        if self._spilled is not None:
            if flags & SPILLS:
                raise WireError("compressed data spills into a third frame")
            (header, body), self._spilled = self._spilled, None
            # Whatever its flags say, the second frame has no further header.
            body += frame[1:]
        else:
            header, body = self._split_header(frame)
            if flags & SPILLS:
                self._spilled = header, body
                return 0
        body = self._inflater.inflate(body)
        self._deliver(header, body, messages)
        return len(body)

    def _split_header(self, frame: bytes) -> tuple[bytes, bytes]:
        size = 1
        if frame[0] & EXTENDED:
            size = 2
            further = frame[1] if len(frame) > 1 else 0
            if further & FIRST_FRAGMENT:
                size += 4 + self._id_size
            elif further & LATER_FRAGMENT:
                size += self._id_size
        if size > len(frame):
            raise WireError(f"a frame of {len(frame) + 2} bytes ends within its header")
        return frame[:size], frame[size:]

    def _deliver(self, header: bytes, body: bytes, messages: list[bytes]) -> None:
        if len(header) > 2:
            self._join(header, body, messages)
        elif header[0] & PACKED:
            if not unpack(body, 0, len(body), messages):
                raise WireError("a packed message runs past the end of its frame")
        elif body or self._keep_pings:
            messages.append(body)

    def _join(self, header: bytes, body: bytes, messages: list[bytes]) -> None:
        number = int.from_bytes(header[-self._id_size :])
        if header[1] & FIRST_FRAGMENT:
            self._begin(number, int.from_bytes(header[2:6]))
        elif not body:
            # The vendor's reader lets an empty fragment pass, whatever its id.
            return
        elif number not in self._unfinished:
            raise WireError(f"a fragment belongs to message {number}, which has not begun")
        size, parts = self._unfinished[number]
        if len(parts) + len(body) > size:
            raise WireError(f"the fragments of message {number} pass its size of {size} bytes")
        parts += body
        if len(parts) == size:
            del self._unfinished[number]
            messages.append(bytes(parts))

    def _begin(self, number: int, size: int) -> None:
        most = self._settings.max_message
        if not 0 < size <= most:
            raise WireError(f"a message claims {size} bytes, outside the limits of 1 to {most}")
        if number in self._unfinished:
            # The vendor's reader drops the first in silence, but a lost message could leave wrong data Ok.
            raise WireError(f"fragmented message {number} begins again before it is whole")
        claimed = sum(each for each, _ in self._unfinished.values())
        if len(self._unfinished) >= MAX_UNFINISHED or claimed + size > 2 * most:
            raise WireError(f"unfinished messages pass the limit of {MAX_UNFINISHED}, or of {2 * most} bytes")
        self._unfinished[number] = size, bytearray()


def _frame_end(data: bytes | bytearray, at: int) -> int:
    """Where the frame at this offset ends, or else where its header would."""
    return at + (_HEADER if at + _HEADER > len(data) else data[at] << 8 | data[at + 1])


class Writer:
    """Packs small messages, fragments large ones and compresses. No frame passes the agreed size."""

    def __init__(self, version: int, compression: Compression, fragment_size: int) -> None:
        self._id_size = _id_size(version)
        self._deflater = Deflater(compression) if compression else None
        # This many bytes may follow a frame's length and flags.
        self._room = min(fragment_size, MAX_FRAME - _HEADER)
        self._last_id = 0

    def frames(self, messages: list[bytes]) -> bytes:
        out: list[bytes] = []
        at = 0
        while at < len(messages):
            frame, at = pack_frame(messages, at, self._room)
            if not frame:
                self._fragments(messages[at], out)
                at += 1
            elif self._deflater is None:
                out.append(frame)
            else:
                self._frame(frame[2] & PACKED, b"", frame[_HEADER:], out)
        return b"".join(out)

    def _fragments(self, message: bytes, out: list[bytes]) -> None:
        # The ids wrap round to 1, because 0 would mean no fragment.
        self._last_id = self._last_id % ((1 << 8 * self._id_size) - 1) + 1
        number = self._last_id.to_bytes(self._id_size)
        header = bytes([FIRST_FRAGMENT]) + len(message).to_bytes(4) + number
        at = 0
        while at < len(message):
            end = at + self._room - len(header)
            self._frame(EXTENDED, header, message[at:end], out)
            at, header = end, bytes([LATER_FRAGMENT]) + number

    def _frame(self, flags: int, header: bytes, body: bytes, out: list[bytes]) -> None:
        deflated = None if self._deflater is None else self._deflater.deflate(body)
        fits = self._room - len(header)
        if deflated is None:
            _put(flags | DATA, header, body, out)
        elif len(deflated) <= fits:
            _put(flags | COMPRESSED, header, deflated, out)
        else:
            _put(flags | COMPRESSED | SPILLS, header, deflated[:fits], out)
            _put(COMPRESSED, b"", deflated[fits:], out)


def _put(flags: int, header: bytes, body: bytes, out: list[bytes]) -> None:
    out += ((_HEADER + len(header) + len(body)) << 8 | flags).to_bytes(3), header, body


def _id_size(version: int) -> int:
    """The bytes in the id of a fragmented message."""
    return 2 if version >= 13 else 1
