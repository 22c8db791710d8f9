"""Messages as they go on the wire: their JSON form, less what a reader could not turn back."""

from typing import Any

import msgspec

from omm.codecs.json.displays import by_display
from omm.codecs.json.form import Form, encoder
from omm.domains.login import UserType
from omm.errors import UsageError
from omm.model.containers import Series, type_of
from omm.model.fields import FieldList
from omm.model.messages import Close, Domain, Message, Post, Refresh, Request, Status
from omm.model.primitives import DataType, EnumValue, Misfit
from omm.model.rmtes import Rmtes, as_text

_NEVER_BYTES = frozenset(each for each in DataType if DataType.INT <= each <= DataType.ARRAY)
_MOMENTS = DataType.DATE, DataType.TIME, DataType.DATE_TIME
_NAMELESS = UserType.COOKIE, UserType.AUTHN_TOKEN


class Written(Series):
    """A series that keeps its JSON, to be sent again and again."""

    json: msgspec.Raw

    @classmethod
    def of(cls, series: Series) -> "Written":
        made = cls((), series.summary)
        made.json = msgspec.Raw(encoder.encode(_WireForm().value(series)))
        return made


class _WireForm(Form):
    def message(self, message: Message) -> dict[str, Any]:
        form = super().message(message)
        key = form.get("Key", {})
        if message.service is None and message.service_id is not None:
            key["Service"] = message.service_id
        if message.filter is not None:
            key["Filter"] = int(message.filter)
        if message.name_type == 1:
            del key["NameType"]
        elif message.domain == Domain.LOGIN and message.name_type in tuple(UserType):
            key["NameType"] = str(UserType(message.name_type))
            if message.name_type in _NAMELESS and message.name in ("", "\0"):
                del key["Name"]
        if isinstance(message, Request):
            if message.batch:
                key["Name"] = message.batch
            if not message.key_in_updates:
                form["KeyInUpdates"] = False
        if key or isinstance(message, Request):
            form["Key"] = key
        else:
            form.pop("Key", None)
        if isinstance(message, Close) and message.stream_ids:
            form["ID"] = message.stream_ids
        elif isinstance(message, Refresh | Status) and message.group_id:
            form["GroupId"] = self.value(message.group_id)
        elif isinstance(message, Post):
            form.setdefault("PostUserInfo", {"Address": "0.0.0.0", "UserID": 0})
        return form

    def fields(self, fields: FieldList) -> dict[str, Any]:
        """A field with no name goes under its id. A display that another value has too goes as a number."""
        dictionary, form = fields._dictionary, dict[str, Any]()
        for fid, value in fields._values.items():
            if (field := dictionary.get(fid)) is None:
                form[str(fid)] = self._unknown(fid, value)
            elif type(value) is EnumValue:
                table = dictionary._tables.get(fid)
                unique = table is not None and value.display and by_display(table).get(value.display) == value
                form[field.acronym] = value.display if unique else int(value)
            elif type(value) is bytes and field.type in _NEVER_BYTES:
                # RWF kept it as it came, since it does not fit its type. A blank price would hide a level.
                form[field.acronym] = None if field.type in _MOMENTS else f"0x{value.hex()}"
            elif type(value) is str and field.type is DataType.RMTES_STRING:
                form[field.acronym] = as_text(value)
            else:
                form[field.acronym] = self.value(value)
        return form

    def _unknown(self, key: int | str, value: Any) -> Any:
        """A field that the dictionary lacks. One that came by name goes as it came, and any other with its type."""
        if isinstance(key, str) or value is None:
            return self.value(value)
        return self._element(value, DataType.RMTES_STRING if isinstance(value, Rmtes) else type_of(value))

    def value(self, value: Any) -> Any:
        if type(value) is Written:
            return value.json
        if type(value) is Misfit:
            return value.decode()
        return value.raw.decode("latin-1") if type(value) is Rmtes and value.partial else super().value(value)


to_form = _WireForm().message


def to_bytes(form: dict[str, Any]) -> bytes:
    try:
        return encoder.encode(form)
    except (msgspec.EncodeError, TypeError, ValueError, OverflowError) as error:
        cause = "text has a lone surrogate" if isinstance(error, UnicodeError) else str(error)
        raise UsageError(f"the message cannot be written as JSON: {cause}") from None


def encode(message: Message) -> bytes:
    return to_bytes(to_form(message))
