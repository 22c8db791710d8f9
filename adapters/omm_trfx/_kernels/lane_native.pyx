# cython: binding=False, auto_pickle=False
"""FX Matching's steady feeds and books in C. `lane.py` and `levels.py` are its reference, and describe the interface."""

cimport cython
from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.stdint cimport int64_t, uint64_t

from omm_sbe.feed import LineStats, Sequencer
from omm_sbe.schema import DecodeError
from omm_trfx import protocol
from omm_trfx._kernels import levels

include "omm/_kernels/objects.pxi"

cdef type BookMessage = protocol.BookMessage, Packet = protocol.Packet
cdef object BID = protocol.BID, OFFER = protocol.OFFER, BREAK = protocol.BREAK, SEQ_NO = levels.SEQ_NO
cdef object INCREMENTAL = protocol.INCREMENTAL, SNAPSHOT = protocol.SNAPSHOT, DEFINITIONS = protocol.DEFINITIONS
cdef object NEW = protocol.NEW, CHANGE = protocol.CHANGE, DELETE = protocol.DELETE
cdef Py_ssize_t HEADER_SIZE = protocol.PACKET.size, MESSAGE_SIZE = protocol.MESSAGE.size
cdef Py_ssize_t GROUP_HEADER_SIZE = protocol.GROUP_HEADER_SIZE
cdef uint64_t MAX_NUMBER = protocol.MAX_NUMBER

cdef type stats_class = LineStats, sequencer_class = Sequencer
cdef Py_ssize_t PACKETS = slot_offset(stats_class, "packets"), DUPLICATES = slot_offset(stats_class, "duplicates")
cdef Py_ssize_t FEED = slot_offset(stats_class, "feed"), END = slot_offset(stats_class, "end")
cdef Py_ssize_t EXPECTED = slot_offset(sequencer_class, "expected")
cdef Py_ssize_t LAST_SENT = slot_offset(sequencer_class, "last_sent")
cdef Py_ssize_t DELIVERED_AT = slot_offset(sequencer_class, "delivered_at")


@cython.final
cdef class Lanes:
    cdef public object last_heard
    cdef dict lines, routes, shapes
    cdef set steady
    cdef object silence, decode_other, receive_other

    def __cinit__(self, dict lines not None, dict routes not None, silence, dict shapes not None, decode_other, receive_other):
        self.lines, self.routes, self.silence, self.shapes = lines, routes, silence, shapes
        self.decode_other, self.receive_other, self.steady = decode_other, receive_other, set()

    def receive(self, payload, line, now):
        stats = self.lines.get(line)
        if type(stats) is not stats_class or type(payload) is not bytes or not self.take(<bytes>payload, stats, now):
            self.steady.clear()
            self.receive_other(payload, line, now)

    cdef bint take(self, bytes payload, object stats, object now) except -1:
        cdef const unsigned char* data = payload
        cdef Py_ssize_t size = len(payload)
        if size <= HEADER_SIZE:
            return False
        cdef uint64_t place = little_endian(data, 8)
        cdef Py_ssize_t offset = data[16]
        if not HEADER_SIZE <= offset < size or size != <Py_ssize_t>little_endian(data + 18, 2) or place >= MAX_NUMBER:
            return False
        feed = get_slot(stats, FEED)
        sequencer, deliver = <tuple?>self.routes[feed]
        if type(sequencer) is not sequencer_class:
            raise TypeError("a route needs a sequencer")
        cdef int64_t expected = get_slot(sequencer, EXPECTED), end = get_slot(stats, END)
        if <int64_t>place != end or end > expected or self.last_heard is None or now - self.last_heard > BREAK:
            return False
        number, sent, following = <object>end, <object>little_endian(data + 8, 8), <object>(end + 1)
        if sequencer not in self.steady:
            if not sequencer.is_steady or sequencer.is_straggler(0, None, now):
                return False
            self.steady.add(sequencer)
        if end < expected:
            if sent > get_slot(sequencer, LAST_SENT) or now - get_slot(sequencer, DELIVERED_AT) > self.silence:
                return False
            set_slot(stats, PACKETS, get_slot(stats, PACKETS) + 1)
            set_slot(stats, DUPLICATES, get_slot(stats, DUPLICATES) + 1)
            set_slot(stats, END, following)
            return True
        try:
            packet = self.read_usual(payload, number, offset) or self.decode_other(payload, number, offset)
        except DecodeError:
            return False
        if packet[0] is not None and packet[0] != feed:
            return False
        set_slot(stats, PACKETS, get_slot(stats, PACKETS) + 1)
        set_slot(stats, END, following)
        set_slot(sequencer, EXPECTED, following)
        set_slot(sequencer, LAST_SENT, sent)
        set_slot(sequencer, DELIVERED_AT, now)
        self.last_heard = now
        deliver(packet, number, 0, now)
        return True

    cdef object read_usual(self, bytes payload, object number, Py_ssize_t offset):
        cdef const unsigned char* data = payload
        cdef Py_ssize_t size = len(payload), start, block, longest, entry_length = 0
        cdef list books = [], records = [], entries
        feed, total = None, <object>size
        while offset < size:
            start = offset + MESSAGE_SIZE
            usual = self.shapes.get(little_endian(data + offset, 8)) if 0 <= offset and start <= size else None
            if usual is None or (feed is not None and feed != usual[0]):
                return None
            feed, read, block, longest = <tuple?>usual
            root, entries, offset = read(payload, start, total, block)
            entry_length = (offset - start - block - GROUP_HEADER_SIZE) // (len(entries) or 1)
            if entry_length > longest:
                return None
            if feed in (INCREMENTAL, SNAPSHOT):
                books.append(record(BookMessage, (root, entries, number, False)))
            else:
                records.append([root] if feed == DEFINITIONS else [root | each for each in entries])
        return record(Packet, (feed, books, records, total, <object>entry_length if books else None))


