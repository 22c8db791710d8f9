# cython: binding=False, auto_pickle=False
"""The book kernel on C integers. `book.py`, `side.py` and `orders.py` are its reference, and describe the interface."""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.list cimport PyList_GET_ITEM, PyList_GET_SIZE
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.mem cimport PyMem_Calloc, PyMem_Free, PyMem_Realloc
from cpython.number cimport PyIndex_Check, PyNumber_Index
from libc.stdint cimport INT64_MIN
from libc.string cimport memset

from bisect import bisect_left
from importlib import import_module

from omm.domains import level_changes
from omm.domains.books import BUY, SELL
from omm.model import FieldList, Map, MapAction, UpdateType
from omm.primitives import DataType, Time
from omm.provider import Item
from omm_sbe.market.fields import DICTIONARY, date_of
from omm_sbe.market.prices import as_integer, price_and_text

include "omm/_kernels/objects.pxi"
include "omm/_kernels/decimals.pxi"

cdef object reference = import_module("omm_sbe.market._kernels.book")
cdef object reference_side = import_module("omm_sbe.market._kernels.side")
cdef object reference_orders = import_module("omm_sbe.market._kernels.orders")

cdef type PriceLevel = reference_side.PriceLevel, OrderRecord = reference_orders.Order
cdef type LevelChange = level_changes.LevelChange, LevelEntries = <type>level_changes.LevelEntries
cdef type QuoteTime = <type>level_changes.QuoteTime, time_class = Time
cdef type map_class = <type>Map, fields_class = <type>FieldList, item_class = Item
cdef object ADD = MapAction.ADD, UPDATE = MapAction.UPDATE, DELETE = MapAction.DELETE, QUOTE = UpdateType.QUOTE
cdef object BUFFER = DataType.BUFFER, dictionary = DICTIONARY, MANTISSA = "a price's mantissa"
cdef object QUOTE_DATE = level_changes.QUOTE_DATE, QUOTIM_MS = level_changes.QUOTIM_MS
cdef object QUOTIM_NS = level_changes.QUOTIM_NS
cdef tuple QUOTE_FIELDS = reference.QUOTE_FIELDS, SIDES = (BUY, SELL)
cdef tuple KEY_PREFIXES = (reference.KEY_PREFIXES[BUY], reference.KEY_PREFIXES[SELL])
cdef int64_t DAY = level_changes.DAY

cdef Py_ssize_t[5] MAP_SLOTS
cdef Py_ssize_t[6] TIME_SLOTS
cdef Py_ssize_t[3] FIELDS_SLOTS
cdef Py_ssize_t[2] QUOTE_TIME_SLOTS
cdef Py_ssize_t CHANGES_SLOT = slot_offset(LevelEntries, "changes"), STREAMS_SLOT = slot_offset(Item, "streams")


cdef int find_slots(type kind, str names, Py_ssize_t* offsets) except -1:
    for at, name in enumerate(names.split()):
        offsets[<int>at] = slot_offset(kind, name)
    return 0


find_slots(map_class, "entries summary key_type total_count_hint key_field_id", MAP_SLOTS)
find_slots(time_class, "hour minute second millisecond microsecond nanosecond", TIME_SLOTS)
find_slots(fields_class, "values_by_id dictionary number", FIELDS_SLOTS)
find_slots(QuoteTime, "nanoseconds has_date", QUOTE_TIME_SLOTS)

include "side.pxi"
include "orders.pxi"

# A market trades at few prices at a time, so the decimals and the keys of the latest ones are kept and shared.
cdef enum:
    NAME_BITS = 14

cdef struct Name:
    int64_t mantissa
    int exponent
    int places
    PyObject* price
    PyObject* keys[2]

cdef Name names[1 << NAME_BITS]
cdef list SMALL_SIZES = list(map(decimal_class, range(512)))  # These lie together, so they stay in the processor's cache.


