"""Reads a table of snapshots or of reference data, with a column for each field."""

import datetime
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

from omm.codecs.json import Form, dumps
from omm.consumer import Consumer, listed_services
from omm.domains import Image, Service, SymbolList, reference_data
from omm.errors import UsageError
from omm.frames import times
from omm.frames.source import shortfall
from omm.frames.table import ITEM_COLUMNS, Kind, Table, item_cells
from omm.model import Container, Domain, FieldList, no_such_field
from omm.primitives import DataType, DateTime, StateCode, Time

# A field of one of these types has this kind of column, if all its values are of this class.
_COLUMNS: dict[DataType, tuple[Kind, type]] = {
    DataType.REAL: (Kind.REAL, Decimal),
    DataType.FLOAT: (Kind.FLOAT, float),
    DataType.DOUBLE: (Kind.FLOAT, float),
    DataType.INT: (Kind.INT, int),
    DataType.UINT: (Kind.UINT, int),
    DataType.BUFFER: (Kind.BYTES, bytes),
    DataType.DATE: (Kind.DATE, datetime.date),
    DataType.TIME: (Kind.TIME_OF_DAY, Time),
    DataType.DATE_TIME: (Kind.MOMENT, DateTime),
}


class _Record(NamedTuple):
    image: Image
    name: str
    fields: FieldList


def snapshot(
    consumer: Consumer, items: Sequence[str], service: str | None, fields: Iterable[str] | None
) -> Table:
    names = [fields] if isinstance(fields, str) else list(fields or ())
    for name in names:
        if not isinstance(name, str) or not any(name in each for each in consumer.dictionaries.values()):
            raise UsageError(no_such_field(str(name), consumer.dictionary))
    _play_to_end(consumer, service)
    if items:
        images = _named(consumer, items, service, Domain.MARKET_PRICE)
    else:
        images = []
        for lists, prices in listed_services(consumer.session.directory, Domain.MARKET_PRICE, service):
            images += consumer.snapshot(_listed_names(consumer, lists), service=prices).values()
    return _table(consumer, [_Record(image, image.name, image.fields) for image in images], names)


def reference(consumer: Consumer, items: Sequence[str], service: str | None) -> Table:
    _play_to_end(consumer, service)
    if items:
        images = _named(consumer, items, service, Domain.REFERENCE_DATA)
    else:
        images = []
        for each in _offering(consumer, service, Domain.REFERENCE_DATA):
            images += _named(consumer, [reference_data.ALL], each, Domain.REFERENCE_DATA)
    records = []
    for image in images:
        for key, fields in image.entries.items():
            if isinstance(fields, FieldList):
                records.append(_Record(image, reference_data.instrument_name(key, fields), fields))
    unanswered = [image for image in images if not (image.entries or image.state.ok)]
    records += [_Record(image, image.name, FieldList()) for image in unanswered]
    return _table(consumer, records, [])


def _play_to_end(consumer: Consumer, service: str | None) -> None:
    consumer.session.check_service(service)
    if not consumer.live:
        consumer.run()
        shortfall(consumer)


def _listed_names(consumer: Consumer, service: Service) -> list[str]:
    name = service.item_list or ""
    listed = consumer.snapshot([name], domain=Domain.SYMBOL_LIST, service=service.name)[name]
    # A list from a capture that ended early will do, since every row then says so.
    if isinstance(listed, SymbolList) and (listed.state.ok or (listed.names and shortfall(consumer))):
        return listed.names
    raise UsageError(f"the list of {service.name} is not whole ({listed.state.text}): name the items")


def _offering(consumer: Consumer, service: str | None, domain: Domain) -> list[str]:
    names = [service] if service else [each.name for each in consumer.session.directory.offering(domain)]
    if not names:
        raise UsageError(f"no service offers {domain}")
    return names


def _named(consumer: Consumer, items: Sequence[str], service: str | None, domain: Domain) -> list[Image]:
    """Return each item from the first service that has it. An item whose answer is only late has a Closed image."""
    found: dict[str, Image] = {}
    left = list(items)
    for each in _offering(consumer, service, domain):
        found |= consumer.snapshot(left, domain=domain, service=each)
        closed = [name for name in left if found[name].state.closed]
        left = [name for name in closed if found[name].state.code != StateCode.TIMEOUT]
    for name in left:
        raise UsageError(found[name].state.text or f"{name}: {found[name].state}")
    return list(found.values())


def _table(consumer: Consumer, records: list[_Record], names: list[str]) -> Table:
    present = dict.fromkeys(name for each in records for name in each.fields if isinstance(name, str))
    columns = {name: _kind(consumer, name, records) for name in names or present}
    rows = []
    for image, item, fields in records:
        cells = (_cell(fields.get(name), kind) for name, kind in columns.items())
        rows.append((*item_cells(image.service, item, image.state), *cells))
    return Table(ITEM_COLUMNS | columns, rows)


def _kind(consumer: Consumer, name: str, records: list[_Record]) -> Kind:
    """A column is text if any value does not fit the field's type, as a contract month does not fit a date."""
    field = next((each[name] for each in consumer.dictionaries.values() if name in each), None)
    if field is None or field.type not in _COLUMNS:
        return Kind.TEXT
    kind, value_class = _COLUMNS[field.type]
    fits = all(isinstance(each.fields.get(name), value_class | None) for each in records)
    return kind if fits else Kind.TEXT


def _cell(value: object, kind: Kind) -> object:
    if value is not None and kind is Kind.TEXT:
        return dumps(Form().value(value)) if isinstance(value, Container) else str(value)
    if isinstance(value, DateTime):
        return times.moment(value.date, times.of_day(value.time) if value.time else 0)
    return times.of_day(value) if isinstance(value, Time) else value
