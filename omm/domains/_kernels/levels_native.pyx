# cython: auto_pickle=False, binding=False
"""`levels.py` on C arrays. That file states the interface."""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from cpython.object cimport Py_EQ, PyObject_RichCompareBool, PyObject_TypeCheck, PyTypeObject
from cpython.ref cimport Py_DECREF
from cpython.tuple cimport PyTuple_GET_ITEM, PyTuple_GET_SIZE, PyTuple_New
from cpython.unicode cimport PyUnicode_DecodeLatin1
from libc.string cimport memmove

from functools import wraps

from omm import model
from omm.domains import books, level_changes
from omm.primitives import DataType

include "omm/_kernels/objects.pxi"
include "omm/_kernels/decimals.pxi"

cdef type Book = books.Book, Level = books.Level, LevelChange = level_changes.LevelChange
cdef type Update = <type>model.Update, Map = <type>model.Map, FieldList = <type>model.FieldList
cdef type LevelEntries = <type>level_changes.LevelEntries, QuoteTime = <type>level_changes.QuoteTime
cdef type Encoded = <type>model.EncodedEntries
cdef object DELETE_ACTION = model.MapAction.DELETE, PR_RNK_RUL = books.PR_RNK_RUL
cdef Py_ssize_t PAYLOAD = slot_offset(Update, "payload"), DO_NOT_CACHE = slot_offset(Update, "do_not_cache")
cdef Py_ssize_t ENTRIES = slot_offset(Map, "entries"), SUMMARY = slot_offset(Map, "summary")
cdef Py_ssize_t VALUES = slot_offset(FieldList, "values_by_id"), CHANGES = slot_offset(LevelEntries, "changes")
cdef Py_ssize_t DATA = slot_offset(Encoded, "data"), START = slot_offset(Encoded, "start")
cdef Py_ssize_t DICTIONARY = slot_offset(Encoded, "dictionary")
cdef int BUFFER = DataType.BUFFER, ASCII_STRING = DataType.ASCII_STRING


cdef inline object member(object record, Py_ssize_t index):
    return <object>PyTuple_GET_ITEM(record, index)


cdef inline bint is_record(object record, type kind, Py_ssize_t size) noexcept:
    return type(record) is kind and PyTuple_GET_SIZE(record) == size


# Prices are compared as their nearest doubles, which keeps their order, and as Decimals only where those are equal.

cdef enum:
    PRICE_BITS = 12

cdef struct KeptPrice:
    PyObject* price
    double nearest

cdef KeptPrice kept_prices[1 << PRICE_BITS]


cdef double nearest_double(object price) except? -1.0:
    cdef KeptPrice* kept = &kept_prices[(<uint64_t><size_t><PyObject*>price * 0x9E3779B97F4A7C15ULL) >> (64 - PRICE_BITS)]
    if kept.price == <PyObject*>price:
        return kept.nearest
    cdef double nearest = decimal_class.__float__(price)
    cdef PyObject* old = kept.price
    Py_INCREF(price)
    kept.price, kept.nearest = <PyObject*>price, nearest
    Py_XDECREF(old)
    return nearest


@cython.final
@cython.no_gc
@cython.freelist(16)
cdef class Entry:
    cdef object side, price, size
    cdef int ladder  # BUY or SELL if the level has a place there, and otherwise 0
    cdef double nearest
    cdef uint64_t arrival


cdef struct Rung:
    double nearest
    uint64_t arrival
    PyObject* level


