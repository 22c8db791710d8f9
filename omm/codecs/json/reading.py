"""From JSON to messages (sections 20 to 29). A missing member has its default, and a strange one is ignored."""

from collections.abc import Callable
from decimal import Decimal
from ipaddress import IPv4Address
from typing import Any

import attrs
import msgspec

from omm.codecs.errors import WireError
from omm.codecs.json import values
from omm.codecs.json.containers import ContainerReader, Form, take
from omm.codecs.json.form import MEMBERS
from omm.codecs.json.values import buffer, flag, int32, members, text, uint8, uint15, uint16, uint32
from omm.domains.login import UserType
from omm.model.messages import (
    Ack,
    Close,
    Domain,
    Generic,
    Message,
    NakCode,
    Post,
    Refresh,
    Request,
    Status,
    Update,
    UpdateType,
)

_CLASSES: dict[str | int, type[Message]] = {
    key: kind
    for number, kind in enumerate((Request, Refresh, Status, Update, Close, Ack, Generic, Post), 1)
    for key in (number, kind.__name__)
}
_DOMAINS: dict[str, int] = {str(each): each for each in Domain}
_NAME_TYPES: dict[str, int] = {str(each): int(each) for each in UserType}
_NAME_TYPES |= {"Unspecified": 0, "Ric": 1, "Contributor": 2}
_parse = msgspec.json.Decoder(float_hook=Decimal).decode
_domain_number = values.whole(1, 255)


def _one_of(known: dict[Any, Any], what: str, number: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def read(value: Any) -> Any:
        try:
            return known[value] if type(value) is str else number(value)
        except KeyError:
            raise ValueError(what) from None

    return read


_class = _one_of(_CLASSES, "a class of message", lambda value: _CLASSES[uint8(value)])
_domain = _one_of(_DOMAINS, "a domain", _domain_number)
_name_type = _one_of(_NAME_TYPES, "a type of name", uint8)


def _post_user(value: Any) -> tuple[int, int]:
    """An address that is not IPv4's, such as a host's name, reads as 0."""
    address = members(value).get("Address")
    try:
        number = int(IPv4Address(address if type(address) in (str, int) else 0))
    except ValueError:
        number = 0
    return number, take(value, "UserID", uint32, 0)


def _view(value: Any) -> tuple[int | str, ...] | None:
    return tuple(each if type(each) is str else values.int16(each) for each in values.items(value)) or None


# Each member that is not a flag.
_READERS: dict[str, Callable[[Any], Any]] = {
    "qos": values.qos,
    "worst_qos": values.qos,
    "state": values.state,
    "part_number": uint15,
    "text": text,
    "nak_code": values.named_or_numbered(NakCode, NakCode.DENIED_BY_SRC),
    "update_type": values.named_or_numbered(UpdateType, UpdateType.UNSPECIFIED),
    "post_user": _post_user,
    "post_user_rights": uint15,
    "view": _view,
    "priority": lambda value: (take(members(value), "Class", uint8), take(value, "Count", uint16)),
}
_READERS |= dict.fromkeys(("seq_num", "secondary_seq_num", "post_id", "ack_id"), uint32)
_READERS |= dict.fromkeys(("permission_data", "extended_header", "group_id"), buffer)
_LABELS = MEMBERS | {
    "state": "State",
    "update_type": "UpdateType",
    "post_user": "PostUserInfo",
    "view": "View",
}
_LABELS |= {"priority": "Priority", "key_in_updates": "KeyInUpdates", "group_id": "GroupId"}
# For each class, the attribute and the reader of each member.
_PLANS = {
    kind: {
        label: (name, _READERS.get(name, flag))
        for name, label in _LABELS.items()
        if name in attrs.fields_dict(kind)
    }
    for kind in _CLASSES.values()
}
_PLANS[Refresh]["QOS"] = _PLANS[Refresh]["Qos"]  # as the examples of section 3 spell it


def parse(data: bytes) -> Form:
    try:
        form = _parse(data)
    except (msgspec.DecodeError, ArithmeticError, ValueError) as error:
        raise WireError(
            str(error) if isinstance(error, msgspec.DecodeError) else "a number is too large"
        ) from None
    except RecursionError:
        raise WireError("JSON is nested too deep") from None
    if type(form) is not dict:
        raise WireError("a message must be a JSON object")
    return form


def stream_id_of(form: Form) -> int | None:
    found = form.get("ID")
    return found if type(found) is int and -(2**31) <= found < 2**31 else None


class Reader(ContainerReader):
    """Raises `WireError`, which names the member at fault."""

    def message(self, form: Form, depth: int = 1) -> Message:
        kind = take(form, "Type", _class, Request)
        plan, given = _PLANS[kind], self._key_of(take(form, "Key", members, {}), kind, depth)
        given["domain"] = take(form, "Domain", _domain, Domain.MARKET_PRICE)
        if kind is Request:
            given["key_in_updates"] = True
        if kind is Request and given["domain"] == Domain.LOGIN:  # as RWF spells it out
            given["name_type"] = given.get("name_type") or UserType.NAME
            given["name"] = given.get("name") or ("\0" if given["name_type"] >= UserType.COOKIE else None)
        for label, value in form.items():
            if label in plan and value is not None:
                name, read = plan[label]
                given[name] = take(form, label, read)
        if type(form.get("ID")) is list and kind in (Request, Close) and form["ID"]:
            given["stream_ids"] = take(form, "ID", lambda each: tuple(map(int32, each)))
            given["stream_id"] = given["stream_ids"][0]
        else:
            given["stream_id"] = take(form, "ID", int32, ... if depth == 1 else 0)
        if kind is Update and (merged := take(form, "ConflationInfo", members, None)) is not None:
            given["conflation_count"] = take(merged, "Count", uint15, 0)
            given["conflation_time"] = take(merged, "Time", uint16, 0)
        if given.get("nak_code") == NakCode.NONE:
            del given["nak_code"]
        message: Message = kind(payload=self.payload(form, depth + 1), **given)
        return message

    def _key_of(self, key: Form, kind: type[Message], depth: int) -> dict[str, Any]:
        given: dict[str, Any] = {}
        if not key:
            return given
        if kind is Request and type(key.get("Name")) is list:
            given["batch"] = take(key, "Name", lambda each: tuple(map(text, each)))
        else:
            given["name"] = take(key, "Name", text, None)
        if type(key.get("Service")) is str:
            given["service"] = key["Service"]
        else:
            given["service_id"] = take(key, "Service", uint16, None)
        given["name_type"] = take(key, "NameType", _name_type, None)
        given["filter"] = take(key, "Filter", uint32, None)
        given["identifier"] = take(key, "Identifier", int32, None)
        given["attributes"] = self.payload(key, depth + 1)
        return given
