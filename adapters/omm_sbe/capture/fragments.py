"""Reassembles fragmented IPv4 datagrams (RFC 791), in bounded memory."""

from collections import Counter

import attrs

from omm_sbe.capture.frames import Fragment, SkipError
from omm_sbe.datagram import SECOND

MAX_PENDING = 64
# The wait is far shorter than a host's, because a busy feed uses all 65,536 identifications within seconds.
MAX_WAIT = SECOND
_MAX_SIZE = 65_535 - 20


@attrs.define
class _Pending:
    began: int
    pieces: dict[int, bytes] = attrs.Factory(dict)  # by offset
    covered: int = 0  # one bit for each unit of eight bytes that has arrived
    size: int | None = None  # known once the last fragment has arrived


@attrs.define
class Fragments:
    """The datagrams that wait for their other fragments. Each fragment that is given up is counted in `skipped`."""

    _skipped: Counter[str]
    _pending: dict[bytes, _Pending] = attrs.Factory(dict)

    def add(self, time: int, fragment: Fragment, piece: bytes) -> bytes | None:
        """Take one fragment, and return its datagram's IP payload if that is now whole. Raises SkipError."""
        key, offset, more = fragment
        end = offset + len(piece)
        if not piece or end > _MAX_SIZE or (more and len(piece) % 8):
            raise SkipError("malformed")
        units = _units(offset, end)
        if pending := self._pending.get(key):
            stale = abs(time - pending.began) > MAX_WAIT
            if not stale and pending.pieces.get(offset) == piece:
                raise SkipError("duplicate fragment")
            if stale or pending.covered & units or (not more and pending.size is not None):
                self._abandon(key)  # The identification has passed to another datagram.
        elif len(self._pending) >= MAX_PENDING:
            self._abandon(next(iter(self._pending)))
        pending = self._pending.setdefault(key, _Pending(time))
        pending.pieces[offset] = piece
        pending.covered |= units
        if not more:
            pending.size = end
        if pending.size is None or pending.covered != _units(0, pending.size):
            return None
        del self._pending[key]
        return b"".join(piece for _, piece in sorted(pending.pieces.items()))

    def finish(self) -> None:
        """Give up on every datagram that still waits."""
        for key in list(self._pending):
            self._abandon(key)

    def _abandon(self, key: bytes) -> None:
        self._skipped["incomplete fragments"] += len(self._pending.pop(key).pieces)


def _units(start: int, end: int) -> int:
    return (1 << (end + 7) // 8) - (1 << start // 8)
