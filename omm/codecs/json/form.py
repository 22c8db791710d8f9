"""Messages in the JSON form of the WebSocket API (`tr_json2`), with numbers written exactly."""

import base64
import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import cache
from ipaddress import IPv4Address
from typing import Any, cast

import attrs
import msgspec

from omm.model.containers import (
    Array,
    Container,
    ElementList,
    FilterList,
    Map,
    Series,
    Vector,
    place_of,
    type_of,
)
from omm.model.fields import FieldList
from omm.model.messages import Ack, Domain, Message, Request, Update
from omm.model.names import Named
from omm.model.primitives import DataType, EnumValue, Qos
from omm.model.state import State
from omm.model.values import check_payload

Json = bool | int | float | Decimal | str | Sequence["Json"] | Mapping[str, "Json"] | None
JsonObject = dict[str, Json]

encoder = msgspec.json.Encoder(decimal_format="number")

_KEY = {"service": "Service", "name": "Name", "name_type": "NameType", "filter": "Filter"}
_KEY |= {"identifier": "Identifier", "attributes": "Elements"}
# A member is left out at its default, which is the same in the model and in the protocol.
MEMBERS = {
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
    return encoder.encode(value).decode()


def type_name(data_type: DataType) -> str:
    return _CONTAINERS.get(data_type) or str(data_type)


@cache
def _defaults(kind: Any) -> list[tuple[str, Any]]:
    return [(field.name, field.default) for field in attrs.fields(kind) if field.name in MEMBERS]


class Form:
    """Turns a message into plain values."""

    def message(self, message: Message) -> dict[str, Any]:
        form: dict[str, Any] = {"ID": message.stream_id, "Type": type(message).__name__}
        if message.domain != Domain.MARKET_PRICE:
            # The protocol names no others.
            named = isinstance(message.domain, Domain) and message.domain < 128
            form["Domain"] = str(message.domain) if named else int(message.domain)
        if key := {
            label: self.value(part)
            for name, label in _KEY.items()
            if (part := getattr(message, name)) is not None
        }:
            form["Key"] = key
        if (state := getattr(message, "state", None)) is not None:
            form["State"] = self.value(state)
        if isinstance(message, Request):
            if message.view is not None:
                form["View"] = list(message.view)
            if message.priority is not None:
                form["Priority"] = dict(zip(("Class", "Count"), message.priority, strict=True))
        if isinstance(message, Update):
            form["UpdateType"] = self.value(message.update_type)
            if message.conflation_count is not None:
                form["ConflationInfo"] = {"Count": message.conflation_count, "Time": message.conflation_time}
        if (user := getattr(message, "post_user", None)) is not None:
            form["PostUserInfo"] = {"Address": str(IPv4Address(user[0])), "UserID": user[1]}
        for name, default in _defaults(cast(Any, type(message))):
            if (value := getattr(message, name)) != default:
                form[MEMBERS[name]] = self.value(value)
        if isinstance(message, Ack):
            form["AckID"] = message.ack_id
        return form | self._payload(message.payload)

    def _payload(self, payload: Any) -> dict[str, Any]:
        if payload is None:
            return {}
        if not isinstance(payload, Container):
            check_payload(payload, "a payload")
            return {"Opaque" if isinstance(payload, bytes) else "Xml": self.value(payload)}
        return {type_name(payload.data_type): self.value(payload)}

    def value(self, value: Any) -> Any:
        if value is None or type(value) is int or (type(value) is Decimal and value.is_finite()):
            return value
        if isinstance(value, Container):
            return self._container(value)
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
            return self._present(form)
        if isinstance(value, Qos):
            rare = {"Dynamic": value.dynamic, "TimeInfo": value.time_info, "RateInfo": value.rate_info}
            form = {"Timeliness": value.timeliness, "Rate": value.rate}
            return self._present(form | {name: each or None for name, each in rare.items()})
        return value.isoformat() if hasattr(value, "isoformat") else value

    def _present(self, members: dict[str, Any]) -> dict[str, Any]:
        return {name: self.value(value) for name, value in members.items() if value is not None}

    def fields(self, fields: FieldList) -> dict[str, Any]:
        return {str(name): self.value(each) for name, each in fields.items()}

    def _container(self, value: Container) -> Any:
        if isinstance(value, FieldList):
            return self.fields(value)
        if isinstance(value, ElementList):
            return {name: self._element(each, value.type_of(name)) for name, each in value.items()}
        if isinstance(value, Array):
            head = self._present({"Type": value.item_type, "Length": value.item_length or None})
            return head | {"Data": [self.value(item) for item in value]}
        if isinstance(value, Message):
            return self.message(value)
        assert isinstance(value, Map | Series | Vector | FilterList)
        form = self._present({"CountHint": value.total_count_hint})
        if isinstance(value, Map):
            form |= self._present({"KeyType": value.key_type, "KeyFieldID": value.key_field_id})
        if isinstance(value, Vector) and value.sortable:
            form["SupportSorting"] = True
        if not isinstance(value, FilterList) and value.summary is not None:
            form["Summary"] = self._payload(value.summary)
        return form | {
            "Entries": [
                self._payload(entry) if isinstance(value, Series) else self._entry(entry) for entry in value
            ]
        }

    def _entry(self, entry: Any) -> dict[str, Any]:
        place = {"key": "Key", "index": "Index", "id": "ID"}[place_of(entry)[0]]
        form = {"Action": str(entry.action), place: self.value(place_of(entry)[1])}
        return form | self._present({"PermData": entry.permission_data}) | self._payload(entry.value)

    def _element(self, value: Any, data_type: DataType) -> Any:
        if (
            data_type in (DataType.UINT, DataType.ASCII_STRING)
            and type_of(value) is data_type
            and value != ""
        ):
            return self.value(value)
        return {"Type": type_name(data_type), "Data": self.value(value)}


to_json = Form().message
