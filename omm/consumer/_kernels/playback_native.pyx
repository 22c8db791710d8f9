# cython: binding=False, auto_pickle=False, always_allow_keywords=False
"""`playback.py`, with no Python frame. That file states the interface."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals

import time


@cython.final
cdef class Playback:
    cdef object guard, acquire, release, channel, feed, route, refill_any
    cdef list outbox
    cdef dict kept

    def __cinit__(self, guard, channel, route, refill):
        self.guard, self.acquire, self.release = guard, guard.lock.acquire, guard.lock.release
        self.channel, self.route, self.refill_any = channel, route, refill
        self.feed = channel.feeds[0]
        self.outbox, self.kept = channel.outbox, channel.registry.new_items.kept

    def refill(self):
        self.acquire()
        try:
            if self.guard.busy or not self.guard.running:
                return False
            try:
                self.guard.busy = True
                if self.outbox or self.kept or not self.move_on():
                    self.refill_any()
                return True
            except BaseException as error:
                self.guard.halt(error)
                raise
            finally:
                self.guard.busy = False
        finally:
            self.release()

    cdef bint move_on(self) except -1:
        """Poll the feed, and return whether all that came of it is in the queue."""
        cdef Py_ssize_t routed
        self.channel.moved = True
        self.feed.poll(self.outbox)
        if self.feed.ended:
            return False
        routed = self.route(self.outbox, 0)
        del self.outbox[:routed]
        return not self.outbox


@cython.final
cdef class Collector:
    cdef object apply, pending, append, repairs, on_other, usual
    cdef Py_ssize_t most

    def on_event(self, event):
        change = self.apply(event.message)
        if change is None:
            if self.repairs:
                self.on_other(None, event)
        elif change.state is self.usual and len(self.pending) < self.most:
            self.append(change)
        else:
            self.usual = self.on_other(change, event)


def collector(apply, pending, most, repairs, on_other):
    cdef Collector made = Collector.__new__(Collector)
    made.apply, made.pending, made.append, made.most = apply, pending, pending.append, most
    made.repairs, made.on_other = repairs, on_other
    return made.on_event


@cython.final
cdef class changes:
    cdef object play, most, pending, popleft, streams, session, until

    def __cinit__(self, play, most, pending, streams, session, until):
        self.play, self.most, self.pending, self.popleft = play, most, pending, pending.popleft
        self.streams, self.session, self.until = streams, session, until

    def __iter__(self):
        return self

    def __next__(self):
        while not self.pending:
            PyErr_CheckSignals()
            if not self.streams or self.session.reading_stopped:
                raise StopIteration
            if self.until is not None and time.monotonic_ns() >= self.until:
                raise StopIteration
            if not self.play(self.most, self.pending):
                raise StopIteration
        return self.popleft()
