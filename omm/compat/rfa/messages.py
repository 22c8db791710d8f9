"""`OMMMsg` and its attribute info, and their conversion to and from omm's messages."""

import copy

import attrs

from omm.compat.rfa.constants import Constants, Flags, OMMTypes, RDMMsgTypes, RDMUser
from omm.compat.rfa.data import OMMData, OMMException, OMMState, wrap
from omm.model import (
    HIDDEN,
    Ack,
    Array,
    ElementList,
    Generic,
    Message,
    Payload,
    Post,
    Refresh,
    Request,
    Status,
    Update,
    ends_stream,
    type_of,
)
from omm.primitives import State, StreamState


@attrs.define(eq=False, slots=False)
class OMMAttribInfo:
    """A message's key. A member that is not set reads as None."""

    HAS_SERVICE_NAME = 1
    HAS_NAME = 2
    HAS_NAME_TYPE = 4
    HAS_FILTER = 8
    HAS_ID = 16
    HAS_ATTRIB = 32
    HAS_SERVICE_ID = 64

    # These have the names that omm's messages have, and are in the order of their hints.
    service: str | None = None
    name: str | None = attrs.field(default=None, repr=False)
    name_type: int | None = None
    filter: int | None = None
    identifier: int | None = None
    attributes: Payload = None
    service_id: int | None = None

    def has(self, hint: int) -> bool:
        return hint in _MEMBERS_BY_HINT and getattr(self, _MEMBERS_BY_HINT[hint]) is not None

    def getServiceName(self) -> str | None:
        return self.service

    def setServiceName(self, name: str | None) -> None:
        self.service = name or None

    def getServiceID(self) -> int | None:
        return self.service_id

    def setServiceID(self, number: int) -> None:
        self.service_id = number

    def getName(self) -> str | None:
        return self.name

    def setName(self, name: str | None) -> None:
        self.name = name

    def getNameType(self) -> int | None:
        return self.name_type

    def setNameType(self, name_type: int | None) -> None:
        self.name_type = name_type or None

    def getFilter(self) -> int | None:
        return self.filter

    def setFilter(self, bits: int) -> None:
        self.filter = bits

    def getId(self) -> int | None:
        return self.identifier

    def setId(self, number: int) -> None:
        self.identifier = number

    def getAttribType(self) -> int:
        return int(type_of(self.attributes))

    def getAttrib(self) -> OMMData[object]:
        return wrap(self.attributes)


_MEMBERS_BY_HINT = {1 << bit: name for bit, name in enumerate(attrs.fields_dict(OMMAttribInfo))}


