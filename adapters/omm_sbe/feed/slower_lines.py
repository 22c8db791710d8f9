"""Begins each feed of a capture at the oldest packet that any of its lines has.

A capture starts at one moment on every line, so a slower line opens with packets that the faster one sent before
that moment. A sequencer that had joined the faster line would take them for copies, and their trades would be lost.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from omm_sbe.datagram import SECOND, Datagram, Line

MAX_LAG = SECOND  # One line may lag another by this much.
_OPENING = 50_000  # Feeds may begin within this many datagrams. The rest pass at no cost.


class Place(NamedTuple):
    """Where a packet belongs. `feed` is None for a heartbeat that does not say, and `sent` is 0 if not given."""

    feed: Hashable
    number: int
    sent: int = 0


Locate = Callable[[bytes], Place | None]
"""Gives the place of a payload, or None if it is not one of the venue's packets."""


def oldest_first(
    datagrams: Iterator[Datagram], locate: Locate, has_paused: Callable[[], bool]
) -> Iterator[Datagram]:
    """Yield the same datagrams, with those that are older than their feed's first moved in front of it.

    The search for them ends early if `has_paused` says that the next datagram would be long in coming.
    """
    return chain(_opening(islice(datagrams, _OPENING), locate, has_paused), datagrams)


def _opening(
    datagrams: Iterator[Datagram], locate: Locate, has_paused: Callable[[], bool]
) -> Iterator[Datagram]:
    ahead: deque[Datagram] = deque()
    settled: set[Line] = set()  # the lines that can begin no feed
    begun: set[Hashable] = set()
    while datagram := ahead.popleft() if ahead else next(datagrams, None):
        time, line, payload = datagram
        first = None if line in settled else locate(payload)
        if first is None or first.feed in begun:
            settled.add(line)
        elif first.feed is not None:
            begun.add(first.feed)
            while not (ahead and ahead[-1][0] > time + MAX_LAG) and not has_paused():
                if (later := next(datagrams, None)) is None:
                    break
                ahead.append(later)
            if older := _older(first, ahead, locate, settled.copy()):
                yield from ((time, *each[1:]) for _, each in sorted(older.values()))
                ahead = deque(each for at, each in enumerate(ahead) if at not in older)
        yield datagram


def _older(
    first: Place, ahead: deque[Datagram], locate: Locate, passed: set[Line]
) -> dict[int, tuple[int, Datagram]]:
    """Find the packets with which the feed's lines lead up to `first`. Map the index of each to its number and it."""
    leading: dict[Line, dict[int, tuple[int, Datagram]]] = defaultdict(dict)
    of_feed: set[Line] = set()
    for at, datagram in enumerate(ahead):
        _, line, payload = datagram
        if line in passed:
            continue
        place = locate(payload)
        if place is None or place.feed not in (None, first.feed):
            passed.add(line)
            continue
        if place.feed is not None:
            of_feed.add(line)
        # A lower number that was sent later belongs to a new start of the numbers.
        if place.number < first.number and place.sent <= first.sent:
            leading[line][at] = place.number, datagram
        else:
            passed.add(line)
    return {at: packet for line in of_feed for at, packet in leading[line].items()}
