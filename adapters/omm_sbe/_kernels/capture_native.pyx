"""The capture kernel on C integers. `capture.py` is its reference, and describes the interface."""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.object cimport PyObject
from libc.stdint cimport INT64_MAX, int64_t, uint8_t, uint32_t, uint64_t

from omm_sbe._kernels import capture as reference
from omm_sbe.datagram import line_at
from omm_sbe.feed import Timer

include "omm/_kernels/objects.pxi"

cdef extern from "Python.h":
    void PyObject_GC_UnTrack(void* value)

cdef enum:
    UDP = 17
    IPV4 = 0x0800
    ENHANCED_PACKET = 6
    FEW_LINES = 8
    MANY_LINES = 128

cdef int64_t MAX_FRAME = reference.MAX_FRAME, BATCH = reference.BATCH
cdef int64_t JITTER = reference.JITTER, WINDOW = reference.WINDOW, LONGEST_STEP = reference.LONGEST_STEP
cdef int64_t LARGE = 3_000_000_000_000_000_000  # Three numbers below this can be added.
cdef type timer_class = Timer
cdef Py_ssize_t DUE = slot_offset(timer_class, "due")


cdef struct Record:
    uint32_t index  # of its interface
    uint64_t base  # the nanoseconds of its time that do not depend on the interface
    uint64_t ticks  # the rest of its time, in the interface's unit
    const uint8_t *frame
    int64_t captured  # the size of the frame
    int64_t size  # the size of the whole record


def hold(list datagrams not None, list interfaces not None, Py_ssize_t at, timeline):
    cdef int64_t stamp = 0, time, shift = 0, own_newest = 0, newest = 0, released = 0
    cdef list held = timeline.held
    cdef dict latest
    cdef Py_ssize_t noted  # `latest` has the times of the held datagrams before this index.
    while at < len(datagrams):
        index = interfaces[at]
        clock = timeline.clocks[index]
        latest, noted = clock.latest, len(held)
        if not (fits(timeline.newest, &newest) and fits(timeline.released, &released)):
            break
        if not (fits(clock.shift, &shift) and fits(clock.newest, &own_newest)):
            break
        while at < len(datagrams) and ((own := interfaces[at]) is index or own == index):
            datagram = <tuple?>datagrams[at]
            given, line, payload = datagram
            if not fits(given, &stamp):
                break
            time = stamp + shift
            if time < own_newest - JITTER or time < newest - WINDOW:
                break
            if time < newest:
                timeline.is_sorted = False
            if time >= own_newest:
                own_newest, newest = time, max(time, newest)
            else:
                note_latest(latest, held, noted)
                time, noted = max(time, <int64_t>latest.get(line, 0)), len(held)
            if time < released:
                note_latest(latest, held, noted)
                latest[line], noted = time, len(held) + 1
            held.append(datagram if released <= time == stamp else (max(time, released), line, payload))
            at += 1
        note_latest(latest, held, noted)
        timeline.newest, clock.newest = newest, own_newest
        if at < len(datagrams) and interfaces[at] == index:
            break
    return reference.hold(datagrams, interfaces, at, timeline) if at < len(datagrams) else at


cdef int note_latest(dict latest, list held, Py_ssize_t start) except -1:
    """Give each line the time of its last datagram. The datagrams of a line share one tuple, so most are passed over."""
    cdef PyObject* later[FEW_LINES]
    cdef Py_ssize_t at, place, count = 0
    cdef list last = []
    for at in range(len(held) - 1, start - 1, -1):
        datagram = <tuple>held[at]
        line = datagram[1]
        for place in range(count):
            if later[place] == <PyObject*>line:
                break
        else:
            last.append(datagram)
            if count < FEW_LINES:
                later[count], count = <PyObject*>line, count + 1
    for datagram in reversed(last):
        latest[datagram[1]] = datagram[0]
    return 0


cdef inline bint fits(object number, int64_t* result) except -1:
    """Say whether it is an int below `LARGE`, and if so give it."""
    cdef int overflow = 1
    if type(number) is int:
        result[0] = PyLong_AsLongLongAndOverflow(number, &overflow)
    return not overflow and -LARGE < result[0] < LARGE


