# cython: binding=False, auto_pickle=False
"""The steady-state kernel on C integers. `steady.py` is its reference, and describes the interface."""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.ref cimport PyObject
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint64_t

from struct import calcsize

from omm_sbe.feed import LineStats

from omm_sbe.market._kernels.book_native cimport Order, Orders, Publisher, has_streams, is_valid

include "omm/_kernels/objects.pxi"

cdef enum:
    MAX_MESSAGES = 128
    MAX_ORDERS = 512
    MAX_PLANS = 16
    PREFIX_SIZE = 10
    FEW_LINES = 8
    RECENT_TRACKS = 64

cdef type stats_class = LineStats
cdef Py_ssize_t FEED = slot_offset(stats_class, "feed"), END = slot_offset(stats_class, "end")
cdef Py_ssize_t PACKETS = slot_offset(stats_class, "packets"), DUPLICATES = slot_offset(stats_class, "duplicates")

cdef struct Column:
    int offset
    int size
    bint is_signed

cdef struct MessagePlan:
    uint64_t shape
    int entry_size
    bint has_orders
    int64_t mask
    int64_t match
    Column entry[8]

cdef struct Message:
    PyObject* track  # The lane keeps the track, and the packet in which the frame is.
    const uint8_t* frame
    int size
    int kind
    int first_order
    int order_count
    bint ends
    bint resets
    int64_t number
    int64_t position
    int64_t time

cdef struct Recent:
    int64_t instrument_id
    PyObject* track

cdef struct Waiting:
    Message messages[MAX_MESSAGES]
    Order orders[MAX_ORDERS]
    PyObject* owners[MAX_ORDERS]  # the track of each order


@cython.final
cdef class Track:
    cdef readonly int64_t number, position
    cdef int64_t heard, context
    cdef Publisher book
    cdef Orders orders
    cdef dict unread
    cdef object send, refresh

    def __cinit__(
        self, Publisher book not None, Orders orders not None, number, position, context, unread, send, refresh
    ):
        self.number = self.heard = number
        self.position, self.context = position, number_of(context)
        self.book, self.orders, self.unread, self.send, self.refresh = book, orders, unread, send, refresh


