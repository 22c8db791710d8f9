"""The reference of the steady-state kernel, which takes an order feed from its datagrams to published changes.

A channel is steady while its packets come in order and change only books that are live. Its handler then lends the
kernel a `Lane`, with the few numbers that such packets move. The kernel takes a packet whole or not at all. The first
one that it refuses closes the lane, and the handler takes the numbers back and goes on by its general rules.
"""

import struct
from collections.abc import Callable, Mapping
from typing import Any, Final, NamedTuple

from omm_sbe.codec import Layout, block_reader
from omm_sbe.datagram import Line
from omm_sbe.feed import LineStats
from omm_sbe.market._kernels.book import Publisher
from omm_sbe.market._kernels.orders import OrderFields, Orders, is_valid

# A longer run of messages with no pause between transactions is left to the handler.
MAX_MESSAGES, MAX_ORDERS = 128, 512
_PREFIX_SIZE = 10
_read_prefix = struct.Struct(
    "<HQ"
).unpack_from  # A message's size, which counts itself, and its SBE header as one number.


class MessagePlan(NamedTuple):
    """How to read the messages that have one SBE header.

    - `entry_size`: the length of an entry of its only group, or 0 if it has no group.
    - `entry`: the first eight fields of an `Order`, if the message `has_orders`. Otherwise it is one field or none.
    - `mask`, `match`: an entry overwrites one set of fields if these bits of its one field match, or else another.

    A message without orders changes MarketPrice alone. It must overwrite all that an earlier one of its kind has
    written, and its kind is its template together with whether entries that do and do not match occur.
    """

    entry_size: int
    entry: Layout
    has_orders: bool = False
    mask: int = 0
    match: int = 0


class FeedPlan(NamedTuple):
    """How to read a venue's packets. They are little-endian, and a message has its 16-bit size before it.

    - `header`: the key, the number of the first message, and the count of messages. The key is the bytes, up to
      eight, that are the same in every ordinary packet of a feed.
    - `root`: the instrument's id, its own message number, the time, the context and the flags. The context is the
      bytes, up to eight, whose change the handler must see.
    - `dimension`: the length and the count of a group's entries.
    - `messages`: the plan of each ordinary message, by `Frame.shape`.
    - `begins`, `ends`: the flags of a transaction's first and last message.
    - `resets`: the flag of a message whose orders replace the book.
    """

    header_size: int
    header: Layout
    root: Layout
    dimension_size: int
    dimension: Layout
    messages: Mapping[int, MessagePlan]
    begins: int
    ends: int
    resets: int


class Track:
    """A live instrument. `number` and `position` are those of its last applied message.

    A message without orders goes to `send`, with its size before it, while MarketPrice has subscribers. Otherwise
    it is kept in `unread`, which has the latest of each kind, the oldest first. A transaction that replaces the
    book ends with a call of `refresh`, in place of its updates.
    """

    def __init__(
        self,
        book: Publisher,
        orders: Orders,
        number: int,
        position: int,
        context: bytes,
        unread: dict[int, bytes],
        send: Callable[[bytes], None],
        refresh: Callable[[], None],
    ) -> None:
        self.number = self.heard = number
        self.position = position
        self.resting: dict[int, bool] = {}  # It says which orders the waiting messages leave in the book.
        self.is_reset = False  # They leave no others.
        self.refresh = refresh
        self.book, self.orders, self.context, self.unread, self.send = book, orders, context, unread, send


# A message's track, number, position and time, whether it ends a transaction, and its orders or its kind and frame.
# With orders, the kind says whether they replace the book.
_Message = tuple[Track, int, int, int, int, list[OrderFields] | None, int, bytes]
_POSITION: Final = 2
_ENDS: Final = 4
_ORDERS: Final = 5


