"""Turns whole messages into the bytes of one direction, after the handshake."""

from collections.abc import Iterable

from omm.channels.rssl.ripc.compression import Deflater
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
from omm.channels.rssl.ripc.settings import MAX_FRAME, Compression


class Writer:
    """Packs small messages, fragments large ones and compresses. No frame passes the agreed size."""

    def __init__(self, version: int, compression: Compression, fragment_size: int) -> None:
        self._id_size = fragment_id_size(version)
        self._deflater = Deflater(compression) if compression else None
        # This many bytes may follow a frame's length and flags.
        self._room = min(fragment_size, MAX_FRAME - 3)
        self._last_id = 0

    def frames(self, messages: Iterable[bytes]) -> bytes:
        out: list[bytes] = []
        # The next packed frame, as a length, a message, a length, and so on.
        pack: list[bytes] = []
        room = left = self._room
        for message in messages:
            size = len(message)
            if size + 2 > left:
                self._pack(pack, out)
                left = room
                if size > room:
                    self._fragments(message, out)
                    continue
            left -= size + 2
            pack += size.to_bytes(2), message
        self._pack(pack, out)
        return b"".join(out)

    def _pack(self, pack: list[bytes], out: list[bytes]) -> None:
        if len(pack) == 2:
            self._frame(0, b"", pack[1], out)
        elif pack:
            self._frame(PACKED, b"", b"".join(pack), out)
        pack.clear()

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
    out += ((3 + len(header) + len(body)) << 8 | flags).to_bytes(3), header, body