@cython.final
cdef class while_on:
    cdef object lines, datagrams, rest
    cdef list known  # A few of the lines. The datagrams of a line share one tuple, which is quick to compare.

    def __cinit__(self, lines, datagrams, rest):
        self.lines, self.datagrams, self.rest, self.known = lines, datagrams, rest, []

    def __iter__(self):
        return self

    def __next__(self):
        if self.datagrams is None:
            raise StopIteration
        datagram = next(self.datagrams)
        line = datagram[1]
        for each in self.known:
            if each is line:
                return datagram
        if line not in self.lines:
            self.datagrams = None
            self.rest.append(datagram)
            raise StopIteration
        if len(self.known) < FEW_LINES:
            self.known.append(line)
        return datagram


cdef class Player:
    cdef public bint ended
    cdef object handler, timer, datagrams
    cdef int64_t now, time
    cdef tuple huge  # the clock and the time, once either is too large for those two
    cdef object due_seen
    cdef int64_t due

    def __init__(self, handler, datagrams):
        if type(handler.timer) is not timer_class:
            raise TypeError("a handler's timer must be a Timer")
        self.handler, self.timer, self.datagrams = handler, handler.timer, datagrams

    def poll(self, outbox):
        cdef int64_t count = 0, stamp = 0
        cdef bint is_due
        cdef object now
        if self.ended or self.timer is None:
            return
        receive = self.handler.receive
        for time, line, payload in self.datagrams:
            if self.huge is None and fits(time, &stamp) and -LARGE < self.now < LARGE:
                self.now += min(stamp - self.time, LONGEST_STEP)
                self.time, now = stamp, self.now
                due = get_slot(self.timer, DUE)
                if due is not self.due_seen:
                    self.due_seen, self.due = due, max(min(due, INT64_MAX), -INT64_MAX)
                is_due = self.now >= self.due
            else:
                now, before = self.huge or (self.now, self.time)
                now += min(time - before, <object>LONGEST_STEP)
                self.huge, is_due = (now, time), now >= self.timer.due
            if is_due:
                self.handler.tick(now)
            receive(payload, line, now)
            count += 1
            if outbox or count == BATCH:
                return
        if not count:
            self.ended = True
            self.on_end()


def scan(bytes buffer not None, Py_ssize_t at, plan):
    cdef const uint8_t *data = buffer
    cdef const uint8_t *ip
    cdef bint pcapng = plan.pcapng, big = plan.order == ">"
    cdef list interfaces = plan.interfaces, datagrams = [], indexes = []
    cdef list lines = []
    cdef uint64_t[MANY_LINES] destinations  # of those lines
    cdef Py_ssize_t place
    cdef dict senders = {}
    cdef Record record
    cdef int64_t index = -1
    cdef object boxed_index = None
    cdef uint64_t destination
    cdef uint32_t sender, last_sender = 0
    cdef Py_ssize_t counted = 0  # `senders` has counted this many of the datagrams.
    cdef uint32_t ether_type_at = 0, link_size = 0, tick = 0
    while 0 <= at < len(buffer):
        if pcapng:
            if not read_pcapng_block(data + at, len(buffer) - at, big, &record):
                break
        elif not read_pcap_record(data + at, len(buffer) - at, big, &record):
            break
        if record.index != index:
            boxed_index = index = record.index
            if index >= len(interfaces) or interfaces[index] is None:
                break
            ether_type_at, link_size, tick = interfaces[index]
        if pcapng and tick and record.ticks > <uint64_t>INT64_MAX // tick:
            break
        ip = find_ordinary_packet(record.frame, record.captured, ether_type_at, link_size)
        if ip == NULL:
            break
        destination = <uint64_t>read32(ip + 16, True) << 16 | read16(ip + 22)
        place = 0
        while place < len(lines) and destinations[place] != destination:
            place += 1
        if place < len(lines):
            line = lines[place]
        else:
            line = line_at(copy(ip + 16, 4), read16(ip + 22))
            if place < MANY_LINES:
                destinations[place] = destination
                lines.append(line)
        sender = read32(ip + 12, True)
        if sender != last_sender:
            count_sender(senders, last_sender, len(datagrams) - counted)
            last_sender, counted = sender, len(datagrams)
        datagram = <int64_t>(record.base + record.ticks * tick), line, copy(ip + 28, read16(ip + 24) - 8)
        PyObject_GC_UnTrack(<PyObject*>datagram)  # It can be in no cycle, so the collector need not look at it.
        datagrams.append(datagram)
        indexes.append(boxed_index)
        at += record.size
    count_sender(senders, last_sender, len(datagrams) - counted)
    return reference.Run(datagrams, indexes, senders), at


