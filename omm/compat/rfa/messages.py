"""`OMMMsg` and its attribute info, and their conversion to and from omm's messages."""

import attrs

from omm.compat.rfa.constants import Constants, Flags, OMMTypes, RDMMsgTypes, RDMUser
from omm.compat.rfa.data import Cast, OMMData, OMMException, OMMState, reads, wrap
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
    State,
    Status,
    StreamState,
    Update,
    ends_stream,
    type_of,
)


@attrs.define
class Key:
    """The members of an `OMMAttribInfo`, by the names that omm's messages have, and in the order of their hints."""

    service: str | None = None
    name: str | None = attrs.field(default=None, repr=False)
    name_type: int | None = None
    filter: int | None = None
    identifier: int | None = None
    attributes: Payload = None
    service_id: int | None = None


_MEMBERS_BY_HINT = {1 << bit: name for bit, name in enumerate(attrs.fields_dict(Key))}


class OMMAttribInfo:
    """A message's key. A member that is not set reads as None."""

    HAS_SERVICE_NAME = 1
    HAS_NAME = 2
    HAS_NAME_TYPE = 4
    HAS_FILTER = 8
    HAS_ID = 16
    HAS_ATTRIB = 32
    HAS_SERVICE_ID = 64

    def __init__(self, key: Key | None = None) -> None:
        self.key = key or Key()

    def has(self, hint: int) -> bool:
        return hint in _MEMBERS_BY_HINT and getattr(self.key, _MEMBERS_BY_HINT[hint]) is not None

    def getServiceName(self) -> str | None:
        return self.key.service

    def setServiceName(self, name: str | None) -> None:
        self.key.service = name or None

    def getServiceID(self) -> int | None:
        return self.key.service_id

    def setServiceID(self, number: int) -> None:
        self.key.service_id = number

    def getName(self) -> str | None:
        return self.key.name

    def setName(self, name: str | None) -> None:
        self.key.name = name

    def getNameType(self) -> int | None:
        return self.key.name_type

    def setNameType(self, name_type: int | None) -> None:
        self.key.name_type = name_type or None

    def getFilter(self) -> int | None:
        return self.key.filter

    def setFilter(self, bits: int) -> None:
        self.key.filter = bits

    def getId(self) -> int | None:
        return self.key.identifier

    def setId(self, number: int) -> None:
        self.key.identifier = number

    def getAttribType(self) -> int:
        return int(type_of(self.key.attributes))

    def getAttrib(self) -> Cast:
        return wrap(self.key.attributes)


@reads(OMMTypes.MSG)
class OMMMsg(OMMData[Message]):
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
        self.content = Content() if value is None else Content.of(value)

    def clear(self) -> None:
        self.value, self.content = None, Content()

    def isBlank(self) -> bool:
        return False

    def getMsgType(self) -> int:
        return self.content.kind

    def setMsgType(self, kind: int) -> None:
        self.content.kind = kind

    def getMsgModelType(self) -> int:
        return self.content.domain

    def setMsgModelType(self, domain: int) -> None:
        self.content.domain = domain

    def isSet(self, flags: int) -> bool:
        return bool(self.content.flags & flags)

    def setIndicationFlags(self, flags: int) -> None:
        self.content.flags = flags

    def getAttribInfo(self) -> OMMAttribInfo:
        return OMMAttribInfo(self.content.key)

    def setAttribInfo(
        self, service: OMMAttribInfo | str | None, name: str | None = None, name_type: int | None = None
    ) -> None:
        """Set the key from an `OMMAttribInfo`, which is copied, or from a service, a name and a name type."""
        if isinstance(service, OMMAttribInfo):
            self.content.key = attrs.evolve(service.key)
        else:
            self.content.key = Key(service or None, name, name_type or None)

    def setPriority(self, priority_class: int, count: int = 1) -> None:
        self.content.priority = priority_class, count

    def setAssociatedMetaInfo(self, handle: object) -> None:
        """Do nothing, because a message is encoded only when it is sent, for the connection that sends it."""

    def getId(self) -> int | None:
        return self.content.id

    def setId(self, number: int) -> None:
        self.content.id = number

    def getSeqNum(self) -> int | None:
        return self.content.seq_num

    def setSeqNum(self, number: int) -> None:
        self.content.seq_num = number

    def has(self, hint: int) -> bool:
        members = {
            self.HAS_ATTRIB_INFO: None if self.content.key == Key() else self.content.key,
            self.HAS_STATE: self.content.state,
            self.HAS_QOS: getattr(self.value, "qos", None),
            self.HAS_SEQ_NUM: self.content.seq_num,
            self.HAS_RESP_TYPE_NUM: self.value if isinstance(self.value, Refresh | Update) else None,
            self.HAS_CONFLATION_INFO: getattr(self.value, "conflation_count", None),
            self.HAS_PERMISSION_DATA: self.getPermissionData(),
            self.HAS_ID: self.content.id,
        }
        return members.get(hint) is not None

    def getState(self) -> OMMState:
        if self.content.state is None:
            raise OMMException("the message has no state: ask has(OMMMsg.HAS_STATE) first")
        return OMMState(self.content.state, OMMTypes.STATE)

    def isFinal(self) -> bool:
        """Return whether the message ends its stream, by a closed state or as the last part of a snapshot."""
        return self.value is not None and ends_stream(self.value)

    def getRespTypeNum(self) -> int:
        """Return a refresh's `RespType`, or an update's `RDMInstrument.Update`."""
        if isinstance(self.value, Refresh):
            return self.RespType.SOLICITED if self.value.solicited else self.RespType.UNSOLICITED
        return int(getattr(self.value, "update_type", 0))

    def getQos(self) -> Cast:
        return wrap(getattr(self.value, "qos", None), OMMTypes.QOS)

    def getConflationCount(self) -> int:
        return getattr(self.value, "conflation_count", None) or 0

    def getPermissionData(self) -> bytes | None:
        return getattr(self.value, "permission_data", None)

    def getDataType(self) -> int:
        return int(type_of(self.content.payload))

    def getPayload(self) -> Cast:
        return wrap(self.content.payload)

    def toString(self) -> str:
        """Return one line. It never has a login's name, which can be a token."""
        content, key = self.content, self.content.key
        name = HIDDEN if content.domain == RDMMsgTypes.LOGIN and key.name else key.name
        kind, domain = self.MsgType.toString(content.kind), RDMMsgTypes.toString(content.domain)
        parts = kind, domain, key.service, name, content.state and self.getState()
        return " ".join(str(part) for part in parts if part)

    def __repr__(self) -> str:
        return f"<OMMMsg {self}>"


