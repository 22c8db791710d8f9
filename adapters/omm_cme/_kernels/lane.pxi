# The lanes of steady channels. `lane.py` is the reference, and describes the interface.

cdef type BookUpdate = protocol.BookUpdate
cdef long END_OF_EVENT = protocol.END_OF_EVENT, LAST_TRADE = protocol.LAST_TRADE

cdef enum:
    HEADER_SIZE = 12

cdef type stats_class = LineStats, sequencer_class = Sequencer
cdef Py_ssize_t PACKETS = slot_offset(stats_class, "packets"), DUPLICATES = slot_offset(stats_class, "duplicates")
cdef Py_ssize_t END = slot_offset(stats_class, "end"), EXPECTED = slot_offset(sequencer_class, "expected")
cdef Py_ssize_t LAST_SENT = slot_offset(sequencer_class, "last_sent")
cdef Py_ssize_t DELIVERED_AT = slot_offset(sequencer_class, "delivered_at")


cdef class SteadyBooks:
    cdef public object number, sent, silence, run, event_time
    cdef public bint event_has_levels


@cython.final
cdef class Events:
    cdef readonly SteadyBooks books
    cdef object loop, take_other, take_entry, publish, waiting
    cdef dict instruments, in_event

    def __cinit__(self, SteadyBooks books not None, loop, take_other):
        self.books, self.loop, self.take_other, self.waiting = books, loop, take_other, loop.waiting
        self.instruments, self.in_event = <dict?>books.instruments, <dict?>books.in_event
        self.take_entry, self.publish = books.take_entry, books.publish

    def take(self, list messages not None, number, pause):
        self.take_all(messages, number, pause)

    cdef int take_all(self, list messages, object number, object pause) except -1:
        cdef long flags, closes_trades = 0
        cdef SteadyBooks books = self.books
        for message in messages:
            if type(message) is BookUpdate:
                flags, books.event_time, entries = <tuple>message
                books.event_has_levels = True
                take_entries(<list?>entries, self.instruments, self.in_event, number, self.take_entry)
            else:
                flags = self.take_other(message, pause)
                closes_trades |= flags & LAST_TRADE
            if flags & END_OF_EVENT and self.in_event:
                books.event_has_levels, closes_trades = False, 0
                publish_event(self.in_event, books.event_time, self.publish)
                if self.waiting:
                    self.loop.use(number - 1)
        if closes_trades:
            books.send_trades()
        if self.waiting:
            self.loop.use(number)
        return 0


@cython.final
cdef class Lanes:
    cdef readonly dict open, headers
    cdef public object watchdog, next_silence
    cdef object decode, receive_other
    cdef Py_ssize_t most_headers

    def __cinit__(self, decode, receive_other, most_headers):
        self.open, self.headers, self.next_silence = {}, {}, NEVER
        self.decode, self.receive_other, self.most_headers = decode, receive_other, most_headers

    def receive(self, payload, line, now):
        lane = self.open.get(line)
        if lane is None or type(payload) is not bytes or not self.take(<bytes>payload, lane, now):
            self.receive_other(payload, line, now)

    cdef bint take(self, bytes payload, object lane, object now) except -1:
        cdef list kept
        cdef Events events
        if len(payload) <= HEADER_SIZE:
            return False
        stats, channel, sequencer, kept, events, silence = <tuple?>lane
        if events is None or type(stats) is not stats_class or type(sequencer) is not sequencer_class:
            raise TypeError("a lane needs a line's counters, a sequencer and events")
        cdef const unsigned char* data = payload
        cdef long long place = little_endian(data, 4), expected = get_slot(sequencer, EXPECTED)
        cdef Py_ssize_t slot = place % len(kept)
        if place != <long long>get_slot(stats, END) or place > expected:
            return False
        sent, following = <object>little_endian(data + 4, 8), <object>(place + 1)
        if place < expected:
            if <bytes?>kept[slot] != payload or sent > get_slot(sequencer, LAST_SENT):
                return False
            if now - get_slot(sequencer, DELIVERED_AT) > silence:
                return False
            set_slot(stats, PACKETS, get_slot(stats, PACKETS) + 1)
            set_slot(stats, DUPLICATES, get_slot(stats, DUPLICATES) + 1)
            set_slot(stats, END, following)
            return True
        cdef SteadyBooks books = events.books
        if books.silence is not None or not books.run.started or sent > self.next_silence:
            return False
        try:
            messages = self.decode(payload)
        except DecodeError:
            return False
        if self.watchdog is not None:
            if self.watchdog.alarm is not None:
                return False
            self.watchdog.heard = now
        elif len(self.headers) >= self.most_headers:
            return False
        elif self.headers.setdefault(payload[:HEADER_SIZE], channel) is not channel:
            return False
        kept[slot], number = payload, get_slot(sequencer, EXPECTED)
        set_slot(stats, PACKETS, get_slot(stats, PACKETS) + 1)
        set_slot(stats, END, following)
        set_slot(sequencer, EXPECTED, following)
        set_slot(sequencer, LAST_SENT, sent)
        set_slot(sequencer, DELIVERED_AT, now)
        pause, books.number, books.sent = sent - books.sent, number, sent
        events.take_all(<list?>messages, number, pause)
        return True


cdef inline unsigned long long little_endian(const unsigned char* data, int size) noexcept:
    cdef unsigned long long number = 0
    while size:
        size -= 1
        number = number << 8 | data[size]
    return number
