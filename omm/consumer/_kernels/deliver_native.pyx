# cython: binding=False, auto_pickle=False
"""`deliver.py`, on the slots of its objects. That file states the interface."""

cimport cython
from cpython.dict cimport PyDict_GetItemWithError
from cpython.list cimport PyList_GET_ITEM
from cpython.object cimport PyObject
from cpython.pythread cimport PyThread_get_thread_ident
from cpython.tuple cimport PyTuple_GET_ITEM

from omm.consumer._kernels.locks_native cimport RLock

include "omm/_kernels/objects.pxi"

import time

from omm.consumer.watchlist import Event, Handle, Stream, Subscription, SubscriptionState
from omm.model import Request, Update

cdef type EVENT = Event, HANDLE = Handle, STREAM = Stream, SUBSCRIPTION = Subscription
cdef type REQUEST = Request, UPDATE = Update
cdef object OPEN = SubscriptionState.OPEN

# A request and an update have these at the same offsets.
cdef Py_ssize_t NAME = slot_offset(UPDATE, "name"), SERVICE = slot_offset(UPDATE, "service")
cdef Py_ssize_t STREAM_ID = slot_offset(UPDATE, "stream_id")
cdef Py_ssize_t KEY = slot_offset(STREAM, "request"), LISTENERS = slot_offset(STREAM, "listeners")
cdef Py_ssize_t DICTIONARY = slot_offset(STREAM, "dictionary")
cdef Py_ssize_t CALLBACK = slot_offset(SUBSCRIPTION, "callback"), VIEW = slot_offset(SUBSCRIPTION, "view")
cdef Py_ssize_t OBSERVER = slot_offset(SUBSCRIPTION, "observer"), STATE = slot_offset(SUBSCRIPTION, "state")
cdef Py_ssize_t PARENT = slot_offset(SUBSCRIPTION, "parent"), SCREENED = slot_offset(SUBSCRIPTION, "screened")
cdef Py_ssize_t ITS_HANDLE = slot_offset(SUBSCRIPTION, "handle"), ITS_CLOSURE = slot_offset(SUBSCRIPTION, "closure")
cdef Py_ssize_t ITS_SUBSCRIPTION = slot_offset(HANDLE, "subscription")
cdef Py_ssize_t EVENT_HANDLE = slot_offset(EVENT, "handle"), EVENT_CLOSURE = slot_offset(EVENT, "closure")
cdef Py_ssize_t STREAM_SIZE = STREAM.__basicsize__, SUBSCRIPTION_SIZE = SUBSCRIPTION.__basicsize__
cdef Py_ssize_t EVENT_MESSAGE = slot_offset(EVENT, "message")


cdef inline bint takes_all(subscription) except -1:
    return (
        type(subscription) is SUBSCRIPTION
        and get_slot(subscription, VIEW) is None
        and get_slot(subscription, OBSERVER) is None
        and get_slot(subscription, CALLBACK) is not None
    )


cdef extern from *:
    void prefetch "__builtin_prefetch"(const void* address) noexcept

cdef enum:
    AHEAD = 32  # updates


cdef inline PyObject* member(PyObject* owner, type kind, Py_ssize_t offset) noexcept:
    """Borrow a slot's value, or give NULL if the owner is NULL or of another class."""
    return (<PyObject**>(<char*>owner + offset))[0] if owner != NULL and <void*>owner.ob_type == <void*>kind else NULL


cdef inline PyObject* fetch(PyObject* value, Py_ssize_t size) noexcept:
    cdef Py_ssize_t at = 0
    while value != NULL and at < size + 56:  # An object need not begin where a cache line does.
        prefetch(<char*>value + min(at, size - 1))
        at += 64
    return value


cdef int fetch_ahead(dict streams, list messages, Py_ssize_t start) except -1:
    """Bring into the processor's cache what the next updates will touch. This changes nothing, and runs no Python code.

    With thousands of items, each step from a stream to its callback is a cache miss. Taken for many updates
    together, those waits overlap.
    """
    cdef PyObject* found[AHEAD]
    cdef PyObject* keys[AHEAD]
    cdef PyObject* each
    cdef Py_ssize_t index, count = min(len(messages) - start, <Py_ssize_t>AHEAD)
    for index in range(count):
        each = member(PyList_GET_ITEM(messages, start + index), UPDATE, STREAM_ID)
        each = PyDict_GetItemWithError(streams, <object>each) if each != NULL and type(<object>each) is int else NULL
        found[index] = fetch(each, STREAM_SIZE)
    for index in range(count):
        keys[index] = fetch(member(found[index], STREAM, KEY), SERVICE + 8)
        found[index] = fetch(member(found[index], STREAM, LISTENERS), 32)
    for index in range(count):
        fetch(member(keys[index], REQUEST, NAME), 8)
        each = found[index]
        each = PyTuple_GET_ITEM(<object>each, 0) if each != NULL and type(<object>each) is tuple and <tuple>each else NULL
        found[index] = fetch(each, SUBSCRIPTION_SIZE)
    for index in range(count):
        fetch(member(found[index], SUBSCRIPTION, ITS_HANDLE), ITS_SUBSCRIPTION + 8)
        fetch(member(found[index], SUBSCRIPTION, CALLBACK), 64)
    return 0


