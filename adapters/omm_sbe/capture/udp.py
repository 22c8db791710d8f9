"""The UDP layer: from a capture's frames to the datagrams that a host would have received."""

from collections import Counter
from collections.abc import Iterable

from omm_sbe._kernels import Run, is_checksum_wrong
from omm_sbe.capture.checksums import Checksums
from omm_sbe.capture.fragments import Fragments
from omm_sbe.capture.frames import UDP, Frame, SkipError, read_ip
from omm_sbe.datagram import Datagram, line_at


class UdpReceiver:
    """Collects datagrams in `pending` until they are taken. It counts in `skipped` each frame that gives none."""

    def __init__(self, skipped: Counter[str]) -> None:
        self.pending: list[Datagram] = []
        self._interfaces: list[int] = []  # the interface of each pending datagram
        self._wrong: dict[int, bytes] = {}  # the sender of each whose checksum is wrong, by its index
        self._skipped = skipped
        self._checksums = Checksums()
        self._fragments = Fragments(skipped)

    @property
    def undecided(self) -> bool:
        """Whether later datagrams could change the verdict on a pending one's wrong checksum."""
        return not all(map(self._checksums.is_known, set(self._wrong.values())))

    def add(self, frames: Iterable[Frame | Run]) -> None:
        for each in frames:
            if isinstance(each, Run):
                self.pending += each.datagrams
                self._interfaces += each.interfaces
                for sender, count in each.senders.items():
                    self._checksums.count(sender, right=count)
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
            if at < count and self._checksums.are_reliable(sender):
                self._skipped["bad checksum"] += 1
                del datagrams[at], interfaces[at]
        return datagrams, interfaces

    def finish(self) -> None:
        """Count the fragments that the capture never completed."""
        self._fragments.finish()

    def _add_frame(self, frame: Frame) -> None:
        addresses, protocol, start, end, fragment = read_ip(frame)
        if protocol != UDP:
            raise SkipError("not UDP")
        sender, destination = addresses[: len(addresses) // 2], addresses[len(addresses) // 2 :]
        if fragment is None:
            segment = _segment(frame, start, end)
            wrong = is_checksum_wrong(addresses, segment)
            self._checksums.count(sender, right=not wrong, wrong=wrong)
            if wrong:
                self._wrong[len(self.pending)] = sender
        else:
            whole = self._fragments.add(frame.time, fragment, frame.take(start, end - start))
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
