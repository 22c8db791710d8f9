# cython: binding=False, auto_pickle=False, always_allow_keywords=False
"""`playback.py`, with no Python frame. That file states the interface."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals

from omm.consumer._kernels.locks_native cimport RLock

include "omm/_kernels/objects.pxi"

import time

from omm.consumer.watchlist import Stream
from omm.domains.level_changes import LevelEntries, QuoteTime, book_payload, time_summary
from omm.model import Map, Update

cdef type STREAM = Stream, UPDATE = Update
cdef Py_ssize_t LISTENERS = slot_offset(STREAM, "listeners")
cdef Py_ssize_t CHANGES = slot_offset(<type>LevelEntries, "changes")
cdef Py_ssize_t NANOSECONDS = slot_offset(<type>QuoteTime, "nanoseconds")


@cython.final
cdef class Playback:
    cdef object guard, channel, streams, feed, poll, route, refill_any, served
    cdef list outbox
    cdef dict kept
    cdef RLock lock
    cdef Py_ssize_t busy_at, running_at  # the offsets of the guard's slots
    cdef bint has_moved, has_served
    # No builder keeps a message, so each change that is taken goes in the `entries` and the `time` of one `update`.
    cdef object update, entries, time

    def __cinit__(self, guard, channel, streams, route, refill):
        self.guard, self.lock = guard, <RLock?>guard.lock
        self.busy_at, self.running_at = slot_offset(type(guard), "busy"), slot_offset(type(guard), "running")
        self.channel, self.streams, self.route, self.refill_any = channel, streams, route, refill
        self.feed, self.poll = channel.feeds[0], channel.feeds[0].poll
        self.outbox, self.kept = channel.outbox, channel.registry.new_items.kept
        payload = book_payload((), time_summary(0, False))
        self.update, self.entries, self.time = Update(payload=payload), payload.entries, payload.summary.values_by_id

    def __len__(self):
        return self.has_served + len(self.outbox)

    def refill(self, served=None):
        self.lock.take(-1)
        try:
            if get_slot(self.guard, self.busy_at) or not get_slot(self.guard, self.running_at):
                return False
            try:
                set_slot(self.guard, self.busy_at, True)
                if self.outbox or self.kept or not self.move_on(served):
                    self.refill_any()
                return True
            except BaseException as error:
                self.guard.halt(error)
                raise
            finally:
                set_slot(self.guard, self.busy_at, False)
        finally:
            self.lock.leave()

    cdef bint move_on(self, served) except -1:
        cdef Py_ssize_t routed
        if not self.has_moved:
            self.channel.moved = self.has_moved = True
        self.served, self.has_served = served, False
        try:
            self.poll(self)
        finally:
            self.served = None
        if self.feed.ended:
            return False
        if self.outbox:
            routed = self.route(self.outbox, 0)
            del self.outbox[:routed]
        return not self.outbox

    cdef object hand_over(self, event, taker):
        update, subscription = event.message, event.handle.subscription
        if type(update.payload) is not Map or type(update.payload.entries) is not LevelEntries:
            return None
        stream = self.streams.get(update.stream_id)
        if type(stream) is not STREAM or stream.dictionary is not None:
            return None
        if stream.listeners != (subscription,) or subscription.view is not None or subscription.observer:
            return None
        self.channel.hand_over(update, taker)
        return stream

    cdef inline bint is_turn_of(self, pending) except -1:
        return self.served is pending and not (self.kept or self.outbox)


@cython.final
cdef class Collector:
    cdef object apply, pending, append, repairs, on_other, usual, stream, listeners
    cdef Playback playback
    cdef Py_ssize_t most
    cdef bint has_asked

    def __cinit__(self, apply, pending, most, repairs, on_other, Playback playback):
        self.apply, self.pending, self.append, self.most = apply, pending, pending.append, most
        self.repairs, self.on_other, self.playback = repairs, on_other, playback

    def on_event(self, event):
        message = event.message
        if type(message) is not UPDATE:
            self.has_asked, self.stream = False, None
        elif self.playback is not None and not self.has_asked:
            self.has_asked, self.stream = True, self.playback.hand_over(event, self.take)
            self.listeners = None if self.stream is None else self.stream.listeners
        try:
            change = self.apply(message)
            if change is None:
                if self.repairs:
                    self.on_other(None, event)
            elif change.state is self.usual and len(self.pending) < self.most:
                self.append(change)
            else:
                self.usual = self.on_other(change, event)
        except BaseException:
            self.playback = self.stream = None
            raise

    def take(self, changes, time):
        cdef Playback playback = self.playback
        if playback is None or self.stream is None or get_slot(self.stream, LISTENERS) is not self.listeners:
            return False
        if self.usual is None or len(self.repairs) or len(self.pending) >= self.most:
            return False
        if not playback.is_turn_of(self.pending):
            return False
        set_slot(playback.entries, CHANGES, changes)
        set_slot(playback.time, NANOSECONDS, time)
        change = self.apply(playback.update)
        if change is not None:
            self.append(change)
            playback.has_served = True
        return True


@cython.final
cdef class changes:
    cdef object play, most, pending, popleft, streams, session, until

    def __cinit__(self, play, most, pending, streams, session, until):
        self.play, self.most, self.pending, self.popleft = play, most, pending, pending.popleft
        self.streams, self.session, self.until = streams, session, until

    def __iter__(self):
        return self

    def __next__(self):
        while not len(self.pending):
            PyErr_CheckSignals()
            if not len(self.streams) or self.session.reading_stopped:
                raise StopIteration
            if self.until is not None and time.monotonic_ns() >= self.until:
                raise StopIteration
            if not (self.play(self.most, self.pending) or len(self.pending)):
                raise StopIteration
        return self.popleft()