_Kind, _Flag = OMMMsg.MsgType, OMMMsg.Indication
_KINDS = (
    (Update, _Kind.UPDATE_RESP),
    (Refresh, _Kind.REFRESH_RESP),
    (Status, _Kind.STATUS_RESP),
    (Ack, _Kind.ACK_RESP),
    (Generic, _Kind.GENERIC),
    (Post, _Kind.POST),
)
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


@attrs.define(repr=False)
class Content:
    """The members of an `OMMMsg`. `kind` is a `MsgType`, and `flags` are `Indication` bits."""

    kind: int = 0
    domain: int = 0
    flags: int = 0
    key: Key = attrs.Factory(Key)
    payload: Payload = None
    state: State | None = None
    priority: tuple[int, int] | None = None
    id: int | None = None
    seq_num: int | None = None

    @classmethod
    def of(cls, message: Message) -> "Content":
        kind = next((kind for known, kind in _KINDS if isinstance(message, known)), _Kind.REQUEST)
        flags = sum(flag for name, flag in _FLAGS.items() if getattr(message, name, False))
        flags |= _COMPLETE.get(kind, 0) if getattr(message, "complete", False) else 0
        key = Key(*(getattr(message, name) for name in _MEMBERS_BY_HINT.values()))
        content = cls(kind, int(message.domain), flags, key, message.payload)
        content.state, content.seq_num = getattr(message, "state", None), getattr(message, "seq_num", None)
        if isinstance(message, Ack):
            content.id = message.ack_id
            if message.nak_code:
                content.state = State(
                    StreamState.UNSPECIFIED, "Suspect", text=f"{message.nak_code}: {message.text}"
                )
        return content

    def to_request(self) -> Request:
        """Return the request. The elements of a view and of a batch are taken out of its payload."""
        if self.kind not in (_Kind.REQUEST, _Kind.STREAMING_REQ, _Kind.NONSTREAMING_REQ) or not self.domain:
            raise OMMException("a request needs setMsgType(OMMMsg.MsgType.REQUEST) and setMsgModelType")
        payload, has_view = self.payload, self._has(_Flag.VIEW)
        view = self._array(RDMUser.View.ViewData).items if has_view and payload is not None else None
        if isinstance(payload, ElementList) and (has_view or self._has(_Flag.BATCH_REQ)):
            own = RDMUser.View.ViewType, RDMUser.View.ViewData, RDMUser.Request.ItemList
            payload = ElementList({name: each for name, each in payload.items() if name not in own}) or None
        return Request(
            domain=self.domain,
            streaming=not (self.kind == _Kind.NONSTREAMING_REQ or self._has(_Flag.NONSTREAMING)),
            refresh=self.kind != _Kind.REQUEST or self._has(_Flag.REFRESH),
            pause=self._has(_Flag.PAUSE_REQ),
            private=self._has(_Flag.PRIVATE_STREAM),
            keep_view=has_view and view is None,
            view=view,
            priority=self.priority,
            payload=payload,
            **attrs.asdict(self.key, recurse=False),
        )

    def batch_names(self) -> list[str] | None:
        """Return the names of a batch request, or None for any other request."""
        return list(map(str, self._array(RDMUser.Request.ItemList))) if self._has(_Flag.BATCH_REQ) else None

    def to_message(self) -> Message:
        """Return a post, a generic message, or the refresh or the update that a post carries."""
        common = attrs.asdict(self.key, recurse=False)
        common.update(
            domain=self.domain or RDMMsgTypes.MARKET_PRICE, payload=self.payload, seq_num=self.seq_num
        )
        complete = self._has(_COMPLETE.get(self.kind, 0))
        match self.kind:
            case _Kind.POST:
                return Post(post_id=self.id, ack=self._has(_Flag.NEED_ACK), complete=complete, **common)
            case _Kind.GENERIC:
                return Generic(complete=complete, **common)
            case _Kind.UPDATE_RESP:
                return Update(**common)
            case _Kind.REFRESH_RESP:
                return Refresh(
                    complete=complete, clear_cache=self._has(_Flag.CLEAR_CACHE), solicited=False, **common
                )
        raise OMMException(f"a consumer cannot send a {_Kind.toString(self.kind)} in this way")

    def _has(self, flag: int) -> bool:
        return bool(self.flags & flag)

    def _array(self, name: str) -> Array:
        array = self.payload.get(name) if isinstance(self.payload, ElementList) else None
        if not isinstance(array, Array) or not array.items:
            raise OMMException(f"the request's payload must be an element list with an array named {name}")
        return array


def copy_of(msg: OMMMsg) -> OMMMsg:
    """Return a message that later changes to `msg` do not affect."""
    copy = OMMMsg()
    copy.value, copy.content = msg.value, attrs.evolve(msg.content, key=attrs.evolve(msg.content.key))
    return copy
