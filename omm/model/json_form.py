"""Messages in the JSON form of the WebSocket API (`tr_json2`), with numbers written exactly."""

import base64
import math
from decimal import Decimal
from ipaddress import IPv4Address
from typing import Any

import attrs
import msgspec

from omm.model.containers import Array, Container, ElementList, FilterList, Map, Series, Vector, type_of
from omm.model.fields import FieldList
from omm.model.messages import Domain, Message, Request, Update
from omm.model.names import Named
from omm.model.primitives import DataType, EnumValue, Qos
from omm.model.state import State

_encoder = msgspec.json.Encoder(decimal_format="number")

_KEY = {"service": "Service", "name": "Name", "name_type": "NameType", "filter": "Filter"}
_KEY |= {"identifier": "Identifier", "attributes": "Elements"}
# A member is left out at its default, which is the same in the model and in the protocol.
_MEMBERS = {
    "streaming": "Streaming",
    "pause": "Pause",
    "refresh": "Refresh",
    "qos": "Qos",
    "worst_qos": "WorstQos",
    "private": "Private",
    "solicited": "Solicited",
    "complete": "Complete",
    "clear_cache": "ClearCache",
    "do_not_cache": "DoNotCache",
    "do_not_conflate": "DoNotConflate",
    "do_not_ripple": "DoNotRipple",
    "part_number": "PartNumber",
    "seq_num": "SeqNumber",
    "secondary_seq_num": "SecSeqNumber",
    "post_id": "PostID",
    "ack": "Ack",
    "ack_id": "AckID",
    "nak_code": "NakCode",
    "text": "Text",
    "qualified": "Qualified",
    "discardable": "Discardable",
    "permission_data": "PermData",
    "extended_header": "ExtHdr",
    "post_user_rights": "PostUserRights",
    "conflation_in_updates": "ConfInfoInUpdates",
}
_CONTAINERS = {DataType.FIELD_LIST: "Fields", DataType.ELEMENT_LIST: "Elements", DataType.MSG: "Message"}


def dumps(value: Any) -> str:
    """One line of JSON from plain values, with each `Decimal` as a number."""
    return _encoder.encode(value).decode()


def to_json(message: Message) -> dict[str, Any]:
    form: dict[str, Any] = {"ID": message.stream_id, "Type": type(message).__name__}
    if message.domain != Domain.MARKET_PRICE:
        named = isinstance(message.domain, Domain) and message.domain < 128  # The protocol names no others.
        form["Domain"] = str(message.domain) if named else int(message.domain)
    if key := {
        label: _value(part) for name, label in _KEY.items() if (part := getattr(message, name)) is not None
    }:
        form["Key"] = key
    if (state := getattr(message, "state", None)) is not None:
        form["State"] = _value(state)
    if isinstance(message, Request):
        if message.view is not None:
            form["View"] = list(message.view)
        if message.priority is not None:
            form["Priority"] = dict(zip(("Class", "Count"), message.priority, strict=True))
    if isinstance(message, Update):
        form["UpdateType"] = _value(message.update_type)
        if message.conflation_count is not None:
            form["ConflationInfo"] = {"Count": message.conflation_count, "Time": message.conflation_time}
    if (user := getattr(message, "post_user", None)) is not None:
        form["PostUserInfo"] = {"Address": str(IPv4Address(user[0])), "UserID": user[1]}
    for field in attrs.fields(type(message)):
        if field.name in _MEMBERS and (value := getattr(message, field.name)) != field.default:
            form[_MEMBERS[field.name]] = _value(value)
    return form | _payload(message.payload)


def _payload(payload: Any) -> dict[str, Any]:
    if payload is None:
        return {}
    if not isinstance(payload, Container):
        return {"Opaque" if isinstance(payload, bytes) else "Xml": _value(payload)}
    return {_type_name(payload.data_type): _value(payload)}


def _type_name(data_type: DataType) -> str:
    return _CONTAINERS.get(data_type) or str(data_type)


def _value(value: Any) -> Any:
    if isinstance(value, Container):
        return _container(value)
    if isinstance(value, EnumValue):
        return int(value) if value.display is None else value.display
    if isinstance(value, Named | str):
        return str(value)
    if isinstance(value, Decimal | float) and not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, State):
        form = {
            "Stream": value.stream,
            "Data": value.data,
            "Code": value.code or None,
            "Text": value.text or None,
        }
        return _present(form)
    if isinstance(value, Qos):
        rare = {"Dynamic": value.dynamic, "TimeInfo": value.time_info, "RateInfo": value.rate_info}
        form = {"Timeliness": value.timeliness, "Rate": value.rate}
        return _present(form | {name: each or None for name, each in rare.items()})
    return value.isoformat() if hasattr(value, "isoformat") else value


def _present(members: dict[str, Any]) -> dict[str, Any]:
    return {name: _value(value) for name, value in members.items() if value is not None}


def _container(value: Container) -> Any:
    if isinstance(value, FieldList):
        return {str(name): _value(each) for name, each in value.items()}
    if isinstance(value, ElementList):
        return {name: _element(each, value.type_of(name)) for name, each in value.items()}
    if isinstance(value, Array):
        head = _present({"Type": value.item_type, "Length": value.item_length or None})
        return head | {"Data": [_value(item) for item in value]}
    if isinstance(value, Message):
        return to_json(value)
    assert isinstance(value, Map | Series | Vector | FilterList)
    form = _present({"CountHint": value.total_count_hint})
    if isinstance(value, Map):
        form |= _present({"KeyType": value.key_type, "KeyFieldID": value.key_field_id})
    if isinstance(value, Vector) and value.sortable:
        form["SupportSorting"] = True
    if not isinstance(value, FilterList) and value.summary is not None:
        form["Summary"] = _payload(value.summary)
    return form | {
        "Entries": [_payload(entry) if isinstance(value, Series) else _entry(entry) for entry in value]
    }


def _entry(entry: Any) -> dict[str, Any]:
    place = {"key": "Key", "index": "Index", "id": "ID"}[entry.place]
    form = {"Action": str(entry.action), place: _value(getattr(entry, entry.place))}
    return form | _present({"PermData": entry.permission_data}) | _payload(entry.value)


def _element(value: Any, data_type: DataType) -> Any:
    if data_type in (DataType.UINT, DataType.ASCII_STRING) and type_of(value) is data_type and value != "":
        return _value(value)
    return {"Type": _type_name(data_type), "Data": _value(value)}