class Lane:
    """One steady channel, whose incremental packets have `key` and whose snapshots, if unwanted, have `idle_key`.

    `find` gives the track of an instrument's id, or None to leave its message to the handler.

    - `expected`: the next number of the feed, which is `base` plus the number in a header.
    - `delivered_at`: when the last new packet came.
    - `position`: the header's number of the last applied message, or -1.
    - `tracks`: the tracks that `find` has given, by id.
    - `held`: the packets of a transaction that has not ended, none of whose messages is applied.
    """

    def __init__(
        self,
        key: bytes,
        idle_key: bytes | None,
        base: int,
        expected: int,
        delivered_at: int,
        find: Callable[[int], Track | None],
    ) -> None:
        self.key, self.idle_key, self.base, self.find = key, idle_key, base, find
        self.expected, self.delivered_at, self.position = expected, delivered_at, -1
        self.tracks: dict[int, Track] = {}
        self.held: list[bytes] = []
        self.messages: list[_Message] = []  # They are checked, and wait for the end of their transaction.
        self.order_count = 0


class SteadyState:
    """Takes the ordinary datagrams of its open lanes, and counts them in `lines`. All others go to `otherwise`.

    A copy of an old packet is ordinary unless no new one has come for `silence` nanoseconds. A line must keep
    its counters for as long as a lane is open.
    """

    def __init__(
        self,
        plan: FeedPlan,
        lines: dict[Line, LineStats],
        silence: int,
        otherwise: Callable[[bytes, Line, int], None],
    ) -> None:
        self._plan, self._lines, self._silence, self._otherwise = plan, lines, silence, otherwise
        self._read_header, self._read_root = block_reader(plan.header), block_reader(plan.root)
        self._read_dimension = block_reader(plan.dimension)
        self._messages = {shape: (each, block_reader(each.entry)) for shape, each in plan.messages.items()}
        self._lanes: dict[bytes, Lane] = {}

    def open(self, lane: Lane) -> None:
        self._lanes[lane.key] = self._lanes[lane.idle_key or lane.key] = lane

    def close(self, lane: Lane) -> None:
        """Take no more of a lane's packets. Closing it again does nothing."""
        if self._lanes.get(lane.key) is lane:
            del self._lanes[lane.key]
            self._lanes.pop(lane.idle_key or lane.key, None)

    def receive(self, payload: bytes, line: Line, now: int) -> None:
        if self._lanes and len(payload) >= self._plan.header_size:
            key, sequence, count = self._read_header(payload, 0)
            lane, stats = self._lanes.get(key), self._lines.get(line)
            if lane is not None and stats is not None:
                if key == lane.key and stats.feed == "incremental":
                    if self._take(lane, payload, sequence, count, stats, now):
                        return
                    self.close(lane)
                elif key == lane.idle_key and stats.feed == "snapshot":
                    stats.packets += 1
                    stats.end = -1
                    return
        self._otherwise(payload, line, now)

    def _take(
        self, lane: Lane, payload: bytes, sequence: int, count: int, stats: LineStats, now: int
    ) -> bool:
        first = lane.base + sequence
        if first != stats.end:
            return False
        if first != lane.expected:
            if first + count > lane.expected or now - lane.delivered_at > self._silence:
                return False
            stats.packets += 1
            stats.duplicates += 1
            stats.end += count
            return True
        if (lane.messages and not count) or not self._check(lane, payload, sequence, count):
            return False
        stats.packets += 1
        stats.end = lane.expected = first + count
        lane.delivered_at = now
        self._commit(lane, payload, sequence)
        return True

    def _check(self, lane: Lane, payload: bytes, sequence: int, count: int) -> bool:
        """Add the packet's messages to those that wait, and say whether all of them can be applied."""
        at, _, _, dimension_size, _, _, begins, ends, resets = self._plan
        messages, length = lane.messages, len(payload)
        if len(messages) + count > MAX_MESSAGES:
            return False
        for position in range(sequence, sequence + count):
            start = at + _PREFIX_SIZE
            if start > length:
                return False
            size, shape = _read_prefix(payload, at)
            end, tail = at + size, start + (shape & 0xFFFF)
            if shape not in self._messages or not tail <= end <= length:
                return False
            (entry_size, _, has_orders, mask, match), read_entry = self._messages[shape]
            entry_count = 0
            if entry_size:
                if tail + dimension_size > end:
                    return False
                given_size, entry_count = self._read_dimension(payload, tail)
                tail += dimension_size
                if given_size != entry_size or not entry_count:
                    return False
            instrument_id, number, time, context, flags = self._read_root(payload, start)
            begins_inside = flags & begins and messages and not messages[-1][_ENDS]
            if tail + entry_size * entry_count != end or (flags & resets and not has_orders) or begins_inside:
                return False
            track = lane.tracks.get(instrument_id) or _find(lane, instrument_id)
            if track is None or number != track.heard + 1 or context != track.context:
                return False
            track.heard = number
            if has_orders:
                if flags & resets:
                    track.resting, track.is_reset = {}, True
                lane.order_count += entry_count
                orders = _read_orders(track, payload, range(tail, end, entry_size), read_entry, time)
                if orders is None or lane.order_count > MAX_ORDERS:
                    return False
                messages.append((track, number, position, time, flags & ends, orders, flags & resets, b""))
            else:
                kind = shape >> 14 & 0x3FFFC
                for entry in range(tail, end, entry_size) if mask else ():
                    kind |= 1 if read_entry(payload, entry)[0] & mask == match else 2
                messages.append((track, number, position, time, flags & ends, None, kind, payload[at:end]))
            at = end
        return at == length

    def _commit(self, lane: Lane, payload: bytes, sequence: int) -> None:
        """Apply each transaction that has ended. An exception closes the lane, and loses the packet's remainder."""
        messages, held, done = lane.messages, lane.held, 0
        lane.held = []
        try:
            for at, message in enumerate(messages, 1):
                if message[_ENDS]:
                    lane.position = message[_POSITION]
                    _apply(messages[done:at])
                    done = at
        except BaseException:
            self.close(lane)
            raise
        del messages[:done]
        if messages:
            lane.held = [payload] if messages[0][_POSITION] >= sequence else [*held, payload]
            lane.order_count = sum(len(each[_ORDERS] or ()) for each in messages)
        else:
            lane.order_count = 0