def take_steady(books, message):
    if not take_message(books, members(message, 4)):
        books.on_incremental(message)


cdef bint take_message(object books, tuple message) except -1:
    cdef tuple root = members(message[0], 4)
    cdef list entries = <list?>message[1]
    instrument, rpt_seq = (<dict?>books.instruments).get(root[0]), root[1]
    if instrument is None or not instrument.is_live or books.hold is not None:
        return False
    listing, depth, step = instrument.listing, instrument.depth, rpt_seq - instrument.rpt_seq
    if listing is None or not 0 < depth == instrument.deepest or (step != 1 and step != len(entries)):
        return False
    bids, asks = listing.bids, listing.asks
    if not apply(entries, bids, asks, depth if depth < PY_SSIZE_T_MAX else PY_SSIZE_T_MAX):
        bids.undo()
        asks.undo()
        return False
    instrument.rpt_seq, instrument.position, listing.time = rpt_seq, message[2], root[2]
    listing.publish({SEQ_NO: rpt_seq})
    return True


def has_levels(list entries not None, bids, asks):
    if len(entries) != len(bids) + len(asks):
        return False
    own_bids, own_asks = iter(bids), iter(asks)
    for each in entries:
        entry = members(each, 4)
        level = next(own_bids, None) if entry[1] == BID else next(own_asks, None) if entry[1] == OFFER else None
        if level is None or members(level, 3)[0] != entry[2] or members(level, 3)[1] != entry[3]:
            return False
    return True


cdef bint apply(list entries, object bids, object asks, Py_ssize_t depth) except -1:
    cdef list pushed_out = []
    cdef Py_ssize_t count
    for each in entries:
        entry = members(each, 4)
        action, entry_type, price, size = entry[0], entry[1], entry[2], entry[3]
        side = bids if entry_type == BID else asks if entry_type == OFFER else None
        if side is None or price is None:
            return False
        if pushed_out and (side, price) in pushed_out:
            if action != DELETE:
                return False
            pushed_out.remove((side, price))
            continue
        count = len(side)
        if action == DELETE:
            side.remove(price)
            if len(side) == count:
                return False
        elif size <= 0 or action not in (NEW, CHANGE):
            return False
        else:
            side.put(price, size, None)
            if action == CHANGE and len(side) != count:
                return False
            if len(side) > depth:
                if len(pushed_out) == depth:
                    return False
                price = side.worst()[0]
                pushed_out.append((side, price))
                side.remove(price)
    for each in pushed_out:
        if len(each[0]) != depth:
            return False
    return True


cdef inline tuple members(object named, Py_ssize_t count):
    if not isinstance(named, tuple) or len(<tuple>named) != count:
        raise TypeError("a record has the wrong number of members")
    return <tuple>named


cdef object record(type kind, tuple values):
    cdef Py_ssize_t at
    made = new_record(kind, len(values))
    for at in range(len(values)):
        set_member(made, at, values[at])
    return made


cdef inline uint64_t little_endian(const unsigned char* data, int size) noexcept:
    cdef uint64_t number = 0
    while size:
        size -= 1
        number = number << 8 | data[size]
    return number
