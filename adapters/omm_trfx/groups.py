"""Refuses a capture that holds more than one market data group (section 3.1).

Nothing in a packet names its group, and each group deals its own packet numbers and ids. So the snapshots of one
could be taken for those of another's pair.
"""

import itertools
import os
from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator

import attrs

from omm.errors import SourceError
from omm_sbe.capture import Datagram, Line
from omm_sbe.handler import MAX_LINES
from omm_sbe.schema import DecodeError, Schema
from omm_trfx import wire
from omm_trfx.packets import HEADER, read_header

_BEHIND, _AHEAD = 2000, 50_000  # the most datagrams before and after a new line's first that are compared
_ENOUGH = 9  # messages to judge by, of which a few may be garbled


@attrs.define
class _Heard:
    """What one line has sent."""

    feeds: Counter[str] = attrs.Factory(Counter)
    originators: Counter[str] = attrs.Factory(Counter)
    payloads: dict[int, list[bytes]] = attrs.Factory(dict)  # by packet number
    times: list[tuple[int, int]] = attrs.Factory(list)  # each packet's sending time and number

    @property
    def feed(self) -> str:
        return self.feeds.most_common(1)[0][0]

    @property
    def originator(self) -> str:
        return self.originators.most_common(1)[0][0] if self.originators else ""


class OneGroup:
    """At each new line, reads on until every live line must have spoken, and compares them before any is used."""

    def __init__(self, path: str, schema: Schema, silence: int, chosen: Collection[Line]) -> None:
        """If lines are `chosen`, all others are passed over, and their originators may differ."""
        self._path = path
        self._decoder = wire.make_decoder(schema)
        self._originators = wire.originator_readers(schema)
        self._silence = silence
        self._chosen = chosen
        self._holds = os.path.isfile(path)  # A pipe's reader may be waiting for each datagram.

    def screen(self, datagrams: Iterator[Datagram]) -> Iterator[Datagram]:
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
        """Whether it is the first with a message on its line, which is then `known`."""
        _, line, payload = datagram
        if line in known or len(known) >= MAX_LINES:
            return False
        try:
            feed = self._decoder.decode(payload, read_header(payload)[2])[0]
        except DecodeError:
            return False
        if feed is not None:
            known.add(line)
        return feed is not None

    def _examine(
        self, datagrams: Iterator[Datagram], recent: deque[Datagram], known: set[Line]
    ) -> Iterator[Datagram]:
        ahead: list[Datagram] = []
        failure: SourceError | None = None
        passed = 0
        while True:
            try:
                datagram = next(datagrams)
            except StopIteration:
                break
            except SourceError as error:  # What came before the damage is still good.
                failure = error
                break
            ahead.append(datagram)
            is_new = self._is_new(datagram, known)
            if not self._holds:
                if is_new or len(ahead).bit_count() == 1:
                    self._compare([*recent, *ahead])
                passed += 1
                yield datagram
            if datagram[0] > ahead[0][0] + self._silence or len(ahead) >= _AHEAD:
                break
        self._compare([*recent, *ahead])
        recent += ahead
        yield from ahead[passed:]
        if failure is not None:
            raise failure

    def _compare(self, datagrams: Iterable[Datagram]) -> None:
        heard: dict[Line, _Heard] = {}
        for _, line, payload in datagrams:
            try:
                self._read(payload, heard.get(line) or heard.setdefault(line, _Heard()))
            except DecodeError:
                continue
        heard = {line: each for line, each in sorted(heard.items()) if each.feeds}
        originators = {each.originator for each in heard.values()} - {""}
        if (len(originators) > 1 and not self._chosen) or any(
            one.feed == other.feed and self._differ(one, other)
            for one, other in itertools.combinations(heard.values(), 2)
        ):
            found = ", ".join(
                f"{host}:{port} ({each.originator} {each.feed})".replace("( ", "(")
                for (host, port), each in itertools.islice(heard.items(), 40)
            )
            raise SourceError(
                f"{self._path} holds more than one market data group. Name the lines of one, as in "
                f"?lines=ADDRESS:PORT,ADDRESS:PORT. It has {found}"
            )

    def _read(self, payload: bytes, heard: _Heard) -> None:
        number, sent, offset = read_header(payload)
        feed = self._decoder.decode(payload, offset)[0] if heard.feeds.total() < _ENOUGH else None
        heard.payloads.setdefault(number, []).append(payload)
        heard.times.append((sent, number))
        if feed is not None:
            heard.feeds[feed] += 1
            block, template, _, version = HEADER.unpack_from(payload, offset)
            record = self._originators[template].read(
                payload, offset + HEADER.size, len(payload), block, version
            )[0]
            if originator := record.get(wire.ORIGINATOR):
                heard.originators[ascii(originator)[1:-1]] += 1

    def _differ(self, one: _Heard, other: _Heard) -> bool:
        """Whether two lines of the same feed are not lines A and B of one group."""
        common = sorted(one.payloads.keys() & other.payloads.keys())
        if common:
            pairs = (
                (self._messages(one.payloads[each]), self._messages(other.payloads[each])) for each in common
            )
            votes = (a == b for a, b in pairs if a is not None and b is not None and (a or b))
            alike = Counter(itertools.islice(votes, _ENOUGH))
            return alike[False] >= max(alike[True], 1)
        # One sender's numbers rise with its time, whichever line has them.
        order = sorted([(*each, 0) for each in one.times] + [(*each, 1) for each in other.times])
        turns = [(early[1], late[1]) for early, late in itertools.pairwise(order) if early[2] != late[2]]
        # A new week takes them back too, but then the line with the old numbers does not go on.
        return len(turns) > 1 and any(early > late for early, late in turns)

    def _messages(self, copies: list[bytes]) -> bytes | None:
        """Those of the last copy that can be read, if there is one. A heartbeat has none."""
        for payload in reversed(copies):
            offset = read_header(payload)[2]
            try:
                return b"" if self._decoder.decode(payload, offset)[0] is None else payload[offset:]
            except DecodeError:
                continue
        return None