@cython.final
@cython.no_gc
cdef class Ladder:
    """The usual best price is last, so a change near the best moves little, however deep the book is."""

    cdef Rung* rungs
    cdef Py_ssize_t count, room, depth
    cdef bint is_bid, is_reversed
    cdef tuple shown  # None after a change within the depth

    def __dealloc__(self):
        for at in range(self.count):
            Py_XDECREF(self.rungs[at].level)
        PyMem_Free(self.rungs)

    cdef Py_ssize_t place(self, Entry entry) except -1:
        """Return how many levels are worse than this one. Of two at one price, the later is the worse."""
        cdef Py_ssize_t low = 0, high = self.count, middle
        cdef Rung rung
        cdef bint is_worse
        while low < high <= self.count:
            middle = (low + high) >> 1
            rung = self.rungs[middle]
            if rung.arrival == entry.arrival:
                return middle
            if rung.nearest != entry.nearest:
                is_worse = (rung.nearest < entry.nearest) == self.is_bid
            elif (price := member(<object>rung.level, 0)) is entry.price or price == entry.price:
                is_worse = rung.arrival > entry.arrival
            else:
                is_worse = <bint>(price < entry.price) == self.is_bid
            if is_worse:
                low = middle + 1
            else:
                high = middle
        return low

    cdef inline void touch(self, Py_ssize_t at) noexcept:
        if (at if self.is_reversed else self.count - 1 - at) < self.depth:
            self.shown = None

    cdef int insert(self, Entry entry) except -1:
        level = new_record(Level, 2)
        set_member(level, 0, entry.price)
        set_member(level, 1, entry.size)
        cdef Py_ssize_t at = self.place(entry)
        cdef Rung* larger
        if at > self.count:
            raise RuntimeError("a book was changed from two places at once")
        if self.count == self.room:
            larger = <Rung*>PyMem_Realloc(self.rungs, (2 * self.room + 4) * sizeof(Rung))
            if larger == NULL:
                raise MemoryError
            self.rungs, self.room = larger, 2 * self.room + 4
        memmove(self.rungs + at + 1, self.rungs + at, (self.count - at) * sizeof(Rung))
        Py_INCREF(level)
        self.rungs[at] = Rung(entry.nearest, entry.arrival, <PyObject*>level)
        self.count += 1
        self.touch(at)
        return 0

    cdef bint resize(self, Entry entry, size, uint64_t arrival) except -1:
        """Do what `remove` and `insert` would, unless a worse level may have the same price. Tell which."""
        level = new_record(Level, 2)
        set_member(level, 0, entry.price)
        set_member(level, 1, size)
        cdef Py_ssize_t at = self.place(entry)
        if at >= self.count or self.rungs[at].arrival != entry.arrival:
            return False
        if at and self.rungs[at - 1].nearest == entry.nearest:
            return False
        old, shown = <object>self.rungs[at].level, self.shown  # Nothing is freed until the array is whole again.
        Py_DECREF(old)
        Py_INCREF(level)
        self.rungs[at].level = <PyObject*>level
        self.rungs[at].arrival = entry.arrival = arrival
        self.touch(at)
        entry.size = size
        return True

    cdef int remove(self, Entry entry) except -1:
        cdef Py_ssize_t at = self.place(entry)
        if at >= self.count or self.rungs[at].arrival != entry.arrival:
            raise RuntimeError("a book was changed from two places at once")
        level = <object>self.rungs[at].level
        Py_DECREF(level)
        shown = self.shown  # Nothing is freed until the array is whole again.
        self.touch(at)
        self.count -= 1
        memmove(self.rungs + at, self.rungs + at + 1, (self.count - at) * sizeof(Rung))
        return 0

    cdef tuple best_first(self):
        cdef Py_ssize_t size, at
        while self.shown is None:
            size = min(self.count, self.depth)
            shown = PyTuple_New(size)
            if size == min(self.count, self.depth):  # Making a tuple can run the collector, and so any code.
                for at in range(size):
                    set_member(shown, at, <object>self.rungs[at if self.is_reversed else self.count - 1 - at].level)
                self.shown = shown
        return self.shown


# The entries of an ordinary RWF map, whose form docs/internals/rwf.md gives.

cdef enum:
    BUY = 1
    SELL = 2
    UPDATE = 1
    DELETE = 3
    STANDARD_DATA = 8
    UNIT = 14  # the hint of a whole number
    FIRST_FRACTION = 22
    LAST_FRACTION = 30
    BLANK = -99  # the exponent of a number that has no value
    ABSENT = -100

cdef struct Number:
    int64_t mantissa
    int exponent

cdef struct WireEntry:
    int action
    const unsigned char* key
    Py_ssize_t key_size
    Number side, price, size

