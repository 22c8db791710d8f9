"""Views and batches, which are members of a request here and elements of its payload on the wire."""

from typing import Any

from omm.codecs.rwf import kinds
from omm.errors import UsageError
from omm.model.containers import Array, ElementList
from omm.model.messages import Close, Request
from omm.model.primitives import DataType

HAS_VIEW, HAS_BATCH, CLOSE_HAS_BATCH = 0x400, 0x800, 0x4
_VIEW_TYPE, _VIEW_DATA, _ITEMS, _STREAM_IDS = ":ViewType", ":ViewData", ":ItemList", ":StreamIdList"
_FIELD_IDS, _ELEMENT_NAMES = 1, 2


def lift(message: Request | Close, flags: int) -> None:
    """Move the elements that the flags announce into members. Those of a wrong form stay in the payload."""
    is_request = isinstance(message, Request)
    has_batch = flags & (HAS_BATCH if is_request else CLOSE_HAS_BATCH)
    payload = message.payload
    if not isinstance(payload, ElementList) or not (has_batch or (is_request and flags & HAS_VIEW)):
        return
    rest = dict(payload._values)
    if has_batch and (stream_ids := _numbers(rest.get(_STREAM_IDS))):
        message.stream_ids = stream_ids
        del rest[_STREAM_IDS]
    if isinstance(message, Request):
        if has_batch and (names := _names(rest.get(_ITEMS))):
            message.batch = names
            del rest[_ITEMS]
        view_type, data = rest.get(_VIEW_TYPE, _FIELD_IDS), rest.get(_VIEW_DATA)
        view = (
            _numbers(data) if view_type == _FIELD_IDS else _names(data) if view_type == _ELEMENT_NAMES else ()
        )
        if flags & HAS_VIEW and view:
            message.view, message.keep_view = view, False
            del rest[_VIEW_DATA]
            rest.pop(_VIEW_TYPE, None)
    if len(rest) < len(payload):
        types = {name: kind for name, kind in payload._types.items() if name in rest}
        message.payload = ElementList(rest, types, payload.number) if rest else None


def _numbers(array: Any) -> tuple[int, ...]:
    if isinstance(array, Array) and all(isinstance(item, int) for item in array):
        return tuple(map(int, array))
    return ()


def _names(array: Any) -> tuple[str, ...]:
    if not isinstance(array, Array) or not all(isinstance(item, str | bytes | None) for item in array):
        return ()
    items: list[Any] = [item or b"" for item in array]
    if array.item_type is DataType.ASCII_STRING:  # Its bytes are read as those of a key's name are.
        items = [item and item.encode("latin-1") for item in items]
    return tuple(kinds.text_of(item) if isinstance(item, bytes) else str(item) for item in items)


def lower(message: Request | Close) -> tuple[int, Any]:
    """The flags that announce the message's view and batch, and its payload with them in it."""
    flags, elements = 0, dict[str, Any]()
    if message.stream_ids:
        flags = HAS_BATCH if isinstance(message, Request) else CLOSE_HAS_BATCH
        elements[_STREAM_IDS] = Array(message.stream_ids, DataType.INT)
    if isinstance(message, Request):
        if message.batch:
            flags |= HAS_BATCH
            elements[_ITEMS] = _name_array(message.batch)
        if message.view is not None:
            flags |= HAS_VIEW
            named = {isinstance(each, str) for each in message.view}
            if len(named) > 1:
                raise UsageError("a view cannot be sent in RWF with both field ids and element names")
            elements[_VIEW_TYPE] = _ELEMENT_NAMES if True in named else _FIELD_IDS
            elements[_VIEW_DATA] = (
                _name_array(message.view) if True in named else Array(message.view, DataType.INT, 2)
            )
    payload = message.payload
    if not elements:
        return flags, payload
    if payload is None:
        return flags, ElementList(elements)
    if not isinstance(payload, ElementList):
        raise UsageError("with a view or a batch, the payload can only be an ElementList")
    types = {name: kind for name, kind in payload._types.items() if name not in elements}
    return flags, ElementList(payload._values | elements, types, payload.number)


def _name_array(names: tuple[Any, ...]) -> Array:
    return Array([kinds.bytes_of(name) for name in names], DataType.ASCII_STRING)
