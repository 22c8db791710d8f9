"""Refuses a capture that holds more than one market data group (section 3.1).

Nothing in a packet names its group, and each group deals its own packet numbers and ids. So the snapshots of one
could be taken for those of another's pair.
"""

import contextlib
import itertools
import os
from collections import Counter, defaultdict, deque
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple, TypeVar

from omm.errors import SourceError
from omm_sbe.datagram import Datagram, Line, line_name
from omm_sbe.feed import MAX_LINES
from omm_sbe.schema import DecodeError
from omm_trfx.decoder import Decoder, read_header

# At most this many datagrams before and after a new line's first are compared.
_BEHIND, _AHEAD = 2000, 50_000
_ENOUGH_VOTES = 5  # A few messages may be garbled, so this many must agree.
_NUMBER_SIZE = 8  # A packet begins with its number.
T = TypeVar("T", bool, tuple[str, str])


class _Heard(NamedTuple):
    """What one line has sent."""

    feed: str
    originator: str
    payloads: list[bytes]


class OneGroup:
    """At each new line, reads on until every live line must have spoken, and compares them before any is used."""

    def __init__(self, path: str, decoder: Decoder, silence: int, chosen: Collection[Line]) -> None:
        """If lines are `chosen`, all others are passed over, and their originators may differ."""
        self._path = path
        self._decoder = decoder
        self._silence = silence
        self._chosen = chosen
        self._reads_ahead = os.path.isfile(path)  # A pipe's reader may be waiting for each datagram.

    def screen(self, datagrams: Iterator[Datagram]) -> Iterator[Datagram]:
        """Yield the datagrams of the one group, or raise `SourceError`."""
        if self._chosen:
            datagrams = (each for each in datagrams if each[1] in self._chosen)
        known: set[Line] = set()
        recent: deque[Datagram] = deque(maxlen=_BEHIND)
        for datagram in datagrams:
            if datagram[1] in known or not self._is_new(datagram, known):
                recent.append(datagram)
                yield datagram
            else:
                yield from self._examine(itertools.chain([datagram], datagrams), recent, known)

    def _is_new(self, datagram: Datagram, known: set[Line]) -> bool:
        """Whether the datagram has the first message of its line. If so, the line is added to `known`."""
        _, line, payload = datagram
        if line in known or len(known) >= MAX_LINES or self._sender(payload) is None:
            return False
        known.add(line)
        return True

    def _examine(
        self, datagrams: Iterator[Datagram], recent: deque[Datagram], known: set[Line]
    ) -> Iterator[Datagram]:
        ahead: list[Datagram] = []
        for datagram in itertools.islice(datagrams, _AHEAD):
            ahead.append(datagram)
            is_new = self._is_new(datagram, known)
            if not self._reads_ahead:
                # To compare only each time that the datagrams have doubled keeps the cost linear.
                if is_new or len(ahead).bit_count() == 1:
                    self._compare([*recent, *ahead], known)
                yield datagram
            if datagram[0] > ahead[0][0] + self._silence:
                break
        self._compare([*recent, *ahead], known)
        recent += ahead
        if self._reads_ahead:
            yield from ahead

    def _compare(self, datagrams: Iterable[Datagram], known: set[Line]) -> None:
        by_line: dict[Line, list[bytes]] = defaultdict(list)
        for _, line, payload in datagrams:
            by_line[line].append(payload)
        heard = {
            line: _Heard(*sender, by_line[line])
            for line in sorted(known & by_line.keys())
            if (sender := _majority(filter(None, map(self._sender, by_line[line]))))
        }
        originators = {each.originator for each in heard.values()} - {""}
        if (len(originators) > 1 and not self._chosen) or any(
            one.feed == other.feed and self._differ(one.payloads, other.payloads)
            for one, other in itertools.combinations(heard.values(), 2)
        ):
            found = ", ".join(
                f"{line_name(line)} ({each.originator} {each.feed})".replace("( ", "(")
                for line, each in itertools.islice(heard.items(), 40)
            )
            raise SourceError(
                f"{self._path} holds more than one market data group. Name the lines of one, as in "
                f"?lines=ADDRESS:PORT,ADDRESS:PORT. It has {found}"
            )

    def _sender(self, payload: bytes) -> tuple[str, str] | None:
        """Return the feed and the originator of a packet's first message."""
        try:
            feed = self._decoder.decode(payload).feed
            return None if feed is None else (feed, self._decoder.originator(payload))
        except DecodeError:
            return None

    def _differ(self, one: list[bytes], other: list[bytes]) -> bool:
        """Whether two lines of the same feed are not lines A and B of one group."""
        twins = {payload[:_NUMBER_SIZE]: payload for payload in other}
        common = {number: payload for payload in one if (number := payload[:_NUMBER_SIZE]) in twins}
        if common:
            pairs = ((self._messages(each), self._messages(twins[number])) for number, each in common.items())
            return bool(_majority(a != b for a, b in pairs if a is not None and b is not None and (a or b)))
        # One sender's numbers rise with its time, whichever line has them.
        order = sorted([*_times(one, 0), *_times(other, 1)])
        turns = [(early[1], late[1]) for early, late in itertools.pairwise(order) if early[2] != late[2]]
        # A new week takes them back too, but then the line with the old numbers does not go on.
        return len(turns) > 1 and any(early > late for early, late in turns)

    def _messages(self, payload: bytes) -> bytes | None:
        """Return the bytes of a packet's messages, or None if it cannot be read. A heartbeat has none."""
        try:
            _, _, length = read_header(payload)
            return payload[length:] if self._decoder.decode(payload).feed else b""
        except DecodeError:
            return None


def _majority(votes: Iterable[T]) -> T | None:
    """Return the first value with `_ENOUGH_VOTES` votes, or else the one with the most. The greater wins a tie."""
    counts: Counter[T] = Counter()
    for vote in votes:
        counts[vote] += 1
        if counts[vote] == _ENOUGH_VOTES:
            break
    return max(counts, key=lambda vote: (counts[vote], vote), default=None)


def _times(payloads: list[bytes], line: int) -> Iterator[tuple[int, int, int]]:
    """Yield the sending time and the number of each packet, with `line`."""
    for payload in payloads:
        with contextlib.suppress(DecodeError):
            number, sent, _ = read_header(payload)
            yield sent, number, line
