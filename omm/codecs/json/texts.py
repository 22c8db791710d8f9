"""Keeps partial updates of text true over JSON, which carries a text's characters and not its bytes.

An update's offsets count bytes. Both ends can tell the bytes of plain ASCII, and of no other text.
"""

from collections.abc import Callable
from typing import Any

import attrs

from omm.dictionary import Dictionary, FieldDef
from omm.model import rmtes
from omm.model.cache import ripples
from omm.model.containers import Container, ElementList, FilterList, Map, Vector, VectorAction, place_of
from omm.model.fields import FieldList, numbered_field_list
from omm.model.messages import Message, Refresh, Update, replaced
from omm.model.rmtes import Rmtes
from omm.model.state import State, StreamState

# Gives what takes the place of a partial update. It is given the text before, unless that was plain ASCII.
Edit = Callable[[Rmtes | None, Rmtes, FieldDef | None], Rmtes]
# Those texts of one container, and the like for each container in it, by field, name, key or index.
_Kept = dict[Any, Any]
_SUMMARY = object()


class Texts:
    """The texts of one connection that are not plain ASCII, by stream and place."""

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
        if isinstance(message, Refresh | Update) and not message.do_not_cache:
            kept = self._streams.get(message.stream_id, {})
            payload = self._within(kept, message.payload, ripples(message))
            if kept:
                self._streams[message.stream_id] = kept
            else:
                self.forget(message.stream_id)
            if payload is not message.payload:
                message = replaced(message, payload=payload)
        if (state := getattr(message, "state", None)) and _is_last(message, state):
            self.forget(message.stream_id)
        return message

    def _within(self, kept: _Kept, change: Any, ripple: bool) -> Any:
        """Bring `kept` up to date with a container. Return the very container, unless an edit in it is replaced."""
        if isinstance(change, FieldList):
            if ripple and kept:
                _ripple(kept, change)
            values = self._members(kept, change._values, change._dictionary, ripple)
            return (
                change if values is None else numbered_field_list(values, change._dictionary, change.number)
            )
        if isinstance(change, ElementList):
            values = self._members(kept, change._values, None, ripple)
            return change if values is None else ElementList(values, change._types, change.number)
        return (
            self._entries(kept, change, ripple) if isinstance(change, Map | Vector | FilterList) else change
        )

    def _members(
        self, kept: _Kept, values: dict[Any, Any], dictionary: Dictionary | None, ripple: bool
    ) -> dict[Any, Any] | None:
        """The values with their edits replaced, or None if none is."""
        changed = {}
        for key, value in values.items():
            if isinstance(value, (str, Container)) or key in kept:
                field = None if dictionary is None else dictionary.get(key)
                if (new := self._value(kept, key, value, field, ripple)) is not value:
                    changed[key] = new
        return values | changed if changed else None

    def _value(self, kept: _Kept, key: Any, value: Any, field: FieldDef | None, ripple: bool) -> Any:
        before = kept.get(key)
        if isinstance(value, Rmtes) and value.partial:
            value = self._edit(before if isinstance(before, Rmtes) else None, value, field)
        if isinstance(value, Container):
            after: Any = before if isinstance(before, dict) else {}
            value = self._within(after, value, ripple)
            after = after or None
        else:
            after = rmtes.encode(value) if isinstance(value, str) and _is_inexact(value) else None
        if after is None:
            kept.pop(key, None)
        else:
            kept[key] = after
        return value

    def _entries(self, kept: _Kept, change: Any, ripple: bool) -> Any:
        members = {}
        if (summary := getattr(change, "summary", None)) is not None and (
            new := self._value(kept, _SUMMARY, summary, None, ripple)
        ) is not summary:
            members["summary"] = new
        for at, entry in enumerate(change):
            place, action = place_of(entry)[1], entry.action
            if kept and (action is VectorAction.INSERT or action is VectorAction.DELETE):
                _shift(kept, place, 1 if action is VectorAction.INSERT else -1)
            elif action.name != "UPDATE":
                kept.pop(place, None)
            if (
                entry.value is not None
                and (new := self._value(kept, place, entry.value, None, ripple)) is not entry.value
            ):
                if "entries" not in members:
                    members["entries"] = list(change)
                members["entries"][at] = attrs.evolve(entry, value=new)
        return attrs.evolve(change, **members) if members else change


def has_inexact_text(message: Message) -> bool:
    """Whether it has a whole text that `Texts` must take note of."""
    texts = Texts(lambda text, edit, _field: edit if text is None else text)
    return texts.followed(message) is not message or message.stream_id in texts


def _is_inexact(text: str) -> bool:
    if isinstance(text, Rmtes):
        return not text.partial and not (text.raw.isascii() and text.raw.decode() == text)
    return not text.isascii() or not (text.isprintable() or rmtes.encode(text).raw == text.encode())


def _is_last(message: Message, state: State) -> bool:
    is_snapshot = state.stream is StreamState.NON_STREAMING and getattr(message, "complete", False)
    return bool(state.closed or is_snapshot)


def _ripple(kept: _Kept, change: FieldList) -> None:
    """Move the texts along as a cache will."""
    before, moved = dict(kept), set[int]()
    for fid in change._values:
        while fid not in moved and (field := change._dictionary.get(fid)) and field.ripple_to:
            moved.add(fid)
            kept.pop(field.ripple_to, None)
            if fid in before:
                kept[field.ripple_to] = before[fid]
            fid = field.ripple_to


def _shift(kept: _Kept, index: int, step: int) -> None:
    """Make room for a vector's new entry, or close up after a deleted one."""
    moved = {at: kept.pop(at) for at in list(kept) if at is not _SUMMARY and at >= index}
    kept.update({at + step: each for at, each in moved.items() if at + step >= index})
