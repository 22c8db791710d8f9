# cython: binding=False, auto_pickle=False
"""`playback.py`, with no Python frame. That file states the interface."""

cimport cython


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
