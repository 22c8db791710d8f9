"""Turns messages into JSON, with every number exact: in a form for people to read, and in one for the wire."""

import base64
import datetime
import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import cache
from ipaddress import IPv4Address
from typing import Self, cast

import attrs
import msgspec

from omm import model
from omm.codecs.json.headers import PLAIN_MEMBERS
from omm.codecs.json.primitives import JsonMisfit, by_display
from omm.dictionary import Dictionary, FieldDef
from omm.domains import UserType
from omm.errors import UsageError
from omm.model import FieldList, Message, Table, Value
from omm.primitives import (
    DataType,
    DateTime,
    EnumValue,
    Misfit,
    Named,
    PartialDate,
    Qos,
    Rmtes,
    State,
    Time,
    rmtes,
)

Json = bool | int | float | Decimal | str | Sequence["Json"] | Mapping[str, "Json"] | None
JsonObject = dict[str, Json]

_encoder = msgspec.json.Encoder(decimal_format="number")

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
    return _encoder.encode(value).decode()


def type_name(data_type: DataType) -> str:
    return _TYPE_NAMES.get(data_type) or str(data_type)


@cache
def _plain_members(message_class: type) -> list[tuple[str, str, object]]:
    """List the name, the label and the default of each plain member of a class."""
    labels = {member.name: member.label for member in PLAIN_MEMBERS}
    fields = attrs.fields(message_class)
    return [(each.name, labels[each.name], each.default) for each in fields if each.name in labels]


class Form:
    """Makes the form that people read, as the commands print it."""

    def message(self, message: Message) -> JsonObject:
        form: JsonObject = {"ID": message.stream_id, "Type": type(message).__name__}
        if message.domain != model.Domain.MARKET_PRICE:
            # The protocol has names only for the standard domains.
            has_name = isinstance(message.domain, model.Domain) and message.domain < 128
            form["Domain"] = str(message.domain) if has_name else int(message.domain)
        form |= self._present({"Key": self.key(message), "State": model.state_of(message)})
        if isinstance(message, model.Request):
            if message.view is not None:
                form["View"] = list(message.view)
            if message.priority is not None:
                form["Priority"] = {"Class": message.priority[0], "Count": message.priority[1]}
        if isinstance(message, model.Update):
            form["UpdateType"] = self.value(message.update_type)
            if message.conflation_count is not None:
                form["ConflationInfo"] = {"Count": message.conflation_count, "Time": message.conflation_time}
        if (user := getattr(message, "post_user", None)) is not None:
            form["PostUserInfo"] = {"Address": str(IPv4Address(user[0])), "UserID": user[1]}
        message_class: type = type(message)
        for name, label, default in _plain_members(message_class):
            if (value := getattr(message, name)) != default:
                form[label] = self.value(value)
        if isinstance(message, model.Ack):
            form["AckID"] = message.ack_id
        return form | self._payload(message.payload)

    def key(self, message: Message) -> JsonObject | None:
        return self._present({label: getattr(message, name) for name, label in _KEY_LABELS.items()}) or None

    def fields(self, fields: FieldList) -> JsonObject:
        return {str(name): self.value(each) for name, each in fields.items()}

    def element(self, value: object, data_type: DataType) -> Json:
        """Write an element. It states its type, unless it is the number or the text that a reader would assume."""
        is_assumed = data_type in (DataType.UINT, DataType.ASCII_STRING) and model.type_of(value) is data_type
        if is_assumed and value != "":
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
            case model.Container():
                return self._container(value)
            case Decimal() | float() if not math.isfinite(value):
                return "NaN" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
            case bytes():
                return base64.b64encode(value).decode()
            case datetime.date() | datetime.time() | PartialDate() | Time() | DateTime():
                return value.isoformat()
            case State(stream, data, code, text):
                reason = {"Code": code or None, "Text": text or None}
                return self._present({"Stream": stream, "Data": data, **reason})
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
        if isinstance(payload, model.Container):
            return {type_name(payload.data_type): self.value(payload)}
        model.check_payload(payload, "a payload")
        return self._present({"Opaque" if isinstance(payload, bytes) else "Xml": payload})

    def _container(self, value: model.Container) -> Json:
        if isinstance(value, FieldList):
            return self.fields(value)
        if isinstance(value, model.ElementList):
            return {name: self.element(each, value.type_of(name)) for name, each in value.items()}
        if isinstance(value, model.Array):
            head = self._present({"Type": value.item_type, "Length": value.item_length or None})
            return head | {"Data": [self.value(item) for item in value]}
        if isinstance(value, Message):
            return self.message(value)
        assert isinstance(value, Table)
        return self._table(value)

    def _table(self, table: Table) -> JsonObject:
        form = self._present({"CountHint": table.total_count_hint})
        if isinstance(table, model.Map):
            form |= self._present({"KeyType": table.key_type, "KeyFieldID": table.key_field_id})
        if isinstance(table, model.Vector) and table.sortable:
            form["SupportSorting"] = True
        if (summary := model.summary_of(table)) is not None:
            form["Summary"] = self._payload(summary)
        if isinstance(table, model.Series):
            return form | {"Entries": [self._payload(row) for row in table]}
        return form | {"Entries": [self._entry(entry) for entry in table]}

    def _entry(self, entry: model.Entry) -> JsonObject:
        name, place = model.place_of(entry)
        form: JsonObject = {"Action": str(entry.action), _PLACE_LABELS[name]: self.value(place)}
        return form | self._present({"PermData": entry.permission_data}) | self._payload(entry.value)


