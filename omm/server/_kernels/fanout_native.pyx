# cython: binding=False, auto_pickle=False
"""`fanout.py` without the interpreter. That file states the interface."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.object cimport PyObject
from libc.stdint cimport INT32_MAX, INT32_MIN, int64_t
from libc.string cimport memcpy

include "omm/_kernels/objects.pxi"

from omm import consumer, model
from omm.errors import UsageError
from omm.provider import stream as streams
from omm.server._kernels import fanout

cdef type Update = model.Update, Event = consumer.Event, UpdateKey = fanout.UpdateKey
cdef type Stream = streams.Stream
cdef object NO_KEY = fanout.NO_KEY, FLOWING = streams.Flow.FLOWING
cdef Py_ssize_t REQUEST = slot_offset(Stream, "request"), VIEW = slot_offset(Stream, "view")
cdef Py_ssize_t FLOW = slot_offset(Stream, "flow"), MESSAGE = slot_offset(Event, "message")


cdef object update_key(object request, object catalogs):
    service, name, name_type = request.service, request.name, request.name_type
    catalog = catalogs.get(service or "")
    service_id = request.service_id if catalog is None else catalog.service.id
    key = new_record(UpdateKey, 4)
    set_member(key, 0, name)
    set_member(key, 1, service)
    set_member(key, 2, service_id)
    set_member(key, 3, name_type)
    return key


@cython.final
cdef class Fanout:
    """Most updates have one group of streams, so the first group is kept out of the dict."""

    cdef object encode, update, domain, view, key
    cdef bytes first
    cdef dict others

    def __cinit__(self, encode):
        self.encode = encode

    def shared(self, stream, update, key):
        return self.bytes_for(stream, update, stream.request.domain, stream.view, key)

    cdef bytes bytes_for(self, object stream, object update, object domain, object view, object key):
        cdef bytes data
        if update is not self.update:
            data = self.encoded(stream, update, domain, view, key)
            self.update, self.domain, self.view, self.key = update, domain, view, key
            self.first, self.others = data, None
            return data
        if domain is self.domain and view is self.view and (key is self.key or key == self.key):
            return self.first
        if self.others is None:
            self.others = {(self.domain, self.view, self.key): self.first}
        others, group = self.others, (domain, view, key)
        data = others.get(group)
        if data is None:
            data = others[group] = self.encoded(stream, update, domain, view, key)
        return data

    cdef bytes encoded(self, object stream, object update, object domain, object view, object key):
        seen = update if view is None else stream.seen(update)
        return b"" if seen is None else self.encode(seen, domain, key)


@cython.final
cdef class Outlet:
    cdef object general, catalogs, framing
    cdef Fanout fanout
    cdef list queue
    cdef int64_t most

    def __init__(self, general, catalogs):
        self.general, self.catalogs = general, catalogs

    def open(self, framing, Fanout fanout not None, most):
        self.framing, self.fanout, self.most = framing, fanout, min(most, 1 << 62)
        self.queue = framing.queue or None

    def close(self):
        self.queue = None

    def share(self, stream, update):
        request = stream.request
        if not self.queued(stream, update, request.stream_id, request.domain, stream.view, request.key_in_updates):
            self.general(stream, update)

    cdef int queued(self, stream, update, int64_t stream_id, domain, view, bint has_key) except -1:
        """Queue an update, and return 1. Return 0 if it is one for `general`."""
        cdef list queue = self.queue
        if queue is None or self.framing.queue is not queue:
            return 0
        cdef int64_t unsent = self.framing.unsent
        if unsent > self.most:
            return 0
        key = update_key(stream.request, self.catalogs) if has_key else NO_KEY
        try:
            data = self.fanout.bytes_for(stream, update, domain, view, key)
        except UsageError:
            return 0
        cdef Py_ssize_t size = len(data)
        if size < 8 or not INT32_MIN <= stream_id <= INT32_MAX:
            return size == 0
        own = PyBytes_FromStringAndSize(NULL, size)
        cdef unsigned char* raw = <unsigned char*>PyBytes_AS_STRING(own)
        memcpy(raw, PyBytes_AS_STRING(data), size)
        raw[4], raw[5], raw[6], raw[7] = stream_id >> 24, stream_id >> 16, stream_id >> 8, stream_id
        queue.append(own)
        self.framing.unsent = unsent + size
        return 1


cdef class Forwarder:
    """Keeps what it needs of the stream's latest request, since among many items that is seldom in the cache."""

    cdef readonly object stream
    cdef public object cleared_by
    cdef object guarded, share, request, domain
    cdef Outlet outlet
    cdef int64_t stream_id
    cdef bint has_key

    def __init__(self, stream, catalog):
        self.stream, self.guarded, self.share = stream, catalog, stream.terms.share
        owner = getattr(self.share, "__self__", None)
        self.outlet = owner if type(owner) is Outlet else None

    def take(self, event):
        message, stream = get_slot(event, MESSAGE) if type(event) is Event else event.message, self.stream
        cdef bint is_flowing = self.share is not None and type(stream) is Stream and get_slot(stream, FLOW) is FLOWING
        if not (is_flowing and type(message) is Update and self.cleared_by is self.guarded.guard):
            self.on_event(event)
        elif self.outlet is None:
            self.share(stream, message)
        else:
            if (<PyObject**>(<char*><PyObject*>stream + REQUEST))[0] != <PyObject*>self.request:
                request = stream.request
                self.stream_id, self.domain, self.has_key = request.stream_id, request.domain, request.key_in_updates
                self.request = request
            view = get_slot(stream, VIEW)
            if not self.outlet.queued(stream, message, self.stream_id, self.domain, view, self.has_key):
                self.outlet.general(stream, message)
