"""Views and batches, which are members of a request in the model and elements of its payload on the wire."""

from collections.abc import Iterable

from omm.codecs.rwf.lengths import bytes_of, text_of
from omm.errors import UsageError
from omm.model import Array, Close, ElementList, Payload, Request, Value
from omm.primitives import DataType

_HAS_VIEW, _HAS_BATCH, _CLOSE_HAS_BATCH = 0x400, 0x800, 0x4  # the flags in the header
_VIEW_TYPE, _VIEW_DATA, _ITEMS, _STREAM_IDS = ":ViewType", ":ViewData", ":ItemList", ":StreamIdList"
_FIELD_IDS, _ELEMENT_NAMES = 1, 2  # the types of view


def from_payload(message: Request | Close, flags: int) -> None:
    """Move the elements that the flags announce into members. An element of a wrong form stays in the payload."""
    payload = message.payload
    if not isinstance(payload, ElementList):
        return
    rest, has_batch = dict(payload), flags & _batch_flag(message)
    if has_batch and (stream_ids := _numbers(rest.get(_STREAM_IDS))):
        message.stream_ids = stream_ids
        del rest[_STREAM_IDS]
    if isinstance(message, Request):
        if has_batch and (names := _names(rest.get(_ITEMS))):
            message.batch = names
            del rest[_ITEMS]
        if flags & _HAS_VIEW and (view := _view(rest.get(_VIEW_TYPE, _FIELD_IDS), rest.get(_VIEW_DATA))):
            message.view, message.keep_view = view, False
            del rest[_VIEW_DATA]
            rest.pop(_VIEW_TYPE, None)
    if len(rest) < len(payload):
        types = {name: payload.type_of(name) for name in rest}
        message.payload = ElementList(rest, types, payload.number) if rest else None


def into_payload(message: Request | Close) -> tuple[int, Payload]:
    """Return the flags that announce a message's view and batch, and its payload with those in it."""
    flags, elements = 0, dict[str, Value]()
    if message.stream_ids:
        flags = _batch_flag(message)
        elements[_STREAM_IDS] = Array(message.stream_ids, DataType.INT)
    if isinstance(message, Request) and message.batch:
        flags |= _HAS_BATCH
        elements[_ITEMS] = _name_array(message.batch)
    if isinstance(message, Request) and message.view is not None:
        flags |= _HAS_VIEW
        names = [each for each in message.view if isinstance(each, str)]
        if 0 < len(names) < len(message.view):
            raise UsageError("a view cannot be sent in RWF with both field ids and element names")
        elements[_VIEW_TYPE] = _ELEMENT_NAMES if names else _FIELD_IDS
        elements[_VIEW_DATA] = _name_array(names) if names else Array(message.view, DataType.INT, 2)
    if not elements:
        return flags, message.payload
    payload = ElementList() if message.payload is None else message.payload
    if not isinstance(payload, ElementList):
        raise UsageError("with a view or a batch, the payload can only be an ElementList")
    types = {name: data_type for name, data_type in payload.types.items() if name not in elements}
    return flags, ElementList({**payload, **elements}, types, payload.number)


def _batch_flag(message: Request | Close) -> int:
    return _HAS_BATCH if isinstance(message, Request) else _CLOSE_HAS_BATCH


def _view(view_type: Value, data: Value) -> tuple[int | str, ...]:
    return _numbers(data) if view_type == _FIELD_IDS else _names(data) if view_type == _ELEMENT_NAMES else ()


def _numbers(array: Value) -> tuple[int, ...]:
    if isinstance(array, Array) and all(isinstance(item, int) for item in array):
        return tuple(map(int, array))
    return ()


def _names(array: Value) -> tuple[str, ...]:
    if not isinstance(array, Array) or not all(isinstance(item, str | bytes | None) for item in array):
        return ()
    items = [item or b"" for item in array]
    if array.item_type is DataType.ASCII_STRING:
        # The array read its bytes as Latin-1, but they are read here as the name in a key is.
        items = [item.encode("latin-1") if isinstance(item, str) else item for item in items]
    return tuple(text_of(item) if isinstance(item, bytes) else str(item) for item in items)


def _name_array(names: Iterable[str]) -> Array:
    return Array(map(bytes_of, names), DataType.ASCII_STRING)