class Written(model.Series):
    """A series whose JSON is written once, to be sent again and again."""

    json: msgspec.Raw

    @classmethod
    def of(cls, series: model.Series) -> Self:
        written = cls((), series.summary)
        written.json = msgspec.Raw(_encoder.encode(_WireForm().value(series)))
        return written


class _WireForm(Form):
    """Changes the spellings that a reader could not turn back."""

    def message(self, message: Message) -> JsonObject:
        form = super().message(message)
        if isinstance(message, model.Request) and not message.key_in_updates:
            form["KeyInUpdates"] = False
        elif isinstance(message, model.Close) and message.stream_ids:
            form["ID"] = message.stream_ids
        elif isinstance(message, (model.Refresh, model.Status)) and message.group_id:
            form["GroupId"] = self.value(message.group_id)
        elif isinstance(message, model.Post):
            form.setdefault("PostUserInfo", {"Address": "0.0.0.0", "UserID": 0})
        return form

    def key(self, message: Message) -> JsonObject | None:
        key = super().key(message) or {}
        if message.service is None and message.service_id is not None:
            key["Service"] = message.service_id
        if message.filter is not None:
            key["Filter"] = int(message.filter)
        if message.name_type == 1:
            del key["NameType"]
        elif message.domain == model.Domain.LOGIN and message.name_type in tuple(UserType):
            key["NameType"] = str(UserType(message.name_type))
            if message.name_type in (UserType.COOKIE, UserType.AUTHN_TOKEN) and message.name in ("", "\0"):
                del key["Name"]
        if isinstance(message, model.Request) and message.batch:
            key["Name"] = message.batch
        return key if key or isinstance(message, model.Request) else None

    def fields(self, fields: FieldList) -> JsonObject:
        form: JsonObject = {}
        for key, value in fields.values_by_id.items():
            if (field := fields.dictionary.get(key)) is None:
                form[str(key)] = self._unknown_field(key, value)
            else:
                form[field.acronym] = self._field(value, field, fields.dictionary)
        return form

    def _field(self, value: Value, field: FieldDef, dictionary: Dictionary) -> Json:
        if type(value) is EnumValue:
            # A display that another value has too would be read as that value, so the number goes instead.
            table = dictionary.table(field.fid)
            is_unique = table is not None and value.display and by_display(table).get(value.display) == value
            return value.display if is_unique else int(value)
        if type(value) is str and field.type is DataType.RMTES_STRING:
            return rmtes.as_text(value)
        return _unread(value, field.type) if type(value) is bytes else self.value(value)

    def element(self, value: object, data_type: DataType) -> Json:
        return super().element(_unread(value, data_type) if type(value) is bytes else value, data_type)

    def _unknown_field(self, key: model.FieldKey, value: Value) -> Json:
        """Write a field that the dictionary lacks. It goes with its type, unless it came by name."""
        if isinstance(key, str) or value is None:
            return self.value(value)
        data_type = DataType.RMTES_STRING if isinstance(value, Rmtes) else model.type_of(value)
        return self.element(value, data_type)

    def value(self, value: object) -> Json:
        if type(value) is Written:
            return cast(Json, value.json)
        if type(value) is JsonMisfit:
            return cast(Json, msgspec.Raw(value))
        if type(value) is Misfit:
            return value.decode()
        if type(value) is Rmtes and value.partial:
            return value.raw.decode("latin-1")
        return super().value(value)


def _unread(data: bytes, data_type: DataType) -> str:
    """Spell the bytes of a value. Those that RWF could not read must not pass for a blank, nor for Base64."""
    if DataType.INT <= data_type <= DataType.ARRAY:
        return f"0x{data.hex()}"
    if data_type in (DataType.UTF8_STRING, DataType.XML):
        return data.decode(errors="replace")
    return base64.b64encode(data).decode()


to_json = Form().message
to_form = _WireForm().message


def to_bytes(form: Mapping[str, object]) -> bytes:
    try:
        return _encoder.encode(form)
    except (msgspec.EncodeError, TypeError, ValueError, OverflowError) as error:
        cause = "text has a lone surrogate" if isinstance(error, UnicodeError) else str(error)
        raise UsageError(f"the message cannot be written as JSON: {cause}") from None


def encode(message: Message) -> bytes:
    """Write a message, or raise `UsageError` if JSON cannot carry it."""
    return to_bytes(to_form(message))
