"""Keeps partial updates of text true over JSON, which carries a text's characters and not its bytes."""

from omm.model import rmtes
from omm.model.fields import FieldList
from omm.model.messages import Message, Refresh, Update, replaced
from omm.model.quick import field_list
from omm.model.rmtes import Rmtes


def inexact(message: Message) -> dict[int, Rmtes]:
    """The whole texts of which a client will make other bytes, so that an edit's offsets would not fit."""
    if not isinstance(message, Refresh | Update) or not isinstance(message.payload, FieldList):
        return {}
    return {
        fid: value
        for fid, value in message.payload._values.items()
        if type(value) is Rmtes and not value.partial and rmtes.encode(str(value)).raw != value.raw
    }


class Texts:
    """Those that one client has been sent, by stream. Edits of them are applied here, and go as whole texts."""

    def __init__(self) -> None:
        self.streams: dict[int, dict[int, Rmtes]] = {}

    def whole(self, message: Message) -> Message:
        if isinstance(message, Refresh) and message.clear_cache:
            self.streams.pop(message.stream_id, None)
        known, payload = self.streams.pop(message.stream_id, {}), message.payload
        if known and isinstance(message, Refresh | Update) and isinstance(payload, FieldList):
            values = dict(payload._values)
            for fid in known.keys() & values.keys():
                before = known.pop(fid)
                if type(values[fid]) is Rmtes:
                    values[fid] = before.apply(values[fid])
            message = replaced(message, payload=field_list(values, payload._dictionary))
        known |= inexact(message)
        state = getattr(message, "state", None)
        if known and not (state and state.closed):
            self.streams[message.stream_id] = known
        return message