class OMMMsg(OMMData[Message], reads=[OMMTypes.MSG]):
    """A message that has come, which has omm's own in `value`, or one that is being filled in to be sent."""

    class MsgType(Constants):
        STREAMING_REQ = 1
        NONSTREAMING_REQ = 2
        REFRESH_RESP = 6
        STATUS_RESP = 7
        UPDATE_RESP = 8
        ACK_RESP = 9
        GENERIC = 10
        POST = 11
        REQUEST = 12

    class Indication(Flags):
        ATTRIB_INFO_IN_UPDATES = 1 << 0
        CONFLATION_INFO_IN_UPDATES = 1 << 1
        REFRESH_COMPLETE = 1 << 2
        CLEAR_CACHE = 1 << 3
        DO_NOT_CACHE = 1 << 4
        DO_NOT_CONFLATE = 1 << 5
        DO_NOT_RIPPLE = 1 << 6
        PAUSE_REQ = 1 << 7
        GENERIC_COMPLETE = 1 << 8
        POST_INIT = 1 << 9
        POST_COMPLETE = 1 << 10
        NEED_ACK = 1 << 11
        VIEW = 1 << 12
        BATCH_REQ = 1 << 13
        PRIVATE_STREAM = 1 << 14
        NONSTREAMING = 1 << 15
        REFRESH = 1 << 16

    class RespType(Constants):
        SOLICITED = 0
        UNSOLICITED = 1

    HAS_ATTRIB_INFO = 1
    HAS_STATE = 2
    HAS_QOS = 4
    HAS_SEQ_NUM = 8
    HAS_RESP_TYPE_NUM = 16
    HAS_CONFLATION_INFO = 32
    HAS_PERMISSION_DATA = 64
    HAS_ID = 128

    def __init__(self, value: Message | None = None, data_type: int = OMMTypes.MSG) -> None:
        super().__init__(value, data_type)
        self.kind = _KINDS.get(type(value), 0)
        self.domain = 0 if value is None else int(value.domain)
        self.flags = sum(flag for name, flag in _FLAGS.items() if getattr(value, name, False))
        self.flags |= _COMPLETE.get(self.kind, 0) if getattr(value, "complete", False) else 0
        self.key = OMMAttribInfo(**{name: getattr(value, name, None) for name in _MEMBERS_BY_HINT.values()})
        self.payload: Payload = getattr(value, "payload", None)
        self.priority: tuple[int, int] | None = None
        self.id: int | None = getattr(value, "ack_id", None)
        self.seq_num: int | None = getattr(value, "seq_num", None)
        self._state: State | None = getattr(value, "state", None)
        if isinstance(value, Ack) and value.nak_code:
            self._state = State(StreamState.UNSPECIFIED, "Suspect", text=f"{value.nak_code}: {value.text}")

    def __copy__(self) -> "OMMMsg":
        """Return a message that later changes to this one do not affect."""
        duplicate = OMMMsg()
        vars(duplicate).update(vars(self), key=copy.copy(self.key))
        return duplicate

    def clear(self) -> None:
        vars(self).update(vars(OMMMsg()))

    def isBlank(self) -> bool:
        return False

    def getMsgType(self) -> int:
        return self.kind

    def setMsgType(self, kind: int) -> None:
        self.kind = kind

    def getMsgModelType(self) -> int:
        return self.domain

    def setMsgModelType(self, domain: int) -> None:
        self.domain = domain

    def isSet(self, flags: int) -> bool:
        return bool(self.flags & flags)

    def setIndicationFlags(self, flags: int) -> None:
        self.flags = flags

    def getAttribInfo(self) -> OMMAttribInfo:
        return self.key

    def setAttribInfo(
        self, service: OMMAttribInfo | str | None, name: str | None = None, name_type: int | None = None
    ) -> None:
        """Set the key from an `OMMAttribInfo`, which is copied, or from a service, a name and a name type."""
        if isinstance(service, OMMAttribInfo):
            self.key = copy.copy(service)
        else:
            self.key = OMMAttribInfo(service or None, name, name_type or None)

    def setPriority(self, priority_class: int, count: int = 1) -> None:
        self.priority = priority_class, count

    def setAssociatedMetaInfo(self, handle: object) -> None:
        """Do nothing, because a message is encoded only when it is sent, for the connection that sends it."""

    def getId(self) -> int | None:
        return self.id

    def setId(self, number: int) -> None:
        self.id = number

    def getSeqNum(self) -> int | None:
        return self.seq_num

    def setSeqNum(self, number: int) -> None:
        self.seq_num = number

    def has(self, hint: int) -> bool:
        members = {
            self.HAS_ATTRIB_INFO: any(map(self.key.has, _MEMBERS_BY_HINT)) or None,
            self.HAS_STATE: self._state,
            self.HAS_QOS: getattr(self.value, "qos", None),
            self.HAS_SEQ_NUM: self.seq_num,
            self.HAS_RESP_TYPE_NUM: self.value if isinstance(self.value, Refresh | Update) else None,
            self.HAS_CONFLATION_INFO: getattr(self.value, "conflation_count", None),
            self.HAS_PERMISSION_DATA: self.getPermissionData(),
            self.HAS_ID: self.id,
        }
        return members.get(hint) is not None

    def getState(self) -> OMMState:
        if self._state is None:
            raise OMMException("the message has no state: ask has(OMMMsg.HAS_STATE) first")
        return OMMState(self._state, OMMTypes.STATE)

    def isFinal(self) -> bool:
        """Return whether the message ends its stream, by a closed state or as the last part of a snapshot."""
        return self.value is not None and ends_stream(self.value)

    def getRespTypeNum(self) -> int:
        """Return a refresh's `RespType`, or an update's `RDMInstrument.Update`."""
        if isinstance(self.value, Refresh):
            return self.RespType.SOLICITED if self.value.solicited else self.RespType.UNSOLICITED
        return int(getattr(self.value, "update_type", 0))

    def getQos(self) -> OMMData[object]:
        return wrap(getattr(self.value, "qos", None), OMMTypes.QOS)

    def getConflationCount(self) -> int:
        return getattr(self.value, "conflation_count", None) or 0

    def getPermissionData(self) -> bytes | None:
        return getattr(self.value, "permission_data", None)

    def getDataType(self) -> int:
        return int(type_of(self.payload))

    def getPayload(self) -> OMMData[object]:
        return wrap(self.payload)

    def toString(self) -> str:
        """Return one line. It never has a login's name, which can be a token."""
        name = HIDDEN if self.domain == RDMMsgTypes.LOGIN and self.key.name else self.key.name
        kind, domain = self.MsgType.toString(self.kind), RDMMsgTypes.toString(self.domain)
        parts = kind, domain, self.key.service, name, self._state and self.getState()
        return " ".join(str(part) for part in parts if part)

    def __repr__(self) -> str:
        return f"<OMMMsg {self}>"


