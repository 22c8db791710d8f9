"""From the bytes of one direction, after the handshake, to whole messages."""

from omm.channels.rssl.ripc.compression import Inflater
from omm.channels.rssl.ripc.flags import (
    COMPRESSED,
    DATA,
    EXTENDED,
    FIRST_FRAGMENT,
    LATER_FRAGMENT,
    PACKED,
    SPILLS,
    fragment_id_size,
)
from omm.channels.rssl.ripc.settings import Compression, Settings
from omm.codecs.errors import WireError

_INFLATED_A_FEED = 1 << 20


class Reader:
    """Splits frames, inflates them, unpacks them and joins fragments. After a WireError it is of no use.

    One `feed` inflates about a mebibyte at most. If that left frames over, `behind` is true, and feeding
    it no bytes goes on with them. With `keep_pings`, each ping comes out as an empty message.
    """

    __slots__ = (
        "_id_size",
        "_inflater",
        "_keep_pings",
        "_promised",
        "_rest",
        "_settings",
        "_spilled",
        "_unfinished",
        "_wanted",
        "behind",
    )

    def __init__(
        self, version: int, compression: Compression, settings: Settings, keep_pings: bool = False
    ) -> None:
        self.behind = False
        self._id_size = fragment_id_size(version)
        self._inflater = Inflater(compression) if compression else None
        self._settings = settings
        self._keep_pings = keep_pings
        self._rest = bytearray()
        self._wanted = 0  # the size at which `_rest` is worth another look
        self._spilled: tuple[bytes, bytes] | None = None  # a header, and the first part of its data
        self._unfinished: dict[int, tuple[int, bytearray]] = {}  # by fragment id: the size, the bytes so far
        self._promised = 0  # the sum of those sizes

    @property
    def mid_message(self) -> bool:
        return bool(self._rest or self._spilled or self._unfinished)

    def feed(self, data: bytes, messages: list[bytes]) -> None:
        """Append the messages that `data` completes. Those before a WireError stay in the list."""
        rest = self._rest
        if rest:
            rest += data
            if len(rest) < self._wanted:
                return
            data = bytes(rest)
            rest.clear()
        self._cut(bytes(data), messages)

    def _cut(self, data: bytes, messages: list[bytes]) -> None:
        at, size, wanted, inflated = 0, len(data), 3, 0
        raw = data  # Compiled, a pointer, which is far quicker to slice.
        while (start := at + 3) <= size:
            end = at + data[at] * 256 + data[at + 1]
            if end > size:
                wanted = end - at
                break
            flags = data[at + 2]
            if flags == DATA and end > start:
                messages.append(raw[start:end])
            elif end < start:
                raise WireError(f"a frame claims {end - at} bytes, fewer than its header")
            elif flags == DATA | PACKED:
                _unpack(data, start, end, messages)
            elif inflated < _INFLATED_A_FEED:
                inflated += self._other(data[at + 2 : end], messages)
            else:
                wanted = 0
                break
            at = end
        self._wanted = wanted
        self.behind = not wanted
        if at < size:
            self._rest += data[at:]

    def _other(self, frame: bytes, messages: list[bytes]) -> int:
        """Take a frame, from its flags on, and return how many bytes were inflated."""
        flags = frame[0]
        if not flags & COMPRESSED:
            if not flags & DATA:
                raise WireError(f"a frame has the flags {flags:#04x}, which mark no data")
            self._deliver(*self._split(frame), messages)
            return 0
        if self._inflater is None:
            raise WireError("a frame is compressed, though no compression was agreed")
        if self._spilled is not None:
            if flags & SPILLS:
                raise WireError("compressed data spills into a third frame")
            (header, body), self._spilled = self._spilled, None
            body += frame[1:]  # Whatever its flags say, the second frame has no further header.
        else:
            header, body = self._split(frame)
            if flags & SPILLS:
                self._spilled = header, body
                return 0
        body = self._inflater.inflate(body)
        self._deliver(header, body, messages)
        return len(body)

    def _split(self, frame: bytes) -> tuple[bytes, bytes]:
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
            _unpack(body, 0, len(body), messages)
        elif body or self._keep_pings:
            messages.append(body)

    def _join(self, header: bytes, body: bytes, messages: list[bytes]) -> None:
        number = int.from_bytes(header[-self._id_size :])
        if header[1] & FIRST_FRAGMENT:
            self._begin(number, int.from_bytes(header[2:6]))
        elif not body:
            return  # The vendor's reader lets these pass, whatever their id.
        elif number not in self._unfinished:
            raise WireError(f"a fragment belongs to message {number}, which has not begun")
        size, parts = self._unfinished[number]
        if len(parts) + len(body) > size:
            raise WireError(f"the fragments of message {number} pass its size of {size} bytes")
        parts += body
        if len(parts) == size:
            del self._unfinished[number]
            self._promised -= size
            messages.append(bytes(parts))

    def _begin(self, number: int, size: int) -> None:
        most, at_once = self._settings.max_message, self._settings.max_unfinished
        if not 0 < size <= most:
            raise WireError(f"a message claims {size} bytes, outside the limits of 1 to {most}")
        if number in self._unfinished:
            # The vendor's reader drops the first in silence, but a lost message could leave wrong data Ok.
            raise WireError(f"fragmented message {number} begins again before it is whole")
        if len(self._unfinished) >= at_once or self._promised + size > 2 * most:
            raise WireError(f"unfinished messages pass the limit of {at_once}, or of {2 * most} bytes")
        self._unfinished[number] = size, bytearray()
        self._promised += size


def _unpack(data: bytes, at: int, end: int, messages: list[bytes]) -> None:
    raw, end = data, min(end, len(data))
    while (start := at + 2) <= end:
        at = start + (data[at] << 8 | data[at + 1])
        if start < at <= end:
            messages.append(raw[start:at])
    if at != end:
        raise WireError("a packed message runs past the end of its frame")
