"""`OMMMsg` and its attribute info, and the way between them and omm's messages."""

import copy
from typing import Any

from omm.compat.rfa.constants import Constants, Flags, OMMTypes, RDMMsgTypes, RDMUser
from omm.compat.rfa.containers import wrap
from omm.compat.rfa.data import OMMData, OMMState
from omm.compat.rfa.errors import OMMException
from omm.model.containers import HIDDEN, Array, ElementList, type_of
from omm.model.messages import Ack, Generic, Message, Post, Refresh, Request, Status, Update
from omm.model.state import State, StreamState


class OMMAttribInfo:
    """A message's key. A member that is not set is None."""

    HAS_SERVICE_NAME = 1
    HAS_NAME = 2
    HAS_NAME_TYPE = 4
    HAS_FILTER = 8
    HAS_ID = 16
    HAS_ATTRIB = 32
    HAS_SERVICE_ID = 64

    def __init__(self) -> None:
        self._members: dict[str, Any] = {}  # by the names that omm's messages have for them

    def has(self, hint: int) -> bool:
        return self._members.get(_KEY.get(hint, "")) is not None

    def getServiceName(self) -> str | None:
        return self._members.get("service")

    def setServiceName(self, name: str | None) -> None:
        self._members["service"] = name or None

    def getServiceID(self) -> int | None:
        return self._members.get("service_id")

    def setServiceID(self, number: int) -> None:
        self._members["service_id"] = number

    def getName(self) -> str | None:
        return self._members.get("name")

    def setName(self, name: str | None) -> None:
        self._members["name"] = name

    def getNameType(self) -> int | None:
        return self._members.get("name_type")

    def setNameType(self, name_type: int | None) -> None:
        self._members["name_type"] = name_type or None

    def getFilter(self) -> int | None:
        return self._members.get("filter")

    def setFilter(self, bits: int) -> None:
        self._members["filter"] = bits

    def getId(self) -> int | None:
        return self._members.get("identifier")

    def setId(self, number: int) -> None:
        self._members["identifier"] = number

    def getAttribType(self) -> int:
        return int(type_of(self._members.get("attributes")))

    def getAttrib(self) -> Any:
        return wrap(self._members.get("attributes"))


_KEY = {
    1: "service",
    2: "name",
    4: "name_type",
    8: "filter",
    16: "identifier",
    32: "attributes",
    64: "service_id",
}


class OMMMsg(OMMData):
    """A message that came, with omm's own in `value`, or one that is being filled in to be sent."""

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

    def __init__(self) -> None:
        super().__init__(None, OMMTypes.MSG)
        self.clear()

    def clear(self) -> None:
        self.value = None
        self._kind = self._domain = self._flags = 0
        self._key = OMMAttribInfo()
        self._payload: Any = None
        self._state: State | None = None
        self._priority: tuple[int, int] | None = None
        self._id: int | None = None
        self._seq_num: int | None = None

    def isBlank(self) -> bool:
        return False

    def getMsgType(self) -> int:
        return self._kind

    def setMsgType(self, kind: int) -> None:
        self._kind = kind

    def getMsgModelType(self) -> int:
        return self._domain

    def setMsgModelType(self, domain: int) -> None:
        self._domain = domain

    def isSet(self, flags: int) -> bool:
        return bool(self._flags & flags)

    def setIndicationFlags(self, flags: int) -> None:
        self._flags = flags

    def getAttribInfo(self) -> OMMAttribInfo:
        return self._key

    def setAttribInfo(
        self, service: OMMAttribInfo | str | None, name: str | None = None, name_type: int | None = None
    ) -> None:
        """Takes an `OMMAttribInfo`, which is copied, or a service, a name and a name type."""
        self._key = OMMAttribInfo()
        if isinstance(service, OMMAttribInfo):
            self._key._members.update(service._members)
        else:
            self._key._members.update(service=service or None, name=name, name_type=name_type or None)

    def setPriority(self, priority_class: int, count: int = 1) -> None:
        self._priority = priority_class, count

    def setAssociatedMetaInfo(self, handle: object) -> None:
        """Does nothing: a message is encoded only when it is sent, for the connection that sends it."""

    def getId(self) -> int | None:
        return self._id

    def setId(self, number: int) -> None:
        self._id = number

    def getSeqNum(self) -> int | None:
        return self._seq_num

    def setSeqNum(self, number: int) -> None:
        self._seq_num = number

    def has(self, hint: int) -> bool:
        members = {
            self.HAS_ATTRIB_INFO: next(
                (each for each in self._key._members.values() if each is not None), None
            ),
            self.HAS_STATE: self._state,
            self.HAS_QOS: getattr(self.value, "qos", None),
            self.HAS_SEQ_NUM: self._seq_num,
            self.HAS_RESP_TYPE_NUM: self.value if isinstance(self.value, Refresh | Update) else None,
            self.HAS_CONFLATION_INFO: getattr(self.value, "conflation_count", None),
            self.HAS_PERMISSION_DATA: self.getPermissionData(),
            self.HAS_ID: self._id,
        }
        return members.get(hint) is not None

    def getState(self) -> OMMState:
        if self._state is None:
            raise OMMException("the message has no state: ask has(OMMMsg.HAS_STATE) first")
        return OMMState(self._state, OMMTypes.STATE)

    def isFinal(self) -> bool:
        """Whether it ends its stream: a closed state, or the last part of a snapshot."""
        if self._state is None or isinstance(self.value, Ack):
            return False
        whole = isinstance(self.value, Refresh) and self.value.complete
        return self._state.closed or (whole and self._state.stream is StreamState.NON_STREAMING)

    def getRespTypeNum(self) -> int:
        """A refresh's `RespType`, or an update's `RDMInstrument.Update`."""
        if isinstance(self.value, Refresh):
            return self.RespType.SOLICITED if self.value.solicited else self.RespType.UNSOLICITED
        return int(getattr(self.value, "update_type", 0))

    def getQos(self) -> Any:
        return wrap(getattr(self.value, "qos", None), OMMTypes.QOS)

    def getConflationCount(self) -> int:
        return getattr(self.value, "conflation_count", None) or 0

    def getPermissionData(self) -> bytes | None:
        return getattr(self.value, "permission_data", None)

    def getDataType(self) -> int:
        return int(type_of(self._payload))

    def getPayload(self) -> Any:
        return wrap(self._payload)

    def toString(self) -> str:
        """One line. It never has a login's name, which can be a token."""
        name = HIDDEN if self._domain == RDMMsgTypes.LOGIN and self._key.getName() else self._key.getName()
        parts = (
            self.MsgType.toString(self._kind),
            RDMMsgTypes.toString(self._domain),
            self._key.getServiceName(),
        )
        return " ".join(str(part) for part in (*parts, name, self._state and self.getState()) if part)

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


