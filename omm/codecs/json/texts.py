"""Keeps partial updates of text true over JSON, which carries the characters of a text and not its bytes.

An update's offsets count bytes. Both ends can tell the bytes of plain ASCII. Any other text is *inexact*.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import attrs

from omm import model
from omm.dictionary import FieldDef
from omm.model import FieldList, Message, Value
from omm.primitives import Rmtes, rmtes

# An `Edit` is given a partial update and its field, after the text that it changes if that text is inexact.
# It returns what takes the update's place.
Edit = Callable[[Rmtes | None, Rmtes, FieldDef | None], Rmtes]
# The inexact texts of one container, and the like for each container in it, by field, name, key or index.
_Kept = dict[object, "Rmtes | _Kept"]
_Key = TypeVar("_Key")
_SUMMARY = object()


class Texts:
    """The inexact texts of one connection, by stream and place."""

    def __init__(self, edit: Edit) -> None:
        self._edit = edit
        self._streams: dict[int, _Kept] = {}

    def __contains__(self, stream_id: int) -> bool:
        return stream_id in self._streams

    def forget(self, stream_id: int) -> None:
        self._streams.pop(stream_id, None)

    def followed(self, message: Message) -> Message:
        """Take note of a message. Return it, or a copy with what `edit` makes of its partial updates."""
        if getattr(message, "clear_cache", False):
            self.forget(message.stream_id)
        if isinstance(message, (model.Refresh, model.Update)) and not message.do_not_cache:
            kept = self._streams.get(message.stream_id, {})
            payload = self._container(kept, message.payload, model.ripples(message))
            if kept:
                self._streams[message.stream_id] = kept
            else:
                self.forget(message.stream_id)
            if payload is not message.payload:
                message = model.replaced(message, payload=payload)
        if model.ends_stream(message):
            self.forget(message.stream_id)
        return message

    def _container(self, kept: _Kept, change: Value, ripple: bool) -> Value:
        """Bring `kept` up to date with a container. Return the same object, unless an edit in it is replaced."""
        if isinstance(change, FieldList):
            if ripple and kept:
                _ripple(kept, change)
            if fields := self._replacements(kept, change.values_by_id, change.dictionary.get, ripple):
                return FieldList.from_ids({**change.values_by_id, **fields}, change.dictionary, change.number)
        elif isinstance(change, model.ElementList):
            if elements := self._replacements(kept, change.values_by_name, lambda _name: None, ripple):
                return model.ElementList({**change, **elements}, change.types, change.number)
        elif isinstance(change, model.Map | model.Vector | model.FilterList):
            return self._table(kept, change, ripple)
        return change

    def _replacements(
        self,
        kept: _Kept,
        values: Mapping[_Key, Value],
        field_of: Callable[[_Key], FieldDef | None],
        ripple: bool,
    ) -> dict[_Key, Value]:
        """Follow the values of a list, and return the new value of each one that has an edit replaced."""
        replacements = {}
        for key, value in values.items():
            if isinstance(value, (str, model.Container)) or key in kept:
                new = self._value(kept, key, value, field_of(key), ripple)
                if new is not value:
                    replacements[key] = new
        return replacements

    def _table(self, kept: _Kept, change: model.Map | model.Vector | model.FilterList, ripple: bool) -> Value:
        replacements: dict[str, Any] = {}
        summary = model.summary_of(change)
        if summary is not None and (new := self._value(kept, _SUMMARY, summary, None, ripple)) is not summary:
            replacements["summary"] = new
        entries: list[model.Entry] = [*change]
        for number, entry in enumerate(entries):
            _, place = model.place_of(entry)
            has_shifted = model.shift(kept, entry)
            if not has_shifted and entry.action.name != "UPDATE":
                kept.pop(place, None)
            new = None if entry.value is None else self._value(kept, place, entry.value, None, ripple)
            if new is not entry.value:
                entries[number] = attrs.evolve(entry, value=new)
                replacements["entries"] = entries
        return attrs.evolve(change, **replacements) if replacements else change

    def _value(self, kept: _Kept, key: object, value: Value, field: FieldDef | None, ripple: bool) -> Value:
        before = kept.get(key)
        if isinstance(value, Rmtes) and value.partial:
            value = self._edit(before if isinstance(before, Rmtes) else None, value, field)
        inner = before if isinstance(before, dict) and isinstance(value, model.Container) else {}
        value = self._container(inner, value, ripple)
        if inner:
            kept[key] = inner
        elif isinstance(value, str) and _is_inexact(value):
            kept[key] = rmtes.encode(value)
        else:
            kept.pop(key, None)
        return value


def has_inexact_text(message: Message) -> bool:
    """Tell whether a message has a whole text that `Texts` must take note of."""
    texts = Texts(lambda text, edit, _field: edit if text is None else text)
    return texts.followed(message) is not message or message.stream_id in texts


def _is_inexact(text: str) -> bool:
    if isinstance(text, Rmtes):
        return not text.partial and not (text.raw.isascii() and text.raw.decode() == text)
    return not text.isascii() or not (text.isprintable() or rmtes.encode(text).raw == text.encode())


def _ripple(kept: _Kept, change: FieldList) -> None:
    """Move the texts along as a cache will."""
    before = dict(kept)
    for source, target in model.ripple_moves(change, None):
        kept.pop(target, None)
        if source in before:
            kept[target] = before[source]
