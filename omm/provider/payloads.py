"""What a publisher gives as a payload, in the form that its domain requires."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs

from omm.errors import UsageError
from omm.model import rmtes
from omm.model.cache import Cache
from omm.model.containers import Container, Map, MapAction, MapEntry
from omm.model.messages import Domain, Message, domain_name
from omm.model.primitives import DataType

_FIELD_LISTS = Domain.MARKET_PRICE, Domain.YIELD_CURVE  # Other standard domains are maps.
_BUFFER, _ASCII, _RMTES = DataType.BUFFER, DataType.ASCII_STRING, DataType.RMTES_STRING
_TEXTS = _ASCII, _RMTES, DataType.UTF8_STRING
# By Tables 58, 63, 68 and 80 of the RDM guide, their keys are buffers, or but for price levels, ASCII or RMTES.
_KEYED = Domain.MARKET_BY_ORDER, Domain.MARKET_BY_PRICE, Domain.MARKET_MAKER, Domain.SYMBOL_LIST


def container(
    payload: Any, action: MapAction, domain: int, value_of: Callable[[Any], Any], is_map: bool
) -> Any:
    """A dict is fields. In a domain of maps it is the fields by key, where None deletes, and a list is keys.

    `value_of` makes a field list of a dict, and checks a container. `is_map` settles it for a domain of the user's own.
    """
    if isinstance(payload, Message):
        raise UsageError(f"give the payload, and not the {type(payload).__name__} that holds it")
    if isinstance(payload, Container | bytes):
        return value_of(payload)
    if domain == Domain.SYMBOL_LIST and isinstance(payload, list | tuple):
        payload = {name: {} for name in payload}
    if not isinstance(payload, Mapping):
        raise UsageError(f"a payload is a container or a dict, not {payload!r:.80}")
    is_map = is_map or any(isinstance(each, dict) for each in payload.values())
    if domain in _FIELD_LISTS or (domain >= 128 and not is_map):
        return value_of(payload)
    entries = []
    for key, fields in payload.items():
        if not isinstance(fields, Mapping | None):
            raise UsageError(
                f"{domain_name(domain)} is a map: give each key a dict of fields, not {fields!r:.80}"
            )
        value = None if fields is None else value_of(fields)
        entries.append(MapEntry(MapAction.DELETE if fields is None else action, key, value))
    return Map(entries)


def keyed(payload: Any, domain: int, image: Cache | None) -> Any:
    """A map with keys of a type that its domain allows, and that the `image` which it changes has.

    One key must have one spelling, since `"A"` and `b"A"` are the same to a consumer that reads bytes.
    """
    if not isinstance(payload, Map) or domain not in _KEYED:
        return payload
    wanted = image.head.key_type if image is not None and image.rows else payload.key_type
    keys: list[Any] = [entry.key for entry in payload]
    if domain == Domain.MARKET_BY_PRICE or wanted not in _TEXTS:
        wanted, keys = (
            _BUFFER,
            [key if isinstance(key, bytes) else rmtes.encode(str(key)).raw for key in keys],
        )
    else:
        keys = [key if isinstance(key, str) else _text(key) for key in keys]
        wanted = _ASCII if wanted is _ASCII and all(map(str.isascii, keys)) else _RMTES
    if wanted is payload.key_type and all(key is entry.key for key, entry in zip(keys, payload, strict=True)):
        return payload
    entries = [attrs.evolve(entry, key=key) for key, entry in zip(keys, payload, strict=True)]
    return attrs.evolve(payload, entries=entries, key_type=wanted)


def _text(key: object) -> str:
    return rmtes.Rmtes(key) if isinstance(key, bytes) else str(key)


def exact(change: Map, image: Cache) -> Map:
    """The same change, with ADD only for a key that subscribers lack, and the others only for one they have."""
    entries: list[MapEntry] = []
    present: dict[Any, bool] = {}
    for entry in change:
        known = present.get(entry.key, entry.key in image.rows)
        if known and entry.action == MapAction.ADD:
            entries.append(MapEntry(MapAction.DELETE, entry.key, None, entry.permission_data))
        if known or entry.action != MapAction.DELETE:
            entries.append(entry if known else attrs.evolve(entry, action=MapAction.ADD))
        present[entry.key] = entry.action != MapAction.DELETE
    return attrs.evolve(change, entries=entries)