_Kind, _Flag = OMMMsg.MsgType, OMMMsg.Indication
_KINDS: dict[type, int] = {
    Update: _Kind.UPDATE_RESP,
    Refresh: _Kind.REFRESH_RESP,
    Status: _Kind.STATUS_RESP,
    Ack: _Kind.ACK_RESP,
    Generic: _Kind.GENERIC,
    Post: _Kind.POST,
    Request: _Kind.REQUEST,
}
_COMPLETE = {
    _Kind.REFRESH_RESP: _Flag.REFRESH_COMPLETE,
    _Kind.GENERIC: _Flag.GENERIC_COMPLETE,
    _Kind.POST: _Flag.POST_COMPLETE,
}
_FLAGS = {
    "clear_cache": _Flag.CLEAR_CACHE,
    "do_not_cache": _Flag.DO_NOT_CACHE,
    "do_not_conflate": _Flag.DO_NOT_CONFLATE,
    "do_not_ripple": _Flag.DO_NOT_RIPPLE,
    "private": _Flag.PRIVATE_STREAM,
}


def to_request(msg: OMMMsg) -> Request:
    """Return the request. The elements of a view and of a batch are taken out of its payload."""
    if msg.kind not in (_Kind.REQUEST, _Kind.STREAMING_REQ, _Kind.NONSTREAMING_REQ) or not msg.domain:
        raise OMMException("a request needs setMsgType(OMMMsg.MsgType.REQUEST) and setMsgModelType")
    payload, has_view = msg.payload, msg.isSet(_Flag.VIEW)
    view = _array(msg, RDMUser.View.ViewData).items if has_view and payload is not None else None
    if isinstance(payload, ElementList) and (has_view or msg.isSet(_Flag.BATCH_REQ)):
        own = RDMUser.View.ViewType, RDMUser.View.ViewData, RDMUser.Request.ItemList
        payload = ElementList({name: each for name, each in payload.items() if name not in own}) or None
    return Request(
        domain=msg.domain,
        streaming=not (msg.kind == _Kind.NONSTREAMING_REQ or msg.isSet(_Flag.NONSTREAMING)),
        refresh=msg.kind != _Kind.REQUEST or msg.isSet(_Flag.REFRESH),
        pause=msg.isSet(_Flag.PAUSE_REQ),
        private=msg.isSet(_Flag.PRIVATE_STREAM),
        keep_view=has_view and view is None,
        view=view,
        priority=msg.priority,
        payload=payload,
        **attrs.asdict(msg.key, recurse=False),
    )


def batch_names(msg: OMMMsg) -> list[str] | None:
    """Return the names of a batch request, or None for any other request."""
    return list(map(str, _array(msg, RDMUser.Request.ItemList))) if msg.isSet(_Flag.BATCH_REQ) else None


def to_message(msg: OMMMsg) -> Message:
    """Return a post, a generic message, or the refresh or the update that a post carries."""
    common = attrs.asdict(msg.key, recurse=False)
    common.update(domain=msg.domain or RDMMsgTypes.MARKET_PRICE, payload=msg.payload, seq_num=msg.seq_num)
    complete = msg.isSet(_COMPLETE.get(msg.kind, 0))
    match msg.kind:
        case _Kind.POST:
            return Post(post_id=msg.id, ack=msg.isSet(_Flag.NEED_ACK), complete=complete, **common)
        case _Kind.GENERIC:
            return Generic(complete=complete, **common)
        case _Kind.UPDATE_RESP:
            return Update(**common)
        case _Kind.REFRESH_RESP:
            return Refresh(
                complete=complete, clear_cache=msg.isSet(_Flag.CLEAR_CACHE), solicited=False, **common
            )
    raise OMMException(f"a consumer cannot send a {_Kind.toString(msg.kind)} in this way")


def _array(msg: OMMMsg, name: str) -> Array:
    array = msg.payload.get(name) if isinstance(msg.payload, ElementList) else None
    if not isinstance(array, Array) or not array.items:
        raise OMMException(f"the request's payload must be an element list with an array named {name}")
    return array
