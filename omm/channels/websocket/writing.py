"""Messages as they go on the wire: their JSON form, less what a reader could not turn back."""

from typing import Any

import msgspec

from omm.channels.websocket.displays import by_display
from omm.domains.login import UserType
from omm.errors import UsageError
from omm.model.containers import Series
from omm.model.fields import FieldList
from omm.model.json_form import Form, encoder
from omm.model.messages import Close, Domain, Message, Post, Refresh, Request, Status
from omm.model.primitives import DataType, EnumValue
from omm.model.rmtes import Rmtes

_NEVER_BYTES = frozenset(each for each in DataType if DataType.INT <= each <= DataType.ARRAY)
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
        """A field with no name is left out, as by an ADS. A display that another value has too goes as a number."""
        dictionary, form = fields._dictionary, {}
        for fid, value in fields._values.items():
            if (field := dictionary.get(fid)) is None:
                continue
            if type(value) is EnumValue:
                table = dictionary._tables.get(fid)
                unique = table is not None and value.display and by_display(table).get(value.display) == value
                form[field.acronym] = value.display if unique else int(value)
            elif type(value) is bytes and field.type in _NEVER_BYTES:
                form[field.acronym] = None  # RWF kept it as it came, since it does not fit its type.
            else:
                form[field.acronym] = self.value(value)
        return form

    def value(self, value: Any) -> Any:
        if type(value) is Written:
            return value.json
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
