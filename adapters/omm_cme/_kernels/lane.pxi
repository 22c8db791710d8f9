# The lanes of steady channels. `lane.py` is the reference, and describes the interface.

cdef type BookUpdate = protocol.BookUpdate
cdef long END_OF_EVENT = protocol.END_OF_EVENT, LAST_TRADE = protocol.LAST_TRADE

cdef enum:
    HEADER_SIZE = 12


@cython.final
cdef class Events:
    cdef readonly object books
    cdef object loop, take_other, take_entry, publish, waiting
    cdef dict instruments, in_event

    def __cinit__(self, books, loop, take_other):
        self.books, self.loop, self.take_other, self.waiting = books, loop, take_other, loop.waiting
        self.instruments, self.in_event = <dict?>books.instruments, <dict?>books.in_event
        self.take_entry, self.publish = books.take_entry, books.publish

    def take(self, list messages not None, number, pause):
        self.take_all(messages, number, pause)

    cdef int take_all(self, list messages, object number, object pause) except -1:
        cdef long flags, closes_trades = 0
        books = self.books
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
        if events is None:
            raise TypeError("a lane needs its events")
        cdef const unsigned char* data = payload
        cdef long long place = little_endian(data, 4), expected = sequencer.expected
        cdef Py_ssize_t slot = place % len(kept)
        cdef bint is_new = place == expected
        sent, books, watchdog = <object>little_endian(data + 4, 8), events.books, self.watchdog
        if place != <long long>stats.end:
            return False
        if is_new:
            if books.silence is not None or not books.run.started or sent > self.next_silence:
                return False
        elif place > expected or kept[slot] != payload or sent > sequencer.last_sent:
            return False
        elif now - sequencer.delivered_at > silence or books.sent > self.next_silence:
            return False
        header = messages = None
        if watchdog is None:
            header = payload[:HEADER_SIZE]
            if self.headers.get(header, channel) is not channel or len(self.headers) >= self.most_headers:
                return False
        elif watchdog.alarm is not None:
            return False
        if is_new:
            try:
                messages = self.decode(payload)
            except DecodeError:
                return False
        stats.packets += 1
        stats.end = following = <object>(place + 1)
        if watchdog is None:
            self.headers[header] = channel
        if not is_new:
            stats.duplicates += 1
            return True
        if watchdog is not None:
            watchdog.heard = now
        kept[slot], number = payload, <object>place
        sequencer.expected, sequencer.last_sent, sequencer.delivered_at = following, sent, now
        pause, books.number, books.sent = sent - books.sent, number, sent
        events.take_all(<list?>messages, number, pause)
        return True


cdef inline unsigned long long little_endian(const unsigned char* data, int size) noexcept:
    cdef unsigned long long number = 0
    while size:
        size -= 1
        number = number << 8 | data[size]
    return number