cdef class Publisher:
    def __cinit__(self):
        self.bids, self.asks, self.summary, self.published_day = Side(True), Side(False), {}, INT64_MIN

    def __init__(self, by_price):
        self.by_price = by_price
        self.scale = self.published_scale = reference.scale(0, 0)

    def show_top(self, item, counts_orders):
        self.top_item, self.counts_orders = item, counts_orders

    @cython.binding(True)
    def publish(self, summary=None):
        self.send(summary)

    def all_levels(self):
        cdef list changes = []
        cdef int number
        self.published_day = INT64_MIN
        for number in range(2):
            for level in self.asks if number else self.bids:
                changes.append(change_of_record(ADD, number, level, self.published_scale))
        return changes

    def quote(self, tuple top not None, old):
        return self.quote_fields(top, old)

    cdef int send(self, object summary) except -1:
        cdef list changes
        if self.bids is None or self.asks is None:
            raise TypeError("a book needs two sides")
        if type(self.time) is not int:
            self.time = as_integer(self.time, "a listing's time")
        if summary is not None and summary:
            self.summary.update(summary)
        if self.scale is not self.published_scale and self.scale != self.published_scale and self.by_price.has_image:
            self.refresh_book(self.by_price.state)
        changes = [] if has_streams(self.by_price) else None
        self.list_changes(self.bids, 0, changes)
        self.list_changes(self.asks, 1, changes)
        if changes is not None and (summary or (changes and not self.is_taken(changes))):
            if self.was_taken:
                changes, self.was_taken = list(map(LevelChange._make, changes)), False
            entries = new_object(LevelEntries)
            set_slot(entries, CHANGES_SLOT, changes)
            self.by_price.update(new_map(entries, self.summary_update(summary), None), QUOTE)
        if self.top_item is not None and has_streams(self.top_item):
            top = self.bids.end(self.bids.descends), self.asks.end(self.asks.descends)
            if top != self.published_top:
                fields, self.published_top = self.quote_fields(top, self.published_top), top
                self.top_item.update(field_list(fields), QUOTE)
        return 0

    cdef bint is_taken(self, list changes) except -1:
        cdef int64_t time = 0
        if self.time is None or (time // DAY if fits(self.time, &time) else <int64_t>(self.time // DAY)) != self.published_day:
            return False
        if not self.by_price.offer(changes, self.time):
            return False
        self.was_taken = True
        return True

    cdef int list_changes(self, Side side, int number, list changes) except -1:
        """Take the net changes of the bids, which are side 0, or of the asks. Add them to the list, if there is one."""
        cdef Level level, following = side.first_changed
        cdef Amount* amount
        cdef Name* name
        while changes is not None and following is not None:
            level, following = following, following.next_changed
            if not level.differs():
                continue
            action = ADD if level.published.form == EMPTY else DELETE if level.now.form == EMPTY else UPDATE
            amount = &level.published if action is DELETE else &level.now
            if amount.form == BOXED:
                box = level.published_box if action is DELETE else level.box
                changes.append(change_of_record(action, number, box, self.published_scale))
                continue
            size, orders = whole_decimal(amount.size), <object>amount.orders if amount.form == COUNTED else None
            name = name_of(level.price, self.published_scale)
            key, price = <object>name.keys[number], <object>name.price
            if self.was_taken:
                changes.append((action, key, SIDES[number], price, size, orders))
            else:
                changes.append(new_change(action, key, number, price, size, orders))
        return side.settle()

    cdef object summary_update(self, object changes):
        cdef int64_t time = 0
        if self.time is None:
            return field_list(changes or {})
        cdef int64_t day = time // DAY if fits(self.time, &time) else self.time // DAY
        cdef bint has_date = day != self.published_day
        self.published_day = day
        if not changes:
            return time_summary(self.time, has_date)
        fields = changes | quote_time(self.time)
        if not has_date:
            del fields[QUOTE_DATE]
        return field_list(fields)

    cdef dict quote_fields(self, tuple top, object old):
        cdef dict fields = {}
        cdef int64_t mantissa = 0
        cdef int number
        for number in range(2):
            level = top[number]
            if old is not None and level == old[number]:
                continue
            price = size = orders = None
            if level is not None:
                price, size, orders = level[0], size_of(level[1]), level[2]
                price = <object>name_of(mantissa, self.scale).price if fits(price, &mantissa) else self.scale.price(price)
            ids = <tuple>QUOTE_FIELDS[number]
            fields[ids[0]], fields[ids[1]] = price, size
            if self.counts_orders:
                fields[ids[2]] = orders
        return add_time(fields, self.time)


def quote_time(time):
    return add_time({}, time)


cdef dict add_time(dict fields, object time):
    cdef int64_t nanoseconds = 0
    cdef int at
    if not fits(time, &nanoseconds):
        fields.update(reference.quote_time(time))
        return fields
    cdef int64_t clock = nanoseconds % DAY, seconds = clock // 1_000_000_000
    cdef int64_t[6] parts = [
        seconds // 3600, seconds // 60 % 60, seconds % 60, clock // 1_000_000 % 1000, clock // 1000 % 1000, clock % 1000
    ]
    made = new_object(time_class)
    for at in range(6):
        set_slot(made, TIME_SLOTS[at], parts[at])
    fields[QUOTE_DATE], fields[QUOTIM_MS], fields[QUOTIM_NS] = date_of(nanoseconds // DAY), clock // 1_000_000, made
    return fields


cdef Name* name_of(int64_t mantissa, object scale) except NULL:
    """Return the price and the keys of a mantissa. The next call may put others in their place."""
    cdef int exponent, places, number
    if not isinstance(scale, tuple) or len(<tuple>scale) != 2:
        raise TypeError("a book's scale must be a Scale")
    exponent, places = (<tuple>scale)[0], (<tuple>scale)[1]
    cdef uint64_t mixed = (<uint64_t>mantissa + (<uint64_t>places << 48)) * 0x9E3779B97F4A7C15ULL
    cdef Name* name = &names[(mixed ^ mixed >> 29) * 0x9E3779B97F4A7C15ULL >> (64 - NAME_BITS)]
    if name.price != NULL and name.mantissa == mantissa and name.exponent == exponent and name.places == places:
        return name
    cdef int64_t digits = mantissa, shift = exponent
    while shift < -<int64_t>places and digits % 10 == 0:
        digits //= 10
        shift += 1
    price = decimal_of(digits, shift)
    text = format(price, "f").encode()
    keys = KEY_PREFIXES[0] + text, KEY_PREFIXES[1] + text
    name.mantissa, name.exponent, name.places = mantissa, exponent, places
    keep(&name.price, price)
    keep(&name.keys[0], keys[0])
    keep(&name.keys[1], keys[1])
    return name


cdef inline void keep(PyObject** place, object value) noexcept:
    Py_INCREF(value)
    Py_XDECREF(place[0])
    place[0] = <PyObject*>value


cdef object change_of_record(object action, int number, object level, object scale):
    cdef int64_t mantissa = 0
    cdef Name* name
    size, orders = size_of(level[1]), level[2]
    if fits(level[0], &mantissa):
        name = name_of(mantissa, scale)
        return new_change(action, <object>name.keys[number], number, <object>name.price, size, orders)
    price, text = price_and_text(level[0], scale)
    return new_change(action, KEY_PREFIXES[number] + text, number, price, size, orders)


cdef object new_change(object action, object key, int number, object price, object size, object orders):
    change = new_record(LevelChange, 6)
    set_member(change, 0, action)
    set_member(change, 1, key)
    set_member(change, 2, SIDES[number])
    set_member(change, 3, price)
    set_member(change, 4, size)
    set_member(change, 5, orders)
    return change


cdef inline object whole_decimal(int64_t number):
    return SMALL_SIZES[number] if 0 <= number < len(SMALL_SIZES) else decimal_of(number, 0)


cdef object size_of(object size):
    cdef int64_t number = 0
    return whole_decimal(number) if fits(size, &number) else decimal_class(size)


cdef object new_map(object entries, object summary, object key_field_id):
    made = new_object(map_class)
    set_slot(made, MAP_SLOTS[0], entries)
    set_slot(made, MAP_SLOTS[1], summary)
    set_slot(made, MAP_SLOTS[2], BUFFER)
    set_slot(made, MAP_SLOTS[3], None)
    set_slot(made, MAP_SLOTS[4], key_field_id)
    return made


cdef object field_list(object values):
    made = new_object(fields_class)
    set_slot(made, FIELDS_SLOTS[0], values)
    set_slot(made, FIELDS_SLOTS[1], dictionary)
    set_slot(made, FIELDS_SLOTS[2], None)
    return made


cdef object time_summary(object time, bint has_date):
    made = new_object(QuoteTime)
    set_slot(made, QUOTE_TIME_SLOTS[0], time)
    set_slot(made, QUOTE_TIME_SLOTS[1], has_date)
    return field_list(made)


cdef bint has_streams(object item) except -1:
    streams = get_slot(item, STREAMS_SLOT) if type(item) is item_class else item.streams
    return len(<dict>streams) > 0 if type(streams) is dict else bool(streams)


cdef inline bint fits(object number, int64_t* result) except -1:
    """Say whether it is an int of 64 bits, and if so give it."""
    cdef int overflow = 1
    if type(number) is int:
        result[0] = PyLong_AsLongLongAndOverflow(number, &overflow)
    return not overflow


# `help` and the manual show the same whether or not the kernel is compiled.
for method in "get quantities best worst put remove add_orders replace set_levels take_changes undo".split():
    getattr(Side, method).__doc__ = getattr(reference_side.Side, method).__doc__
Publisher.publish.__doc__ = reference.Publisher.publish.__doc__