def is_checksum_wrong(bytes addresses not None, bytes segment not None):
    return len(segment) >= 8 and is_wrong(addresses, len(addresses), segment, len(segment))


cdef int count_sender(dict senders, uint32_t address, Py_ssize_t count) except -1:
    cdef uint8_t[4] packed = [address >> 24, address >> 16 & 255, address >> 8 & 255, address & 255]
    if count:
        sender = copy(packed, 4)
        senders[sender] = senders.get(sender, 0) + count
    return 0


cdef bint read_pcap_record(const uint8_t *data, int64_t left, bint big, Record *record) noexcept:
    if left < 16:
        return False
    record.index = 0
    record.base = <uint64_t>read32(data, big) * 1_000_000_000
    record.ticks = read32(data + 4, big)
    record.captured = read32(data + 8, big)
    record.frame = data + 16
    record.size = 16 + record.captured
    return record.captured <= MAX_FRAME and record.size <= left


cdef bint read_pcapng_block(const uint8_t *data, int64_t left, bint big, Record *record) noexcept:
    if left < 32 or read32(data, big) != ENHANCED_PACKET:
        return False
    record.size = read32(data + 4, big)
    record.index = read32(data + 8, big)
    record.base = 0
    record.ticks = <uint64_t>read32(data + 12, big) << 32 | read32(data + 16, big)
    record.captured = read32(data + 20, big)
    record.frame = data + 28
    if record.size & 3 or not 32 + record.captured <= record.size <= min(left, MAX_FRAME):
        return False
    return read32(data + record.size - 4, big) == record.size


cdef const uint8_t *find_ordinary_packet(
    const uint8_t *frame, int64_t captured, int64_t ether_type_at, int64_t at
) noexcept:
    """Return the frame's IPv4 header, or NULL if the frame is not ordinary."""
    if ether_type_at + 2 > captured:
        return NULL
    cdef uint32_t ether_type = read16(frame + ether_type_at)
    while ether_type in (0x8100, 0x88A8, 0x9100) and at + 4 <= captured:
        ether_type = read16(frame + at + 2)
        at += 4
    if ether_type != IPV4 or at + 28 > captured:
        return NULL
    cdef const uint8_t *ip = frame + at
    cdef int64_t size = read16(ip + 2), udp_size = read16(ip + 24)
    if ip[0] != 0x45 or read16(ip + 6) & 0x3FFF or ip[9] != UDP:
        return NULL
    if udp_size < 8 or udp_size != size - 20 or at + size > captured:
        return NULL
    if is_wrong(ip + 12, 8, ip + 20, udp_size):
        return NULL
    return ip


cdef bint is_wrong(const uint8_t *addresses, int64_t address_size, const uint8_t *segment, int64_t size) noexcept:
    cdef uint64_t checksum = read16(segment + 6)
    if not checksum:
        return False
    cdef uint64_t pseudo_header = word_sum(addresses, address_size) + UDP + size
    return (pseudo_header + word_sum(segment, size)) % 0xFFFF != 0 and pseudo_header % 0xFFFF != checksum % 0xFFFF


cdef uint64_t word_sum(const uint8_t *data, int64_t size) noexcept:
    cdef uint64_t total = data[size - 1] << 8 if size & 1 else 0
    cdef int64_t word
    for word in range(size >> 1):
        total += read16(data + 2 * word)
    return total


cdef inline uint32_t read16(const uint8_t *data) noexcept:
    """Read in network byte order."""
    return data[0] << 8 | data[1]


cdef inline uint32_t read32(const uint8_t *data, bint big) noexcept:
    if big:
        return read16(data) << 16 | read16(data + 2)
    return <uint32_t>data[3] << 24 | data[2] << 16 | data[1] << 8 | data[0]


cdef inline bytes copy(const uint8_t *data, Py_ssize_t size):
    return PyBytes_FromStringAndSize(<const char *>data, size)
