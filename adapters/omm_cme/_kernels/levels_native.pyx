# cython: binding=False, auto_pickle=False
"""CME's sides and steady events in C. `levels.py` is its reference, and describes the interface."""

cimport cython
from cpython.long cimport PyLong_AsLongAndOverflow
from cpython.tuple cimport PyTuple_Check, PyTuple_GET_ITEM, PyTuple_GET_SIZE

from omm_cme import protocol
from omm_sbe.feed import NEVER, LineStats, Sequencer
from omm_sbe.schema import DecodeError

include "omm/_kernels/objects.pxi"
include "lane.pxi"

cdef enum:  # These are the members of a `LevelEntry`.
    SECURITY_ID, RPT_SEQ, ENTRY_TYPE, ACTION, NUMBER, PRICE, SIZE, ORDERS, MEMBERS

cdef long NEW = protocol.NEW, CHANGE = protocol.CHANGE, DELETE = protocol.DELETE, OVERLAY = protocol.OVERLAY
cdef long DELETE_THRU = protocol.DELETE_THRU, DELETE_FROM = protocol.DELETE_FROM


cdef inline object member(object entry, Py_ssize_t index):
    if not PyTuple_Check(entry) or PyTuple_GET_SIZE(entry) != MEMBERS:
        raise TypeError("a level must be a LevelEntry")
    return <object>PyTuple_GET_ITEM(entry, index)


cdef class NumberedSide:
    cdef public object book, published, watchers, deferred
    cdef public Py_ssize_t depth
    cdef public bint descends, moved, rewritten
    cdef readonly list entries
    cdef readonly dict edits

    def __cinit__(self, descends):
        self.descends, self.depth, self.entries, self.edits = descends, protocol.MAX_DEPTH, [], {}

    def apply(self, entry):
        return self.take(entry)

    def precedes(self, price, other):
        return self.is_better(price, other)

    def copy_edits(self):
        self.copy()

    cdef bint take(self, entry) except -1:
        cdef list levels = self.entries
        cdef int overflow  # A number that overflows is read as -1, which is no action and no level.
        cdef long action = PyLong_AsLongAndOverflow(member(entry, ACTION), &overflow)
        cdef long number = PyLong_AsLongAndOverflow(member(entry, NUMBER), &overflow)
        cdef Py_ssize_t count = len(levels)
        cdef Py_ssize_t at = number - 1 if 0 < number <= count + 1 else -1
        price, size = member(entry, PRICE), member(entry, SIZE)
        cdef bint exists = 0 <= at < count
        if exists and action == DELETE and (price is None or price == member(levels[at], PRICE)):
            self.edits[member(levels.pop(at), PRICE)] = None
        elif action == DELETE_THRU or (exists and action == DELETE_FROM):
            del levels[: count if action == DELETE_THRU else at + 1]
            self.rewritten = True
        elif price is None or size is None or at < 0 or size < 0:
            return False
        elif exists and action == CHANGE and price == member(levels[at], PRICE):
            levels[at] = self.edits[price] = entry
        elif action == NEW and at < self.depth:
            if at > 0 and not self.is_better(member(levels[at - 1], PRICE), price):
                self.rewritten = True
            if exists and not self.is_better(price, member(levels[at], PRICE)):
                self.rewritten = True
            levels.insert(at, entry)
            self.edits[price] = entry
            while len(levels) > self.depth:
                self.edits[member(levels.pop(), PRICE)] = None
        elif action == OVERLAY and at < self.depth:
            levels[at : at + 1] = [entry]
            self.rewritten = True
        else:
            return False
        self.moved = True
        return True

    cdef bint is_better(self, price, other) except -1:
        if price is None or other is None:
            return False
        return price > other if self.descends else price < other

    cdef copy(self):
        for price, entry in self.edits.items():
            if entry is None:
                self.published.remove(price)
            else:
                self.published.put(price, member(entry, SIZE), member(entry, ORDERS))
        self.edits.clear()
        self.moved = False


cdef class SteadyInstrument:
    cdef public object rpt_seq, position, trades
    cdef public dict steady_sides


def take_steady(list entries not None, dict instruments not None, dict in_event not None, position, take_other):
    take_entries(entries, instruments, in_event, position, take_other)


def publish_steady(dict in_event not None, time, publish_other):
    publish_event(in_event, time, publish_other)


cdef take_entries(list entries, dict instruments, dict in_event, position, take_other):
    cdef NumberedSide side
    cdef SteadyInstrument instrument
    for entry in entries:
        instrument, rpt_seq = instruments.get(member(entry, SECURITY_ID)), member(entry, RPT_SEQ)
        if instrument is not None and follows(rpt_seq, instrument.rpt_seq):
            side = instrument.steady_sides.get(member(entry, ENTRY_TYPE))
            if side is not None and side.take(entry):
                instrument.rpt_seq, instrument.position = rpt_seq, position
                in_event[instrument] = None
                continue
        take_other(entry)


cdef publish_event(dict in_event, time, publish_other):
    cdef NumberedSide side
    cdef SteadyInstrument instrument
    cdef dict sides
    for each in list(in_event):
        instrument = <SteadyInstrument?>each
        del in_event[instrument]
        sides = instrument.steady_sides
        if not may_copy(sides):
            publish_other(instrument, time)
            continue
        book = None
        for each in sides.values():
            side = <NumberedSide?>each
            if not side.moved:
                continue
            if time is not None:
                side.book.time = time
            if side.watchers is not None and not side.watchers:
                side.deferred, side.moved = side.entries[:], False
                side.edits.clear()
                continue
            if book is not None and book is not side.book:
                book.publish()
            side.copy()
            book = side.book
        if book is not None:
            book.publish()
        if instrument.trades.open_event:
            instrument.send_trades()


cdef inline bint follows(number, before) except -1:
    cdef int overflow, other_overflow
    cdef long high = PyLong_AsLongAndOverflow(number, &overflow), low = PyLong_AsLongAndOverflow(before, &other_overflow)
    return number == before + 1 if overflow or other_overflow else high > low and high - 1 == low


cdef bint may_copy(dict sides) except -1:
    for each in sides.values():
        if (<NumberedSide?>each).rewritten and (<NumberedSide>each).moved:
            return False
    return len(sides) > 0
