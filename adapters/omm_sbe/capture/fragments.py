"""Reassembly of fragmented IPv4 datagrams (RFC 791), in bounded memory."""

from collections import Counter

MAX_PENDING = 64
# Far shorter than a host's timer: a busy feed uses all 65,536 identifications within seconds.
MAX_WAIT = 1_000_000_000
_MAX_SIZE = 65_535 - 20


class _Pending:
    __slots__ = ("began", "covered", "pieces", "size")

    def __init__(self, began: int) -> None:
        self.began = began
        self.pieces: dict[int, bytes] = {}
        self.covered = 0  # one bit for each unit of eight bytes that has arrived
        self.size: int | None = None  # known once the last fragment has arrived


class Fragments:
    """Datagrams that wait for their other fragments. Each fragment given up is counted in `skipped`."""

    def __init__(self, skipped: Counter[str]) -> None:
        self._skipped = skipped
        self._pending: dict[bytes, _Pending] = {}

    def add(self, time: int, key: bytes, offset: int, more: bool, piece: bytes) -> bytes | None:
        """Take one fragment of the datagram `key`, and return its IP payload if it is now whole."""
        end = offset + len(piece)
        if not piece or end > _MAX_SIZE or (more and len(piece) % 8):
            self._skipped["malformed"] += 1
            return None
        units = _units(offset, end)
        pending = self._pending.get(key)
        if pending is not None:
            stale = abs(time - pending.began) > MAX_WAIT
            if not stale and pending.pieces.get(offset) == piece:
                self._skipped["duplicate fragment"] += 1
                return None
            if stale or pending.covered & units or (not more and pending.size is not None):
                self._abandon(key)  # The identification has passed to another datagram.
                pending = None
        if pending is None:
            if len(self._pending) >= MAX_PENDING:
                self._abandon(next(iter(self._pending)))
            pending = self._pending[key] = _Pending(time)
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