# A bit for each of these fields says that a dictionary gives it this type.
cdef tuple FIELD_TYPES = (
    (books.ORDER_PRC, DataType.REAL),
    (books.ORDER_SIDE, DataType.ENUM),
    (books.ORDER_SIZE, DataType.REAL),
    (books.ACC_SIZE, DataType.REAL),
)
cdef int ORDER_PRC = books.ORDER_PRC, ORDER_SIDE = books.ORDER_SIDE, ORDER_SIZE = books.ORDER_SIZE
cdef int ACC_SIZE = books.ACC_SIZE, BID = books.BID, ASK = books.ASK, BIDSIZE = books.BIDSIZE, ASKSIZE = books.ASKSIZE


cdef bint read_real(const unsigned char* at, Py_ssize_t size, Number* real) noexcept:
    """Tell whether the value is blank or a finite number whose mantissa has 64 bits or less."""
    real.exponent = BLANK
    if size == 0:
        return True
    cdef int hint = at[0] & 0x3F, index
    if not 1 < size <= 9 or hint > LAST_FRACTION or (hint > FIRST_FRACTION and size > 6):
        return False
    cdef uint64_t bits = <uint64_t><int64_t><signed char>at[1]
    for index in range(2, size):
        bits = bits << 8 | at[index]
    real.mantissa = <int64_t>bits
    real.exponent = hint - UNIT if hint < FIRST_FRACTION else FIRST_FRACTION - hint
    for index in range(FIRST_FRACTION, hint):
        real.mantissa *= 5
    return True


cdef inline const unsigned char* measured(const unsigned char* at, const unsigned char* end, Py_ssize_t* size) noexcept:
    """Read a length, and return where its bytes begin, or NULL if they are not all there."""
    if at >= end or at[0] == 0xFF or (at[0] == 0xFE and end - at < 3):
        return NULL
    size[0] = at[0] if at[0] < 0xFE else at[1] << 8 | at[2]
    at += 1 if at[0] < 0xFE else 3
    return at if size[0] <= end - at else NULL


cdef bint read_fields(const unsigned char* at, const unsigned char* end, int typed, WireEntry* entry) noexcept:
    """Tell whether a field list gives its level in the usual fields, as they usually are."""
    cdef Number accumulated = Number(0, ABSENT)
    cdef Py_ssize_t size
    cdef int fid, _
    cdef bint is_usual
    if end - at < 3 or at[0] != STANDARD_DATA:
        return False
    cdef int count = at[1] << 8 | at[2]
    at += 3
    for _ in range(count):
        if end - at < 2:
            return False
        fid = at[0] << 8 | at[1]
        at = measured(at + 2, end, &size)
        if at == NULL:
            return False
        if fid == ORDER_PRC:
            is_usual = typed & 1 and read_real(at, size, &entry.price)
        elif fid == ORDER_SIDE:
            is_usual = typed & 2 and size <= 1
            entry.side = Number(at[0], 0) if size else Number(0, BLANK)
        elif fid == ORDER_SIZE:
            is_usual = typed & 4 and read_real(at, size, &entry.size)
        elif fid == ACC_SIZE:
            is_usual = typed & 8 and read_real(at, size, &accumulated)
        else:
            is_usual = fid != BID and fid != ASK and fid != BIDSIZE and fid != ASKSIZE
        if not is_usual:
            return False
        at += size
    if entry.size.exponent == ABSENT:
        entry.size = accumulated
    return at == end


cdef const unsigned char* read_entry(const unsigned char* at, const unsigned char* end, int typed, WireEntry* entry) noexcept:
    """Return where the next entry begins, or NULL if this one is unusual."""
    cdef Py_ssize_t size
    if end - at < 3:
        return NULL
    entry.action, entry.key_size, entry.key = at[0] & 0xF, at[1], at + 2
    if not UPDATE <= entry.action <= DELETE or not 0 < entry.key_size < 0x80 or entry.key_size > end - entry.key:
        return NULL
    at = entry.key + entry.key_size
    if entry.action == DELETE:
        return at
    entry.side.exponent = entry.price.exponent = entry.size.exponent = ABSENT
    at = measured(at, end, &size)
    if at == NULL or not read_fields(at, at + size, typed, entry):
        return NULL
    return at + size if entry.action == UPDATE or is_whole(entry) else NULL


