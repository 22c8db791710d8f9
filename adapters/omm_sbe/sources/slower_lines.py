"""Begins each feed of a capture at the oldest packet that any of its lines has.

A capture starts at one moment on every line, so a slower line opens with packets that the faster one sent before
that moment. A sequencer that had joined the faster line would take them for copies, and their trades would be lost.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import chain, islice

from omm_sbe._kernels import while_on
from omm_sbe.datagram import SECOND, Datagram, Line
from omm_sbe.feed import Locate, Place

MAX_LAG = SECOND  # One line may lag another by this much.
_OPENING = 50_000  # Feeds may begin within this many datagrams. The rest pass at no cost.


def oldest_first(
    datagrams: Iterator[Datagram],
    locate: Locate,
    has_paused: Callable[[], bool],
    on_late: Callable[[Line], None],
) -> Iterator[Datagram]:
    """Return the same datagrams, with those that are older than their feed's first moved in front of it.

    The search for them ends early if `has_paused` says that the next datagram would be long in coming. `on_late` is
    called for each one that comes after the search, since the feed has begun without it.
    """
    runs = _open_feeds(islice(datagrams, _OPENING), locate, has_paused, on_late)
    return chain.from_iterable(chain(runs, [datagrams]))


def _open_feeds(
    opening: Iterator[Datagram],
    locate: Locate,
    has_paused: Callable[[], bool],
    on_late: Callable[[Line], None],
) -> Iterator[Iterable[Datagram]]:
    ahead: deque[Datagram] = deque()
    settled: set[Line] = set()  # the lines that have reached the start of their feed
    starts: dict[Hashable, Place] = {}  # the oldest packet that each feed was given
    while True:
        if not ahead:
            yield while_on(settled, opening, ahead)
            if not ahead:
                return
        time, line, payload = datagram = ahead.popleft()
        place = None if line in settled else locate(payload)
        if place is not None and place.feed in starts and place.precedes(starts[place.feed]):
            on_late(line)
        elif place is None or place.feed in starts:
            settled.add(line)
        elif place.feed is not None:
            while not (ahead and ahead[-1][0] > time + MAX_LAG) and not has_paused():
                if (later := next(opening, None)) is None:
                    break
                ahead.append(later)
            older = _older(place, ahead, locate, settled.copy())
            oldest = min((number for number, _ in older.values()), default=place.number)
            starts[place.feed] = place._replace(number=oldest)
            if older:
                yield [(time, *each[1:]) for _, each in sorted(older.values())]
                ahead = deque(each for at, each in enumerate(ahead) if at not in older)
        yield (datagram,)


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
        if place.precedes(first):
            leading[line][at] = place.number, datagram
        else:
            passed.add(line)
    return {at: packet for line in of_feed for at, packet in leading[line].items()}