@cython.final
cdef class UpdateRouter:
    cdef dict streams
    cdef object emit
    cdef bint remote

    def __cinit__(self, dict streams not None, events, bint remote):
        self.streams, self.emit, self.remote = streams, events.append, remote

    def route(self, list messages not None, Py_ssize_t start):
        while start < len(messages):
            if self.remote and start % AHEAD == 0 and 0 <= start < len(messages) - 1:
                fetch_ahead(self.streams, messages, start)
            if not self.queue(messages[start]):
                break
            start += 1
        return start

    cdef bint queue(self, update) except -1:
        cdef PyObject* found
        cdef tuple listeners
        if type(update) is not UPDATE:
            return False
        found = PyDict_GetItemWithError(self.streams, get_slot(update, STREAM_ID))
        if found == NULL:
            return False
        stream = <object>found
        if type(stream) is not STREAM or get_slot(stream, DICTIONARY) is not None:
            return False
        listeners = tuple(get_slot(stream, LISTENERS))
        for subscription in listeners:
            if not takes_all(subscription):
                return False
        if get_slot(update, SERVICE) is None:
            key = get_slot(stream, KEY)
            if not self.remote or type(key) is not REQUEST:
                return False
            if not get_slot(update, NAME):
                set_slot(update, NAME, get_slot(key, NAME))
            set_slot(update, SERVICE, get_slot(key, SERVICE))
        for subscription in listeners:
            event = new_object(EVENT)
            set_slot(event, EVENT_HANDLE, get_slot(subscription, ITS_HANDLE))
            set_slot(event, EVENT_CLOSURE, get_slot(subscription, ITS_CLOSURE))
            set_slot(event, EVENT_MESSAGE, update)
            self.emit(event)
        return True


@cython.final
cdef class Call:
    cdef public object event, result, subscription
    cdef readonly unsigned long thread

    def __cinit__(self):
        self.thread = PyThread_get_thread_ident()


cdef inline bint is_open(subscription) except -1:
    return type(subscription) is SUBSCRIPTION and get_slot(subscription, STATE) is OPEN


cdef inline object ordinary_subscription(event):
    """The event's subscription, if nothing but its callback is to see the event. Otherwise None."""
    if type(event) is not EVENT:
        return None
    handle = get_slot(event, EVENT_HANDLE)
    if type(handle) is not HANDLE:
        return None
    subscription = get_slot(handle, ITS_SUBSCRIPTION)
    if not is_open(subscription) or get_slot(subscription, SCREENED) is not False:
        return None
    parent = get_slot(subscription, PARENT)
    if parent is not None and not (is_open(parent) and get_slot(parent, PARENT) is None):
        return None
    return None if get_slot(subscription, CALLBACK) is None else subscription


@cython.final
cdef class Delivery:
    """No Python code runs while an ordinary event is taken, so the interpreter's lock stands in for the supervisor's.

    Whoever changes the queue under that lock is `busy`, or has the turn, or only appends.
    """

    cdef readonly list calls
    cdef readonly RLock turn
    cdef object supervisor, events, popleft, refill, take_any, note_failure
    cdef Py_ssize_t busy_at, failure_at  # the offsets of the supervisor's slots
    cdef bint raises
    cdef Call spare  # This stays in `calls`, and is None while a thread is using it.

    def __cinit__(self, supervisor, events, refill, take, note_failure, bint raises):
        self.supervisor, self.refill = supervisor, refill
        self.events, self.popleft = events, events.popleft
        self.take_any, self.note_failure, self.raises = take, note_failure, raises
        self.turn = RLock()
        self.busy_at, self.failure_at = slot_offset(type(supervisor), "busy"), slot_offset(type(supervisor), "failure")
        self.spare = Call()
        self.calls = [self.spare]

    def deliver(self, Py_ssize_t most, until=None, bint refill=False, Call call=None):
        return self.enter(most, until, refill, call)

    def play(self, Py_ssize_t most, served):
        cdef Py_ssize_t count
        if not self.turn.take(0):
            return None
        try:
            if len(served) or not (len(self.events) or self.refill(served)):
                return None
            count = self.enter(most, None, False, None) if len(self.events) else 0
        except Exception as error:
            if not self.supervisor.has_failed_by(error):
                raise
            return None
        finally:
            self.turn.leave()
        return <object>count if get_slot(self.supervisor, self.failure_at) is None else None

    cdef Py_ssize_t enter(self, Py_ssize_t most, until, bint refill, Call given) except -1:
        cdef Call call = given
        cdef bint is_spare = given is None and self.spare is not None
        if is_spare:
            call, self.spare = self.spare, None
            call.thread = PyThread_get_thread_ident()
        else:
            call = Call() if given is None else given
            self.calls.append(call)
        try:
            return self.run(most, until, refill, call, given is not None)
        except BaseException as escaping:
            if call.subscription is not None:
                self.note_failure(call.event, escaping, False)
            raise
        finally:
            call.subscription = None
            if is_spare:
                call.event = call.result = None
                self.spare = call
            else:
                self.calls.remove(call)

    cdef Py_ssize_t run(self, Py_ssize_t most, until, bint refill, Call call, bint wants_result) except -1:
        cdef Py_ssize_t count = 0
        now = None if until is None else time.monotonic_ns
        while count < most:
            callback = self.take(call, refill)
            if callback is None:
                break
            count += 1
            try:
                call.result = callback(call.event)
            except Exception as error:
                if self.raises:
                    raise
                self.note_failure(call.event, error, True)
            call.subscription = None
            if (wants_result and call.result is not None) or (until is not None and now() >= until):
                break
        return count

    cdef object take(self, Call call, bint refill):
        if not self.events:
            if not refill:
                return None
            self.refill(None)
            if not self.events:
                return None
        if get_slot(self.supervisor, self.busy_at) is False:
            event = self.events[0]
            subscription = ordinary_subscription(event)
            if subscription is not None:
                callback = get_slot(subscription, CALLBACK)
                self.popleft()
                call.subscription, call.event = subscription, event
                return callback
        return self.take_any(call, refill)