def _find(lane: Lane, instrument_id: int) -> Track | None:
    track = lane.find(instrument_id)
    if track is not None:
        lane.tracks[instrument_id] = track
    return track


def _read_orders(
    track: Track, payload: bytes, entries: range, read_entry: Callable[[bytes, int], Any], time: int
) -> list[OrderFields] | None:
    """Return a message's orders, or None if one does not fit the book that the waiting messages would leave."""
    orders, resting = [], track.resting
    for entry in entries:
        action, order_id, side, price, size, priority, attributes, trade_id = read_entry(payload, entry)
        rests = resting.get(order_id)
        if rests is None:
            rests = not track.is_reset and order_id in track.orders
        stays = resting[order_id] = action != b"D"
        if rests == (action == b"N") or (stays and not is_valid(action, side, price, size)):
            return None
        orders.append((action, order_id, side, price, size, priority, attributes, trade_id, time))
    return orders


def _apply(transaction: list[_Message]) -> None:
    """Apply and publish the messages of one instrument after those of another."""
    by_track: dict[Track, list[_Message]] = {}
    for message in transaction:
        by_track.setdefault(message[0], []).append(message)
    for track, messages in by_track.items():
        book, others, is_reset = track.book, [], False
        for _, track.number, track.position, time, _, orders, kind, frame in messages:
            if orders is None:
                others.append((kind, frame))
                continue
            if kind:
                track.orders.clear()
                is_reset = True
            for order in orders:
                track.orders.put(order)
            book.time = time
        for kind, frame in others:
            if book.top_item is not None and book.top_item.streams:
                track.send(frame)
            else:
                track.unread.pop(kind, None)
                track.unread[kind] = frame
        if track.number == track.heard:
            track.resting.clear()
            track.is_reset = False
        if is_reset:
            track.refresh()
        else:
            track.orders.publish(None)
            book.publish()
