"""Turns a message into the plain values of its JSON form, with every number exact."""

import base64
import datetime
import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import cache
from ipaddress import IPv4Address
from typing import cast

import attrs
import msgspec

from omm.codecs.json.headers import PLAIN_MEMBERS
from omm.model import (
    Ack,
    Array,
    Container,
    DataType,
    DateTime,
    Domain,
    ElementList,
    Entry,
    EnumValue,
    FieldList,
    Map,
    Message,
    Named,
    PartialDate,
    Qos,
    Request,
    Series,
    State,
    Table,
    Time,
    Update,
    Vector,
    check_payload,
    place_of,
    state_of,
    summary_of,
    type_of,
)

Json = bool | int | float | Decimal | str | Sequence["Json"] | Mapping[str, "Json"] | None
JsonObject = dict[str, Json]

encoder = msgspec.json.Encoder(decimal_format="number")

_KEY_LABELS = {
    "service": "Service",
    "name": "Name",
    "name_type": "NameType",
    "filter": "Filter",
    "identifier": "Identifier",
    "attributes": "Elements",
}
_PLACE_LABELS = {"key": "Key", "index": "Index", "id": "ID"}
_TYPE_NAMES = {DataType.FIELD_LIST: "Fields", DataType.ELEMENT_LIST: "Elements", DataType.MSG: "Message"}


def dumps(value: object) -> str:
    """Write plain values as one line of JSON, with each `Decimal` as a number."""
    return encoder.encode(value).decode()


def type_name(data_type: DataType) -> str:
    return _TYPE_NAMES.get(data_type) or str(data_type)


@cache
def _plain_members(message_class: type) -> list[tuple[str, str, object]]:
    """List the name, the label and the default of each plain member of a class."""
    labels = {member.name: member.label for member in PLAIN_MEMBERS}
    return [
        (each.name, labels[each.name], each.default)
        for each in attrs.fields(message_class)
        if each.name in labels
    ]


class Form:
    """Makes the form that people read, as the commands print it. `writing.py` adapts it for the wire."""

    def message(self, message: Message) -> JsonObject:
        form: JsonObject = {"ID": message.stream_id, "Type": type(message).__name__}
        if message.domain != Domain.MARKET_PRICE:
            # The protocol has names only for the standard domains.
            has_name = isinstance(message.domain, Domain) and message.domain < 128
            form["Domain"] = str(message.domain) if has_name else int(message.domain)
        form |= self._present({"Key": self.key(message), "State": state_of(message)})
        if isinstance(message, Request):
            if message.view is not None:
                form["View"] = list(message.view)
            if message.priority is not None:
                form["Priority"] = {"Class": message.priority[0], "Count": message.priority[1]}
        if isinstance(message, Update):
            form["UpdateType"] = self.value(message.update_type)
            if message.conflation_count is not None:
                form["ConflationInfo"] = {"Count": message.conflation_count, "Time": message.conflation_time}
        if (user := getattr(message, "post_user", None)) is not None:
            form["PostUserInfo"] = {"Address": str(IPv4Address(user[0])), "UserID": user[1]}
        message_class: type = type(message)
        for name, label, default in _plain_members(message_class):
            if (value := getattr(message, name)) != default:
                form[label] = self.value(value)
        if isinstance(message, Ack):
            form["AckID"] = message.ack_id
        return form | self._payload(message.payload)

    def key(self, message: Message) -> JsonObject | None:
        return self._present({label: getattr(message, name) for name, label in _KEY_LABELS.items()}) or None

    def fields(self, fields: FieldList) -> JsonObject:
        return {str(name): self.value(each) for name, each in fields.items()}

    def element(self, value: object, data_type: DataType) -> Json:
        """Write an element. It states its type, unless it is the number or the text that a reader would assume."""
        if (
            data_type in (DataType.UINT, DataType.ASCII_STRING)
            and type_of(value) is data_type
            and value != ""
        ):
            return self.value(value)
        return {"Type": type_name(data_type), "Data": self.value(value)}

    def value(self, value: object) -> Json:
        if value is None or type(value) is int or (type(value) is Decimal and value.is_finite()):
            return value
        match value:
            case EnumValue():
                return int(value) if value.display is None else value.display
            case str() | Named():
                return str(value)
            case Container():
                return self._container(value)
            case Decimal() | float() if not math.isfinite(value):
                return "NaN" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
            case bytes():
                return base64.b64encode(value).decode()
            case datetime.date() | datetime.time() | PartialDate() | Time() | DateTime():
                return value.isoformat()
            case State(stream, data, code, text):
                return self._present(
                    {"Stream": stream, "Data": data, "Code": code or None, "Text": text or None}
                )
            case Qos(timeliness, rate, dynamic, time_info, rate_info):
                rare = {
                    "Dynamic": dynamic or None,
                    "TimeInfo": time_info or None,
                    "RateInfo": rate_info or None,
                }
                return self._present({"Timeliness": timeliness, "Rate": rate, **rare})
        # What is left is JSON already, or else the JSON encoder refuses it.
        return cast(Json, value)

    def _present(self, members: Mapping[str, object]) -> JsonObject:
        return {label: self.value(value) for label, value in members.items() if value is not None}

    def _payload(self, payload: object) -> JsonObject:
        if isinstance(payload, Container):
            return {type_name(payload.data_type): self.value(payload)}
        check_payload(payload, "a payload")
        return self._present({"Opaque" if isinstance(payload, bytes) else "Xml": payload})

    def _container(self, value: Container) -> Json:
        if isinstance(value, FieldList):
            return self.fields(value)
        if isinstance(value, ElementList):
            return {name: self.element(each, value.type_of(name)) for name, each in value.items()}
        if isinstance(value, Array):
            items = [self.value(item) for item in value]
            return self._present(
                {"Type": value.item_type, "Length": value.item_length or None, "Data": items}
            )
        if isinstance(value, Message):
            return self.message(value)
        assert isinstance(value, Table)
        return self._table(value)

    def _table(self, table: Table) -> JsonObject:
        form = self._present({"CountHint": table.total_count_hint})
        if isinstance(table, Map):
            form |= self._present({"KeyType": table.key_type, "KeyFieldID": table.key_field_id})
        if isinstance(table, Vector) and table.sortable:
            form["SupportSorting"] = True
        if (summary := summary_of(table)) is not None:
            form["Summary"] = self._payload(summary)
        if isinstance(table, Series):
            return form | {"Entries": [self._payload(row) for row in table]}
        return form | {"Entries": [self._entry(entry) for entry in table]}

    def _entry(self, entry: Entry) -> JsonObject:
        name, place = place_of(entry)
        form: JsonObject = {"Action": str(entry.action), _PLACE_LABELS[name]: self.value(place)}
        return form | self._present({"PermData": entry.permission_data}) | self._payload(entry.value)


to_json = Form().message