@cython.final
cdef class Lane:
    cdef readonly int64_t expected, position
    cdef readonly object delivered_at
    cdef object end  # `expected` as an object, which the counters of the lines share
    cdef int64_t key, idle_key, base
    cdef object find
    cdef dict found
    cdef Recent recent[RECENT_TRACKS]  # Some of those found, which are reached with no object for the id.
    cdef list packets
    cdef Waiting* waiting
    cdef int message_count, order_count
    cdef bint is_busy

    def __cinit__(self, key, idle_key, base, expected, delivered_at, find):
        self.key, self.idle_key, self.base, self.find = number_of(key), number_of(idle_key or key), base, find
        self.expected, self.delivered_at, self.position = expected, delivered_at, -1
        self.found, self.packets, self.end = {}, [], expected
        self.waiting = <Waiting*>PyMem_Malloc(sizeof(Waiting))
        if self.waiting == NULL:
            raise MemoryError

    def __dealloc__(self):
        PyMem_Free(self.waiting)

    @property
    def tracks(self):
        return self.found.copy()

    @property
    def held(self):
        return [] if self.is_busy else self.packets[:]

    cdef Track track_of(self, int64_t instrument_id):
        cdef Recent* recent = &self.recent[<uint64_t>instrument_id % RECENT_TRACKS]
        if recent.track != NULL and recent.instrument_id == instrument_id:
            return <Track>recent.track
        track = self.found.get(instrument_id)
        if track is None:
            if (track := self.find(instrument_id)) is None:
                return None
            self.found[instrument_id] = <Track?>track
        recent[0] = Recent(instrument_id, <PyObject*>track)
        return <Track>track

    cdef int last_reset(self, Track track) noexcept:
        """Return the first order of the last waiting message that replaces this book, or -1 if none does."""
        cdef int at
        for at in range(self.message_count - 1, -1, -1):
            if self.waiting.messages[at].resets and self.waiting.messages[at].track == <PyObject*>track:
                return self.waiting.messages[at].first_order
        return -1

    cdef bint add_order(self, Track track, const uint8_t* entry, Column* columns, int64_t time, int reset) noexcept:
        """Add an order to those that wait, and say whether it fits the book that they would leave."""
        cdef int at = self.order_count, first = max(reset, 0)
        cdef Order* orders = self.waiting.orders
        cdef Order* order = &orders[at]
        order.action, order.id = read(entry, &columns[0]), read(entry, &columns[1])
        order.side, order.price = read(entry, &columns[2]), read(entry, &columns[3])
        order.size, order.priority = read(entry, &columns[4]), read(entry, &columns[5])
        order.attributes, order.trade_id, order.time = read(entry, &columns[6]), read(entry, &columns[7]), time
        self.waiting.owners[at] = <PyObject*>track
        self.order_count += 1
        at -= 1
        while at >= first and (orders[at].id != order.id or self.waiting.owners[at] != <PyObject*>track):
            at -= 1
        cdef bint rests = orders[at].action != b"D" if at >= first else reset < 0 and track.orders.has(order.id)
        return rests != (order.action == b"N") and is_valid(order)

    cdef int commit(self, bytes payload, int64_t sequence) except -1:
        cdef Message* messages = self.waiting.messages
        cdef int at, done = 0, taken
        for at in range(self.message_count):
            if messages[at].ends:
                self.position = messages[at].position
                self.apply(messages + done, at + 1 - done)
                done = at + 1
        if self.packets and done:
            del self.packets[:]
        self.message_count -= done
        if not self.message_count:
            self.order_count = 0
            return 0
        self.packets.append(payload)
        taken = messages[done].first_order
        self.order_count -= taken
        for at in range(self.message_count if done else 0):
            messages[at] = messages[at + done]
            messages[at].first_order -= taken
        for at in range(self.order_count if taken else 0):
            self.waiting.orders[at] = self.waiting.orders[at + taken]
            self.waiting.owners[at] = self.waiting.owners[at + taken]
        return 0

    cdef int apply(self, Message* messages, int count) except -1:
        cdef int first, at, order
        cdef Message* message
        cdef Track track
        cdef bint is_reset
        for first in range(count):
            if messages[first].track == NULL:
                continue
            track, is_reset = <Track>messages[first].track, False
            for at in range(first, count):
                message = &messages[at]
                if message.track != <PyObject*>track:
                    continue
                track.number, track.position = message.number, message.position
                if message.resets:
                    track.orders.clear()
                    is_reset = True
                for order in range(message.first_order, message.first_order + message.order_count):
                    track.orders.take(&self.waiting.orders[order])
                if message.order_count:
                    track.book.time = message.time
            for at in range(first, count):
                message = &messages[at]
                if message.track != <PyObject*>track:
                    continue
                message.track = NULL
                if message.order_count:
                    continue
                frame = PyBytes_FromStringAndSize(<const char*>message.frame, message.size)
                if track.book.top_item is not None and has_streams(track.book.top_item):
                    track.send(frame)
                else:
                    kind = <object>message.kind
                    track.unread.pop(kind, None)
                    track.unread[kind] = frame
            if is_reset:
                track.refresh()
            else:
                track.orders.send(None)
                track.book.send(None)
        return 0


