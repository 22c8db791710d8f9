"""What the items of one service share, and how a publisher's payloads get the form that their domain requires."""

from collections.abc import Mapping
from typing import Generic, TypeVar

import attrs

from omm.dictionary import Dictionary
from omm.errors import UsageError
from omm.model import (
    Cache,
    Container,
    Domain,
    FieldKey,
    FieldList,
    Map,
    MapAction,
    MapEntry,
    Message,
    Translation,
    domain_name,
    misreading,
)
from omm.primitives import DataType, State, rmtes
from omm.provider.catalog import Catalog
from omm.provider.published.runtime import Runtime

T = TypeVar("T")
# The payloads of the other standard domains are maps.
_FIELD_LIST_DOMAINS = Domain.MARKET_PRICE, Domain.YIELD_CURVE
# By Tables 58, 63, 68 and 80 of the RDM guide, these have buffers as keys. All but price levels may also have text.
_KEYED_DOMAINS = Domain.MARKET_BY_ORDER, Domain.MARKET_BY_PRICE, Domain.MARKET_MAKER, Domain.SYMBOL_LIST
_TEXTS = DataType.ASCII_STRING, DataType.RMTES_STRING, DataType.UTF8_STRING


@attrs.define
class ServiceStore(Generic[T]):
    """What the `items` of one service share. It makes containers by the service's dictionaries.

    `outage` is the state of every item while the service is down.
    """

    runtime: Runtime
    catalog: Catalog
    items: dict[tuple[int, str], T] = attrs.Factory(dict)
    outage: State | None = None
    _given_by_id: set[int] = attrs.Factory(set)

    def check_listed(self) -> None:
        if self.runtime.registry.catalogs.get(self.catalog.service.name) is not self.catalog:
            raise UsageError(f"the service {self.catalog.service.name} was deleted")

    def translation(self) -> Translation:
        """Return a translation to the present dictionaries. Fields that were published by id keep their ids."""
        return Translation(self._dictionaries(), self._given_by_id)

    def container(self, payload: object, action: MapAction, domain: int, is_map: bool) -> Container | bytes:
        """Return a payload as a container. `is_map` says that the image is a map, for a domain of the user's own.

        A dict is fields. In a domain of maps it is the fields by key, where None deletes, and a list is keys.
        """
        if isinstance(payload, Message):
            raise UsageError(f"give the payload, and not the {type(payload).__name__} that holds it")
        if isinstance(payload, Container | bytes):
            return self._checked(payload)
        if domain == Domain.SYMBOL_LIST and isinstance(payload, list | tuple):
            payload = {name: {} for name in payload}
        if not isinstance(payload, Mapping):
            raise UsageError(f"a payload is a container or a dict, not {payload!r:.80}")
        is_map = is_map or any(isinstance(each, dict) for each in payload.values())
        if domain in _FIELD_LIST_DOMAINS or (domain >= 128 and not is_map):
            return self._fields(payload)
        return Map([self._entry(action, key, fields, domain) for key, fields in payload.items()])

    def _entry(self, action: MapAction, key: object, fields: object, domain: int) -> MapEntry:
        if fields is None:
            return MapEntry(MapAction.DELETE, key)
        if not isinstance(fields, Mapping):
            raise UsageError(
                f"{domain_name(domain)} is a map: give each key a dict of fields, not {fields!r:.80}"
            )
        value = self._checked(fields) if isinstance(fields, Container) else self._fields(fields)
        return MapEntry(action, key, value)

    def _fields(self, values: Mapping[FieldKey, object]) -> FieldList:
        self._given_by_id.update(key for key in values if isinstance(key, int))
        return FieldList(values, self._dictionaries()[self.runtime.registry.dictionary.id or 1])

    def _checked(self, payload: Container | bytes) -> Container | bytes:
        # Only ids go over RSSL, so a field list that another dictionary made must agree with the one that is served.
        if wrong := misreading(payload, self._dictionaries()):
            raise UsageError(f"{wrong} by the provider's dictionary: make the field list with that one")
        return payload

    def _dictionaries(self) -> Mapping[int, Dictionary]:
        return self.runtime.registry.dictionaries_of(self.catalog.service)


def with_allowed_keys(payload: Map, domain: int, image: Cache | None) -> Map:
    """Return the map with keys of a type that its domain allows, and that the `image` which it changes has.

    One key must have one form, since `"A"` and `b"A"` are the same to a consumer that reads bytes.
    """
    if domain not in _KEYED_DOMAINS:
        return payload
    key_type = image.head.key_type if image is not None and image.rows else payload.key_type
    keys: list[object] = [entry.key for entry in payload]
    if domain == Domain.MARKET_BY_PRICE or key_type not in _TEXTS:
        key_type = DataType.BUFFER
        keys = [key if isinstance(key, bytes) else rmtes.encode(str(key)).raw for key in keys]
    else:
        keys = [rmtes.Rmtes(key) if isinstance(key, bytes) else key for key in keys]
        keys = [key if isinstance(key, str) else str(key) for key in keys]
        if key_type is not DataType.ASCII_STRING or not all(str(key).isascii() for key in keys):
            key_type = DataType.RMTES_STRING
    entries = [attrs.evolve(entry, key=key) for key, entry in zip(keys, payload, strict=True)]
    return attrs.evolve(payload, entries=entries, key_type=key_type)


def with_exact_actions(change: Map, image: Cache) -> Map:
    """Return the same change, with ADD only for a key that subscribers lack, and the others only for one they have."""
    entries: list[MapEntry] = []
    present: dict[object, bool] = {}
    for entry in change:
        known = present.get(entry.key, entry.key in image.rows)
        if known and entry.action == MapAction.ADD:
            entries.append(MapEntry(MapAction.DELETE, entry.key, None, entry.permission_data))
        if known or entry.action != MapAction.DELETE:
            entries.append(entry if known else attrs.evolve(entry, action=MapAction.ADD))
        present[entry.key] = entry.action != MapAction.DELETE
    return attrs.evolve(change, entries=entries)