cdef inline bint is_whole(WireEntry* entry) noexcept:
    return entry.side.exponent != ABSENT and entry.price.exponent != ABSENT and entry.size.exponent != ABSENT


cdef object decimal_or(Number real, object before):
    if real.exponent == ABSENT:
        return before
    return None if real.exponent == BLANK else decimal_of(real.mantissa, real.exponent)


cdef enum Outcome:
    UNUSUAL  # Nothing has changed.
    TAKEN
    LACKING  # An entry changes part of a level that is not there. Those before it have been taken.


@cython.final
cdef class Levels:
    cdef public object book
    cdef dict entries
    cdef Ladder bids, asks
    cdef uint64_t arrivals
    cdef object dictionary
    cdef int typed  # the bits of FIELD_TYPES that hold for that dictionary

    def __cinit__(self, depth):
        self.entries, self.bids, self.asks = {}, Ladder(), Ladder()
        self.bids.is_bid = True
        self.bids.depth = self.asks.depth = len(range(1 << 30)[:depth])

    def rank(self, bint bids_descend, bint asks_descend):
        self.bids.is_reversed, self.asks.is_reversed = not bids_descend, asks_descend
        self.bids.shown = self.asks.shown = None

    def get(self, key):
        cdef Entry entry = <Entry>self.entries.get(key)
        return None if entry is None else books.BookEntry(entry.side, entry.price, entry.size)

    def keys(self):
        by_arrival = {(<Entry>entry).arrival: key for key, entry in self.entries.items()}
        return [by_arrival[arrival] for arrival in sorted(by_arrival)]

    def put(self, key, entry):
        if entry is None:
            self.delete(key)
        else:
            side, price, size = entry
            self.store(key, <Entry>self.entries.get(key), side, price, size)

    def take(self, entries):
        if type(entries) is LevelEntries:
            return self.take_changes(get_slot(entries, CHANGES))
        # Only entries that each give a whole level are sure to be taken.
        return self.take_bytes(entries, False) == TAKEN

    def best_first(self):
        return self.bids.best_first(), self.asks.best_first()

    cdef int unplace(self, Entry entry) except -1:
        if entry.ladder:
            (self.bids if entry.ladder == BUY else self.asks).remove(entry)
            entry.ladder = 0
        return 0

    cdef int delete(self, key) except -1:
        entry = self.entries.pop(key, None)
        return 0 if entry is None else self.unplace(<Entry>entry)

    cdef int store(self, key, Entry entry, side, price, size) except -1:
        """`entry` is what the key has now, or None."""
        cdef double nearest = 0
        cdef int ladder = 0
        if price is not None:
            nearest = entry.nearest if entry is not None and entry.price is price else nearest_double(price)
            if nearest != nearest:
                raise ValueError("an entry's price is not a number")
            if size is not None:
                ladder = BUY if side == 1 else SELL if side == 2 else 0
        if entry is None:
            entry = self.entries[key] = Entry.__new__(Entry)
        self.arrivals += 1
        if ladder and ladder == entry.ladder and entry.price is price and entry.side is side:
            if (self.bids if ladder == BUY else self.asks).resize(entry, size, self.arrivals):
                return 0
        self.unplace(entry)
        entry.side, entry.price, entry.size, entry.nearest, entry.arrival = side, price, size, nearest, self.arrivals
        if ladder:
            (self.bids if ladder == BUY else self.asks).insert(entry)
            entry.ladder = ladder
        return 0

    cdef bint take_changes(self, changes) except -1:
        for change in changes:
            if not (is_record(change, tuple, 6) or is_record(change, LevelChange, 6)):
                change = LevelChange(*change)
            key = member(change, 1)
            if member(change, 0) is DELETE_ACTION:
                self.delete(key)
            else:
                self.store(key, <Entry>self.entries.get(key), member(change, 2), member(change, 3), member(change, 4))
        return True

    cdef int take_bytes(self, entries, bint may_lack) except -1:
        if not PyObject_TypeCheck(entries, <PyTypeObject*>Encoded):
            return UNUSUAL
        data = get_slot(entries, DATA)
        cdef Py_ssize_t start = get_slot(entries, START)
        if type(data) is not bytes or not 2 <= start <= len(<bytes>data) - 2:
            return UNUSUAL
        cdef const unsigned char* raw = <bytes>data
        cdef const unsigned char* end = raw + len(<bytes>data)
        cdef const unsigned char* at = raw + start + 2
        cdef int count = raw[start] << 8 | raw[start + 1], typed = self.types_in(get_slot(entries, DICTIONARY)), _
        cdef WireEntry wire
        cdef Entry entry
        if raw[1] != BUFFER and raw[1] != ASCII_STRING:
            return UNUSUAL
        for _ in range(count):
            at = read_entry(at, end, typed, &wire)
            if at == NULL or not (may_lack or wire.action == DELETE or is_whole(&wire)):
                return UNUSUAL
        at = raw + start + 2
        for _ in range(count):
            at = read_entry(at, end, typed, &wire)
            if raw[1] == BUFFER:
                key = <object>PyBytes_FromStringAndSize(<const char*>wire.key, wire.key_size)
            else:
                key = PyUnicode_DecodeLatin1(<char*>wire.key, wire.key_size, NULL)
            if wire.action == DELETE:
                self.delete(key)
                continue
            entry = <Entry>self.entries.get(key)
            side = price = size = None
            if not is_whole(&wire):
                if entry is None:
                    return LACKING
                side, price, size = entry.side, entry.price, entry.size
            if wire.side.exponent != ABSENT:
                side = None if wire.side.exponent == BLANK else wire.side.mantissa
            self.store(key, entry, side, decimal_or(wire.price, price), decimal_or(wire.size, size))
        return TAKEN

    cdef int types_in(self, dictionary) except -1:
        cdef int typed = 0, bit = 1
        if dictionary is not self.dictionary:
            for fid, data_type in FIELD_TYPES:
                field = dictionary.get(fid)
                typed |= bit if field is not None and field.type is data_type else 0
                bit <<= 1
            self.dictionary, self.typed = dictionary, typed
        return self.typed

    cdef bint take_update(self, update) except -1:
        """Tell whether the update has been taken in. If not, taking it in the general way gives the right result."""
        payload = get_slot(update, PAYLOAD)
        if type(payload) is not Map or get_slot(update, DO_NOT_CACHE) is not False:
            return False
        summary = get_slot(payload, SUMMARY)
        if summary is not None:
            if type(summary) is not FieldList:
                return False
            values = get_slot(summary, VALUES)
            if type(values) is not QuoteTime:
                if PR_RNK_RUL in values or (isinstance(values, dict) and "PR_RNK_RUL" in values):
                    return False
        entries = get_slot(payload, ENTRIES)
        self.book = None
        # An update that fails here fails again in the general way, at that entry or before it.
        if type(entries) is not LevelEntries:
            return self.take_bytes(entries, True) == TAKEN
        try:
            return self.take_changes(get_slot(entries, CHANGES))
        except ValueError:
            return False


cdef inline bint are_equal(tuple levels, object before) except -1:
    if levels is before:
        return True
    return len(levels) == len(before) and PyObject_RichCompareBool(levels, before, Py_EQ)


def with_shortcut(general):
    @cython.binding(True)
    def apply(self, message):
        if type(message) is not Update:
            return general(self, message)
        kept, before = self._levels, self.book
        if type(kept) is not Levels or (<Levels>kept).book is not before or not is_record(before, Book, 5):
            return general(self, message)
        cdef Levels levels = <Levels>kept
        if not levels.take_update(message):
            return general(self, message)
        bids, asks = levels.bids.best_first(), levels.asks.best_first()
        if bids is member(before, 2) and asks is member(before, 3):
            levels.book = before
            return None
        book = new_record(Book, 5)
        set_member(book, 0, member(before, 0))
        set_member(book, 1, member(before, 1))
        set_member(book, 2, bids)
        set_member(book, 3, asks)
        set_member(book, 4, member(before, 4))
        self.book = levels.book = book
        return None if are_equal(bids, member(before, 2)) and are_equal(asks, member(before, 3)) else book

    return wraps(general)(apply)
