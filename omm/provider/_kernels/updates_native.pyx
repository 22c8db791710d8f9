# cython: auto_pickle=False, annotation_typing=False
"""`updates.py`, which makes the `Update` itself for a stream that has no view."""

from cpython.dict cimport PyDict_Next
from cpython.object cimport PyObject

include "omm/_kernels/objects.pxi"

from omm.model import Payload, Request, Update, UpdateType
from omm.provider.stream import Flow, Stream

cdef type UPDATE = Update, REQUEST = Request, STREAM = Stream
cdef object FLOWING = Flow.FLOWING, UPDATE_TYPE = UpdateType
cdef Py_ssize_t FLOW = slot_offset(STREAM, "flow"), VIEW = slot_offset(STREAM, "view")
cdef Py_ssize_t ITS_REQUEST = slot_offset(STREAM, "request"), SEND = slot_offset(STREAM, "send")
cdef Py_ssize_t TAKER = slot_offset(STREAM, "taker")
cdef Py_ssize_t PAYLOAD = slot_offset(UPDATE, "payload"), KIND = slot_offset(UPDATE, "update_type")

cdef enum:
    KEY_SIZE = 4
    MOST_MEMBERS = 32

# An update takes its key from the request, where these members have the same offsets. The rest have their defaults.
cdef Py_ssize_t KEY[KEY_SIZE]
cdef Py_ssize_t REST[MOST_MEMBERS]
cdef list DEFAULTS = []


cdef int find_members() except -1:
    cdef list key = ["name", "domain", "service", "stream_id"]
    for member in Update.__attrs_attrs__:
        if member.name in key:
            KEY[key.index(member.name)] = slot_offset(UPDATE, member.name)
        elif member.name not in ("payload", "update_type"):
            if len(DEFAULTS) == MOST_MEMBERS:
                raise TypeError("an Update has too many members")
            REST[len(DEFAULTS)] = slot_offset(UPDATE, member.name)
            DEFAULTS.append(member.default)
    return 0


find_members()


cdef int send(stream, payload, update_type) except -1:
    cdef Py_ssize_t index
    if type(stream) is not STREAM:
        if stream.flowing:
            stream.update(payload, update_type)
        return 0
    if get_slot(stream, FLOW) is not FLOWING:
        return 0
    request = get_slot(stream, ITS_REQUEST)
    if get_slot(stream, VIEW) is not None or type(request) is not REQUEST or type(update_type) is not UPDATE_TYPE:
        stream.update(payload, update_type)
        return 0
    message = new_object(UPDATE)
    for index in range(KEY_SIZE):
        set_slot(message, KEY[index], get_slot(request, KEY[index]))
    for index in range(len(DEFAULTS)):
        set_slot(message, REST[index], DEFAULTS[index])
    set_slot(message, PAYLOAD, payload)
    set_slot(message, KIND, update_type)
    get_slot(stream, SEND)(message)
    return 0


def update(self, payload: Payload, update_type: int) -> None:
    """Send a change to every stream that is flowing."""
    cdef dict streams = self.streams
    cdef Py_ssize_t position = 0
    cdef PyObject* only = NULL
    if len(streams) > 1:
        for stream in list(streams):
            send(stream, payload, update_type)
    elif PyDict_Next(streams, &position, &only, NULL):
        stream = <object>only
        send(stream, payload, update_type)


def offer(self, changes, time):
    """Tell whether the only stream's `taker` took a book's changes, with no update. This is not part of the API."""
    cdef dict streams = self.streams
    cdef Py_ssize_t position = 0
    cdef PyObject* only = NULL
    if len(streams) != 1 or not PyDict_Next(streams, &position, &only, NULL):
        return False
    stream = <object>only
    if type(stream) is not STREAM or get_slot(stream, FLOW) is not FLOWING:
        return False
    taker = get_slot(stream, TAKER)
    return taker is not None and taker(changes, time)