def received(message: Message) -> OMMMsg:
    msg = OMMMsg()
    msg.value, msg._domain, msg._payload = message, int(message.domain), message.payload
    msg._kind = next((kind for cls, kind in _KINDS if isinstance(message, cls)), _Kind.REQUEST)
    msg._flags = sum(flag for name, flag in _FLAGS.items() if getattr(message, name, False))
    msg._flags |= _COMPLETE.get(msg._kind, 0) if getattr(message, "complete", False) else 0
    msg._key._members = {name: getattr(message, name) for name in _KEY.values()}
    msg._state, msg._seq_num = getattr(message, "state", None), getattr(message, "seq_num", None)
    if isinstance(message, Ack):
        msg._id = message.ack_id
        if message.nak_code:
            msg._state = State(StreamState.UNSPECIFIED, "Suspect", text=f"{message.nak_code}: {message.text}")
    return msg


def copied(msg: OMMMsg) -> OMMMsg:
    twin = copy.copy(msg)
    twin.setAttribInfo(msg._key)
    return twin


def to_request(msg: OMMMsg | None) -> tuple[Request, list[str] | None]:
    """The request, and the names if it is a batch."""
    if not isinstance(msg, OMMMsg):
        raise OMMException("the interest specification has no message: call setMsg")
    if msg._kind not in (_Kind.REQUEST, _Kind.STREAMING_REQ, _Kind.NONSTREAMING_REQ) or not msg._domain:
        raise OMMException("a request needs setMsgType(OMMMsg.MsgType.REQUEST) and setMsgModelType")
    payload = msg._payload
    view = _listed(payload, RDMUser.View.ViewData) if msg.isSet(_Flag.VIEW) and payload is not None else None
    names = _listed(payload, RDMUser.Request.ItemList) if msg.isSet(_Flag.BATCH_REQ) else None
    if view is not None or names is not None:
        own = RDMUser.View.ViewType, RDMUser.View.ViewData, RDMUser.Request.ItemList
        payload = ElementList({name: each for name, each in payload.items() if name not in own}) or None
    request = Request(
        domain=msg._domain,
        streaming=not (msg._kind == _Kind.NONSTREAMING_REQ or msg.isSet(_Flag.NONSTREAMING)),
        refresh=msg._kind != _Kind.REQUEST or msg.isSet(_Flag.REFRESH),
        pause=msg.isSet(_Flag.PAUSE_REQ),
        private=msg.isSet(_Flag.PRIVATE_STREAM),
        keep_view=msg.isSet(_Flag.VIEW) and view is None,
        view=view,
        priority=msg._priority,
        payload=payload,
        **msg._key._members,
    )
    return request, names


def _listed(payload: object, name: str) -> list[Any]:
    array = payload.get(name) if isinstance(payload, ElementList) else None
    if not isinstance(array, Array) or not array.items:
        raise OMMException(f"the request's payload must be an element list with an array named {name}")
    return list(array)


def to_message(msg: OMMMsg) -> Message:
    """A post, a generic message, or the refresh or update that a post carries."""
    common = {"domain": msg._domain or RDMMsgTypes.MARKET_PRICE, "payload": msg._payload, **msg._key._members}
    common["seq_num"] = msg._seq_num
    complete = msg.isSet(_COMPLETE.get(msg._kind, 0))
    if msg._kind == _Kind.POST:
        return Post(post_id=msg._id, ack=msg.isSet(_Flag.NEED_ACK), complete=complete, **common)
    if msg._kind == _Kind.GENERIC:
        return Generic(complete=complete, **common)
    if msg._kind == _Kind.UPDATE_RESP:
        return Update(**common)
    if msg._kind == _Kind.REFRESH_RESP:
        return Refresh(complete=complete, clear_cache=msg.isSet(_Flag.CLEAR_CACHE), solicited=False, **common)
    raise OMMException(f"a consumer cannot send a {_Kind.toString(msg._kind)} in this way")