@cython.final
cdef class SteadyState:
    cdef Column header[3]
    cdef Column root[5]
    cdef Column dimension[2]
    cdef MessagePlan plans[MAX_PLANS]
    cdef int plan_count, header_size, dimension_size
    cdef int64_t begins, ends, resets, silence
    cdef dict lines
    cdef list lanes
    cdef list known  # each of a few lines, followed by its counters
    cdef object otherwise

    def __cinit__(self, plan, dict lines not None, silence, otherwise):
        cdef MessagePlan* made
        self.lines, self.silence, self.otherwise, self.lanes = lines, silence, otherwise, []
        self.header_size, header, root, self.dimension_size, dimension, plans, self.begins, self.ends, self.resets = plan
        place(header, self.header, 3, self.header_size)
        place(dimension, self.dimension, 2, self.dimension_size)
        if len(plans) > MAX_PLANS:
            raise ValueError("a plan has too many kinds of message")
        for shape in plans:
            made = &self.plans[self.plan_count]
            made.shape = shape
            made.entry_size, entry, made.has_orders, made.mask, made.match = plans[shape]
            place(root, self.root, 5, made.shape & 0xFFFF)
            place(entry, made.entry, 8 if made.has_orders else made.mask != 0, made.entry_size)
            self.plan_count += 1

    def open(self, Lane lane not None):
        self.lanes.append(lane)
        self.known = []

    def close(self, lane):
        if lane in self.lanes:
            self.lanes.remove(lane)

    def receive(self, payload, line, now):
        if not (type(payload) is bytes and self.route(<bytes>payload, line, now)):
            self.otherwise(payload, line, now)

    cdef bint route(self, bytes payload, object line, object now) except -1:
        if len(payload) < self.header_size:
            return False
        cdef int64_t key = read(payload, &self.header[0])
        cdef Lane lane
        for each in self.lanes:
            lane = <Lane>each
            if key == lane.key or key == lane.idle_key:
                break
        else:
            return False
        stats = self.stats_of(line)
        if stats is None:
            return False
        feed, wanted = get_slot(stats, FEED), "incremental" if key == lane.key else "snapshot"
        if feed is not wanted and feed != wanted:
            return False
        if key != lane.key:
            count_one(stats, PACKETS)
            set_slot(stats, END, -1)
            return True
        if lane.is_busy:
            raise RuntimeError("a handler was given a datagram while it was publishing")
        cdef bint is_taken = False
        lane.is_busy = True
        try:
            is_taken = self.take(lane, payload, stats, now)
            lane.is_busy = False
        finally:
            if not is_taken:
                self.close(lane)
        return is_taken

    cdef object stats_of(self, object line):
        """Return a line's counters, or None. The datagrams of a line share one tuple, which is quick to compare."""
        cdef Py_ssize_t at
        for at in range(0, len(self.known), 2):
            if self.known[at] is line:
                return self.known[at + 1]
        stats = self.lines.get(line)
        if type(stats) is not stats_class:
            return None
        if len(self.known) < 2 * FEW_LINES:
            self.known += line, stats
        return stats

    cdef bint take(self, Lane lane, bytes payload, object stats, object now) except -1:
        cdef int64_t sequence = read(payload, &self.header[1]), count = read(payload, &self.header[2])
        cdef int64_t first = lane.base + sequence
        if first != <int64_t>get_slot(stats, END):
            return False
        if first != lane.expected:
            if first + count > lane.expected or is_longer(lane.delivered_at, now, self.silence):
                return False
            count_one(stats, PACKETS)
            count_one(stats, DUPLICATES)
            set_slot(stats, END, lane.end if first + count == lane.expected else <object>(first + count))
            return True
        if (lane.message_count and not count) or not self.check(lane, payload, len(payload), sequence, count):
            return False
        count_one(stats, PACKETS)
        lane.expected, lane.delivered_at = first + count, now
        lane.end = lane.expected
        set_slot(stats, END, lane.end)
        lane.commit(payload, sequence)
        return True

    cdef bint check(self, Lane lane, const uint8_t* data, int64_t size, int64_t sequence, int64_t count) except -1:
        cdef int64_t at = self.header_size, position, end, tail, entry, entry_count, flags
        cdef int reset
        cdef const uint8_t* root
        cdef MessagePlan* plan
        cdef Message* message
        cdef Track track
        if count > MAX_MESSAGES - lane.message_count:
            return False
        for position in range(sequence, sequence + count):
            if at + PREFIX_SIZE > size:
                return False
            plan, root = self.plan_of(read64(data + at + 2)), data + at + PREFIX_SIZE
            if plan == NULL:
                return False
            end, tail = at + read16(data + at), at + PREFIX_SIZE + (plan.shape & 0xFFFF)
            if not tail <= end <= size:
                return False
            entry_count = 0
            if plan.entry_size:
                if tail + self.dimension_size > end or read(data + tail, &self.dimension[0]) != plan.entry_size:
                    return False
                entry_count = read(data + tail, &self.dimension[1])
                tail += self.dimension_size
                if not 0 < entry_count <= size:
                    return False
            flags, message = read(root, &self.root[4]), &lane.waiting.messages[lane.message_count]
            if tail + entry_count * plan.entry_size != end or (flags & self.resets and not plan.has_orders):
                return False
            if lane.message_count and not (message - 1).ends and flags & self.begins:
                return False
            track = lane.track_of(read(root, &self.root[0]))
            message.number, message.time = read(root, &self.root[1]), read(root, &self.root[2])
            if track is None or message.number <= track.heard or message.number - 1 != track.heard:
                return False
            if read(root, &self.root[3]) != track.context:
                return False
            track.heard, message.track, message.position = message.number, <PyObject*>track, position
            message.frame, message.size, message.ends = data + at, end - at, flags & self.ends != 0
            message.kind, message.first_order = plan.shape >> 14 & 0x3FFFC, lane.order_count
            message.order_count = entry_count if plan.has_orders else 0
            if message.order_count > MAX_ORDERS - lane.order_count:
                return False
            message.resets = flags & self.resets != 0
            reset = message.first_order if message.resets else lane.last_reset(track)
            for entry in range(entry_count):
                root = data + tail + entry * plan.entry_size
                if plan.has_orders:
                    if not lane.add_order(track, root, plan.entry, message.time, reset):
                        return False
                elif plan.mask:
                    message.kind |= 1 if read(root, &plan.entry[0]) & plan.mask == plan.match else 2
            lane.message_count += 1
            at = end
        return at == size

    cdef MessagePlan* plan_of(self, uint64_t shape) noexcept:
        cdef int at
        for at in range(self.plan_count):
            if self.plans[at].shape == shape:
                return &self.plans[at]
        return NULL


