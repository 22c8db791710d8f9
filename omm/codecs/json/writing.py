"""Writes messages for the wire. That is their JSON form, but in spellings that a reader can turn back."""

from collections.abc import Mapping
from typing import Self, cast

import msgspec

from omm.codecs.json.form import Form, Json, JsonObject, encoder
from omm.codecs.json.primitives import by_display
from omm.dictionary import Dictionary, FieldDef
from omm.domains import UserType
from omm.errors import UsageError
from omm.model import (
    Close,
    DataType,
    Domain,
    EnumValue,
    FieldKey,
    FieldList,
    Message,
    Misfit,
    Post,
    Refresh,
    Request,
    Rmtes,
    Series,
    Status,
    Value,
    rmtes,
    type_of,
)

_NAMELESS_LOGINS = UserType.COOKIE, UserType.AUTHN_TOKEN


class Written(Series):
    """A series whose JSON is written once, to be sent again and again."""

    json: msgspec.Raw

    @classmethod
    def of(cls, series: Series) -> Self:
        written = cls((), series.summary)
        written.json = msgspec.Raw(encoder.encode(_WireForm().value(series)))
        return written


class _WireForm(Form):
    def message(self, message: Message) -> JsonObject:
        form = super().message(message)
        if isinstance(message, Request) and not message.key_in_updates:
            form["KeyInUpdates"] = False
        elif isinstance(message, Close) and message.stream_ids:
            form["ID"] = message.stream_ids
        elif isinstance(message, Refresh | Status) and message.group_id:
            form["GroupId"] = self.value(message.group_id)
        elif isinstance(message, Post):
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
        elif message.domain == Domain.LOGIN and message.name_type in tuple(UserType):
            key["NameType"] = str(UserType(message.name_type))
            if message.name_type in _NAMELESS_LOGINS and message.name in ("", "\0"):
                del key["Name"]
        if isinstance(message, Request) and message.batch:
            key["Name"] = message.batch
        return key if key or isinstance(message, Request) else None

    def fields(self, fields: FieldList) -> JsonObject:
        dictionary, form = fields.dictionary, JsonObject()
        for key, value in fields.values_by_id.items():
            if (field := dictionary.get(key)) is None:
                form[str(key)] = self._unknown_field(key, value)
            else:
                form[field.acronym] = self._field(value, field, dictionary)
        return form

    def _field(self, value: Value, field: FieldDef, dictionary: Dictionary) -> Json:
        if type(value) is EnumValue:
            # A display that another value has too would be read as that value, so the number goes instead.
            table = dictionary.table(field.fid)
            is_unique = table is not None and value.display and by_display(table).get(value.display) == value
            return value.display if is_unique else int(value)
        if type(value) is str and field.type is DataType.RMTES_STRING:
            return rmtes.as_text(value)
        # RWF keeps the bytes that do not fit their type. They must not pass for a blank, nor for a value in Base64.
        if type(value) is bytes and field.type <= DataType.ARRAY and field.type is not DataType.UNKNOWN:
            return f"0x{value.hex()}"
        if type(value) is bytes and field.type is DataType.UTF8_STRING:
            return value.decode(errors="replace")
        return self.value(value)

    def _unknown_field(self, key: FieldKey, value: Value) -> Json:
        """Write a field that the dictionary lacks. It goes with its type, unless it came by name."""
        if isinstance(key, str) or value is None:
            return self.value(value)
        return self.element(value, DataType.RMTES_STRING if isinstance(value, Rmtes) else type_of(value))

    def value(self, value: object) -> Json:
        if type(value) is Written:
            return cast(Json, value.json)
        if type(value) is Misfit:
            return value.decode()
        if type(value) is Rmtes and value.partial:
            return value.raw.decode("latin-1")
        return super().value(value)


to_form = _WireForm().message


def to_bytes(form: Mapping[str, object]) -> bytes:
    try:
        return encoder.encode(form)
    except (msgspec.EncodeError, TypeError, ValueError, OverflowError) as error:
        cause = "text has a lone surrogate" if isinstance(error, UnicodeError) else str(error)
        raise UsageError(f"the message cannot be written as JSON: {cause}") from None


def encode(message: Message) -> bytes:
    """Write a message, or raise `UsageError` if JSON cannot carry it."""
    return to_bytes(to_form(message))
