"""The UDP layer: from a capture's frames to the datagrams that a host would have received."""

from collections import Counter
from collections.abc import Iterable

from omm_sbe._kernels import Run, is_checksum_wrong
from omm_sbe.capture.fragments import Fragments
from omm_sbe.capture.frames import UDP, Frame, SkipError, read_ip
from omm_sbe.datagram import Datagram, line_at

_MAX_SENDERS = 4096
_SAMPLE = 16  # This many datagrams show what a sender's checksums are worth.
_FEW = 2  # This many wrong checksums may all be damage, although their sender has no right one.
_ODDS = 8  # A sender with more wrong checksums than this for each right one is right only by chance.


class UdpReceiver:
    """Collects datagrams in `pending` until they are taken. It counts in `skipped` each frame that gives none.

    A tool that rewrites addresses may leave every checksum wrong. So a wrong one means damage only if its sender's
    other checksums are right. A sender is known by its packed address.
    """

    def __init__(self, skipped: Counter[str]) -> None:
        self.pending: list[Datagram] = []
        self._interfaces: list[int] = []  # the interface of each pending datagram
        self._wrong: dict[int, bytes] = {}  # the sender of each whose checksum is wrong, by its index
        self._skipped = skipped
        self._checksums: dict[bytes, Counter[str]] = {}  # how many of each sender's are right and wrong
        self.fragments = Fragments(skipped)

    @property
    def undecided(self) -> bool:
        """Whether later datagrams could change the verdict on a pending one's wrong checksum."""
        return any(self._counts(sender).total() < _SAMPLE for sender in self._wrong.values())

    def add(self, frames: Iterable[Frame | Run]) -> None:
        for each in frames:
            if isinstance(each, Run):
                self.pending += each.datagrams
                self._interfaces += each.interfaces
                for sender, count in each.senders.items():
                    self._counts(sender)["right"] += count
                continue
            try:
                self._add_frame(each)
            except SkipError as skip:
                self._skipped[str(skip)] += 1

    def take(self, count: int) -> tuple[list[Datagram], list[int]]:
        """Remove the first `count` pending datagrams. Return those that are sound, and their interfaces."""
        datagrams, interfaces = self.pending[:count], self._interfaces[:count]
        del self.pending[:count], self._interfaces[:count]
        wrong = self._wrong
        self._wrong = {at - count: sender for at, sender in wrong.items() if at >= count}
        for at, sender in reversed(wrong.items()):
            if at < count and self._is_reliable(sender):
                self._skipped["bad checksum"] += 1
                del datagrams[at], interfaces[at]
        return datagrams, interfaces

    def _counts(self, sender: bytes) -> Counter[str]:
        if sender not in self._checksums and len(self._checksums) >= _MAX_SENDERS:
            sender = b""  # The senders past the limit are counted as one.
        return self._checksums.get(sender) or self._checksums.setdefault(sender, Counter())

    def _is_reliable(self, sender: bytes) -> bool:
        own = self._counts(sender)
        # Damage to the source address makes a new sender, so one that is hardly known is judged by the others.
        judges = [own] if own["right"] or own["wrong"] > _FEW else self._checksums.values()
        return sum(each["right"] * _ODDS - each["wrong"] for each in judges) >= 0

    def _add_frame(self, frame: Frame) -> None:
        addresses, protocol, start, end, fragment = read_ip(frame)
        if protocol != UDP:
            raise SkipError("not UDP")
        sender, destination = addresses[: len(addresses) // 2], addresses[len(addresses) // 2 :]
        if fragment is None:
            segment = _segment(frame, start, end)
            wrong = is_checksum_wrong(addresses, segment)
            self._counts(sender)["wrong" if wrong else "right"] += 1
            if wrong:
                self._wrong[len(self.pending)] = sender
        else:
            whole = self.fragments.add(frame.time, fragment, frame.take(start, end - start))
            if whole is None:
                return
            segment = _segment(frame._replace(data=whole), 0, len(whole))
            # Only the checksum can tell that fragments of two datagrams were joined (RFC 4963).
            if is_checksum_wrong(addresses, segment):
                raise SkipError("bad checksum after reassembly")
        self.pending.append((frame.time, line_at(destination, int.from_bytes(segment[2:4])), segment[8:]))
        self._interfaces.append(frame.interface)


def _segment(frame: Frame, start: int, end: int) -> bytes:
    """Return the UDP header and payload. The UDP length ends them, which drops padding and trailers."""
    if end - start < 8:
        raise SkipError("malformed")
    size = int.from_bytes(frame.take(start, 8)[4:6])
    if not 8 <= size <= end - start:
        raise SkipError("malformed")
    return frame.take(start, size)