cdef int place(object layout, Column* columns, int count, int block_size) except -1:
    """Copy the columns of a layout, once it is sure that each can be read from a block of this size."""
    cdef int at
    cdef Column* column
    for at in range(count):
        source, column = layout.columns[at], &columns[at]
        code = source.code
        column.offset, column.size, column.is_signed = source.offset, calcsize("<" + code), code in "bhiq"
        if layout.order != "<" or not 0 < column.size <= 8 or not 0 <= column.offset <= block_size - column.size:
            raise ValueError("a plan has a field that the kernel cannot read")
    return 0


cdef int64_t number_of(bytes text) except? -1:
    cdef Column whole = Column(0, min(len(text), 8), False)
    return read(text, &whole)


cdef inline int64_t read(const uint8_t* block, Column* column) noexcept:
    cdef const uint8_t* data = block + column.offset
    cdef uint64_t value = 0
    cdef int at
    if column.size == 8:
        return read64(data)
    if column.size == 1:
        value = data[0]
    elif column.size == 2:
        value = read16(data)
    elif column.size == 4:
        value = read16(data) | read16(data + 2) << 16
    else:
        for at in range(column.size):
            value |= <uint64_t>data[at] << 8 * at
    if column.is_signed:
        return <int8_t>value if column.size == 1 else <int16_t>value if column.size == 2 else <int32_t>value
    return value


cdef inline uint64_t read16(const uint8_t* data) noexcept:
    return data[0] | data[1] << 8


cdef inline uint64_t read64(const uint8_t* data) noexcept:
    return read16(data) | read16(data + 2) << 16 | read16(data + 4) << 32 | read16(data + 6) << 48


cdef inline int count_one(object stats, Py_ssize_t counter) except -1:
    set_slot(stats, counter, get_slot(stats, counter) + 1)
    return 0


cdef bint is_longer(object start, object end, int64_t limit) except -1:
    cdef int start_overflows = 0, end_overflows = 0
    cdef int64_t first = PyLong_AsLongLongAndOverflow(start, &start_overflows)
    cdef int64_t last = PyLong_AsLongLongAndOverflow(end, &end_overflows)
    return end - start > limit if start_overflows or end_overflows or first < 0 or last < 0 else last - first > limit
