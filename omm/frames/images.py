"""Snapshots and reference data as rows, with a column for each field."""

import datetime
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from omm.codecs.json import Form, dumps
from omm.consumer import Consumer, check_service, listed_services
from omm.domains import symbol_list
from omm.domains.images import Image, SymbolList
from omm.errors import UsageError
from omm.frames import times
from omm.frames.table import ITEM_COLUMNS, Kind, Table, shortfall
from omm.model.containers import Container
from omm.model.fields import FieldList, no_such_field
from omm.model.messages import Domain
from omm.model.primitives import DataType, DateTime, Time
from omm.model.state import StateCode, word

_KINDS = {
    DataType.REAL: Kind.REAL,
    DataType.FLOAT: Kind.FLOAT,
    DataType.DOUBLE: Kind.FLOAT,
    DataType.INT: Kind.INT,
    DataType.UINT: Kind.UINT,
    DataType.BUFFER: Kind.BYTES,
    DataType.DATE: Kind.DATE,
    DataType.TIME: Kind.TIME_OF_DAY,
    DataType.DATE_TIME: Kind.MOMENT,
}
_CLASSES: dict[Kind, type] = {Kind.REAL: Decimal, Kind.FLOAT: float, Kind.INT: int, Kind.UINT: int}
_CLASSES |= {Kind.BYTES: bytes, Kind.DATE: datetime.date, Kind.TIME_OF_DAY: Time, Kind.MOMENT: DateTime}
_Row = tuple[Image, str, FieldList]  # what has the state, the item's name, and its fields


def snapshot(
    consumer: Consumer, items: Sequence[str], service: str | None, fields: Iterable[str] | None
) -> Table:
    names = [fields] if isinstance(fields, str) else None if fields is None else list(fields)
    for name in names or ():
        if not isinstance(name, str) or not any(name in each for each in consumer.dictionaries.values()):
            raise UsageError(no_such_field(str(name), consumer.dictionary))
    _play(consumer, service)
    images = _named(consumer, items, service, Domain.MARKET_PRICE)
    for lists, prices in (
        () if items else listed_services(consumer._session.directory, Domain.MARKET_PRICE, service)
    ):
        (listed,) = consumer.snapshot(
            [lists.item_list or ""], domain=Domain.SYMBOL_LIST, service=lists.name
        ).values()
        # After a capture has ended early, every row says so.
        if not (
            isinstance(listed, SymbolList) and (listed.state.ok or (listed.names and shortfall(consumer)))
        ):
            raise UsageError(f"the list of {lists.name} is not whole ({listed.state.text}): name the items")
        images += consumer.snapshot(listed.names, service=prices).values()
    return _table(consumer, [(each, each.name, each.fields) for each in images], names)


def reference(consumer: Consumer, items: Sequence[str], service: str | None) -> Table:
    _play(consumer, service)
    images = _named(consumer, items, service, Domain.REFERENCE_DATA)
    for each in () if items else _offering(consumer, service, Domain.REFERENCE_DATA):
        images += _named(consumer, [symbol_list.ALL], each, Domain.REFERENCE_DATA)
    rows = [
        (image, str(fields.get("RIC") or fields.get("PROV_SYMB") or fields.get("DSPLY_NAME") or key), fields)
        for image in images
        for key, fields in image.entries.items()
        if isinstance(fields, FieldList)
    ]
    rows += [(image, image.name, FieldList()) for image in images if not (image.entries or image.state.ok)]
    return _table(consumer, rows, None)


def _play(consumer: Consumer, service: str | None) -> None:
    check_service(consumer._session, service)
    if not consumer._session.live:
        consumer.run()
        shortfall(consumer)


def _offering(consumer: Consumer, service: str | None, domain: Domain) -> list[str]:
    names = [service] if service else [each.name for each in consumer._session.directory.offering(domain)]
    if not names:
        raise UsageError(f"no service offers {domain}")
    return names


def _named(consumer: Consumer, items: Sequence[str], service: str | None, domain: Domain) -> list[Image]:
    """Each from the first service that has it. One that is only late has a Closed row."""
    found: dict[str, Image] = {}
    left = list(items)
    for each in _offering(consumer, service, domain) if items else ():
        found |= consumer.snapshot(left, domain=domain, service=each)
        left = [
            name for name in left if found[name].state.closed and found[name].state.code != StateCode.TIMEOUT
        ]
    for name in left:
        raise UsageError(found[name].state.text or f"{name}: {found[name].state}")
    return list(found.values())


def _table(consumer: Consumer, rows: list[_Row], names: list[str] | None) -> Table:
    columns: dict[str, Kind] = {}
    for name in names or dict.fromkeys(
        name for _, _, fields in rows for name in fields if isinstance(name, str)
    ):
        known = next(filter(None, (each.get(name) for each in consumer.dictionaries.values())), None)
        kind = _KINDS.get(known.type, Kind.TEXT) if known else Kind.TEXT
        fits = all(isinstance(fields.get(name), _CLASSES.get(kind, object) | None) for _, _, fields in rows)
        columns[name] = kind if fits else Kind.TEXT  # A contract month is a date with no day.
    cells = [
        (
            *(image.service, item, word(image.state), None if image.state.ok else image.state.text),
            *(_cell(fields.get(name), kind) for name, kind in columns.items()),
        )
        for image, item, fields in rows
    ]
    return Table(ITEM_COLUMNS | columns, cells)


def _cell(value: Any, kind: Kind) -> Any:
    if value is None:
        return None
    if kind is Kind.TEXT:
        return dumps(Form().value(value)) if isinstance(value, Container) else str(value)
    if kind is Kind.MOMENT:
        return times.moment(value.date, times.of_day(value.time) if value.time else 0)
    return times.of_day(value) if kind is Kind.TIME_OF_DAY else value
