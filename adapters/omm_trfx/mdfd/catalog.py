"""Takes snapshots of the four models, and joins them by their ids into a catalog."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import TypeVar

import attrs

import omm
from omm_trfx.mdfd.models import (
    AssetClass,
    Configuration,
    Currency,
    Display,
    DisplayGroup,
    Instrument,
    MarketGroup,
    Presentation,
    Tenor,
    TipDelay,
    read,
)
from omm_trfx.mdfd.names import CONFIGURATION_ITEM, EVERYTHING, SYMBOL_SERVICE, AssetClassName, Model
from omm_trfx.mdfd.reading import FieldReader, integer

T = TypeVar("T")
_Images = dict[tuple[Model, str], omm.Image]
_MAX_DISPLAY_LEVELS = 64
# These are the items to request, each with all the spellings of its name.
_ITEMS = (
    *((Model.REFERENCE, each.spellings) for each in AssetClassName),
    (Model.CONFIGURATION, (CONFIGURATION_ITEM,)),
    (Model.PRESENTATION, (EVERYTHING,)),
    (Model.CURRENCY, (EVERYTHING,)),
)


@attrs.frozen(kw_only=True)
class Catalog:
    """What a source said of its market at one time. It is whole and true if `state.ok`.

    `instruments` are keyed by item name. `missing` has the models that the source does not offer, which are
    empty here and leave the state Ok.
    """

    state: omm.State
    missing: frozenset[Model]
    instruments: Mapping[str, Instrument] = attrs.field(hash=False, repr=False)
    by_id: Mapping[int, Instrument] = attrs.field(hash=False, repr=False)
    currencies: Mapping[int, Currency] = attrs.field(hash=False, repr=False)
    configuration: Configuration = attrs.field(repr=False)
    presentation: Presentation = attrs.field(repr=False)


def load_catalog(
    consumer: omm.Consumer, *, service: str = SYMBOL_SERVICE, timeout: float | None = None
) -> Catalog:
    """Take a snapshot of each model that the source offers, waiting up to `timeout` for each item."""
    if not isinstance(consumer, omm.Consumer):
        raise omm.UsageError("load_catalog takes an omm.Consumer; load_catalog_async takes an AsyncConsumer")
    missing = _missing(consumer.services, service)
    images: _Images = {}
    for model, name in _wanted(images, missing):
        images[model, name] = consumer.snapshot([name], domain=model, service=service, timeout=timeout)[name]
    return _CatalogBuilder(images).catalog(missing)


async def load_catalog_async(
    consumer: omm.AsyncConsumer, *, service: str = SYMBOL_SERVICE, timeout: float | None = None
) -> Catalog:
    """Do as `load_catalog` does, for an `AsyncConsumer`."""
    if not isinstance(consumer, omm.AsyncConsumer):
        raise omm.UsageError("load_catalog_async takes an omm.AsyncConsumer; load_catalog takes a Consumer")
    missing = _missing(consumer.services, service)
    images: _Images = {}
    for model, name in _wanted(images, missing):
        answers = await consumer.snapshot([name], domain=model, service=service, timeout=timeout)
        images[model, name] = answers[name]
    return _CatalogBuilder(images).catalog(missing)


def _missing(services: Mapping[str, omm.Service], service: str) -> frozenset[Model]:
    if not services:  # The source is down, so each snapshot will wait for it, or say why it cannot.
        return frozenset()
    if service not in services or Model.REFERENCE not in services[service].capabilities:
        raise omm.UsageError(
            f"the source has no service {service!r} with reference data; "
            f"its services are {', '.join(services) or 'none'}"
        )
    return frozenset(model for model in Model if model not in services[service].capabilities)


def _wanted(images: _Images, missing: frozenset[Model]) -> Iterator[tuple[Model, str]]:
    """Yield each item to request. The caller puts its answer in `images`, and a refusal leads to the next spelling."""
    for model, names in _ITEMS:
        for name in () if model in missing else names:
            yield model, name
            state = images[model, name].state
            if name == names[-1] or not state.closed or state.code == omm.StateCode.TIMEOUT:
                break
            del images[model, name]


def _find(table: Mapping[int, T], key: int | None) -> T | None:
    return None if key is None else table.get(key)


class _CatalogBuilder:
    """Joins the snapshots, and collects every fault that it meets on the way."""

    def __init__(self, images: _Images) -> None:
        self._images = images
        self._faults = [
            f"{model.name.title()} data {name!r} is {image.state}"
            for (model, name), image in images.items()
            if not image.state.ok
        ]

    def catalog(self, missing: frozenset[Model]) -> Catalog:
        rows = self._rows(self._payload(Model.CURRENCY, EVERYTHING, omm.Map), "The currency data")
        currencies = {key: read(Currency, row, id=key) for key, row in rows}
        configuration, presentation = self._configuration(currencies), self._presentation()
        by_id: dict[int, Instrument] = {}
        by_name: dict[str, Instrument] = {}
        for item, instrument in self._instruments(currencies, configuration, presentation):
            where = f"Instrument {instrument.id} of {item}"
            if instrument.id in by_id or instrument.name in by_name:
                self._faults.append(f"{where} has the id or the name of another")
            by_id[instrument.id] = instrument
            if instrument.name is None:
                self._faults.append(f"{where} has no RIC: the dictionary may lack that field")
            else:
                by_name[instrument.name] = instrument
        faults = self._faults
        more = f", and there are {len(faults) - 1} more faults" if len(faults) > 1 else ""
        return Catalog(
            state=omm.State("NonStreaming", "Suspect" if faults else "Ok", text="".join(faults[:1]) + more),
            missing=missing,
            instruments=MappingProxyType(by_name),
            by_id=MappingProxyType(by_id),
            currencies=MappingProxyType(currencies),
            configuration=configuration,
            presentation=presentation,
        )

    def _instruments(
        self, currencies: Mapping[int, Currency], configuration: Configuration, presentation: Presentation
    ) -> Iterator[tuple[str, Instrument]]:
        """Yield each instrument, after the name of the item that lists it."""
        for item in [name for model, name in self._images if model is Model.REFERENCE]:
            for key, row in self._rows(self._payload(Model.REFERENCE, item, omm.Map), item):
                group = _find(configuration.market_groups, row.integer("INS_GP_ID"))
                instrument = read(
                    Instrument,
                    row,
                    id=key,
                    listed_in=AssetClassName.parse(item),
                    base=_find(currencies, row.integer("BASECURID")),
                    terms=_find(currencies, row.integer("QTDCURRID")),
                    tenor=_find(configuration.tenors, row.integer("TENORID")),
                    market_group=group,
                    asset_class=group and group.asset_class,
                    display=presentation.displays.get(key),
                )
                yield item, instrument

    def _configuration(self, currencies: Mapping[int, Currency]) -> Configuration:
        fields = FieldReader(self._payload(Model.CONFIGURATION, CONFIGURATION_ITEM, omm.FieldList))
        # Appendix E leaves open whether the tip delays are in each asset class or beside them all.
        common = self._tip_delays(fields)
        classes = {}
        for key, row in self._nested(fields, "ASSCLS"):
            currency, delays = _find(currencies, row.integer("CURRID")), self._tip_delays(row) or common
            classes[key] = read(AssetClass, row, id=key, credit_currency=currency, tip_delays=delays)
        groups = {
            key: read(MarketGroup, row, id=key, asset_class=_find(classes, row.integer("ASSCLSID")))
            for key, row in self._nested(fields, "MKTGRPMAP")
        }
        tenors = {key: read(Tenor, row, id=key) for key, row in self._nested(fields, "TNRMAP")}
        return read(Configuration, fields, asset_classes=classes, market_groups=groups, tenors=tenors)

    def _tip_delays(self, fields: FieldReader) -> dict[int, TipDelay]:
        return {key: read(TipDelay, row, id=key) for key, row in self._nested(fields, "ITDM")}

    def _presentation(self) -> Presentation:
        fields = FieldReader(self._payload(Model.PRESENTATION, EVERYTHING, omm.FieldList))
        groups = {key: read(DisplayGroup, row, id=key) for key, row in self._nested(fields, "MKTDGMAP")}
        displays = {
            key: read(Display, row, id=key, path=self._path(groups, row.integer("MARKETDG")))
            for key, row in self._nested(fields, "MRKMAP")
        }
        return Presentation(displays=displays, groups=groups)

    def _path(self, groups: Mapping[int, DisplayGroup], key: int | None) -> tuple[DisplayGroup, ...]:
        path: list[DisplayGroup] = []
        while (group := _find(groups, key)) is not None:
            if len(path) == _MAX_DISPLAY_LEVELS:
                self._faults.append(f"The display groups above group {path[0].id} have no top")
                return ()
            path.append(group)
            key = group.parent_id
        return tuple(reversed(path))

    def _payload(self, model: Model, name: str, kind: type) -> object:
        payload = self._images[model, name].payload if (model, name) in self._images else None
        if payload is None or isinstance(payload, kind):
            return payload
        self._faults.append(f"{model.name.title()} data {name!r} is not a {kind.__name__}")
        return None

    def _nested(self, fields: FieldReader, acronym: str) -> Iterator[tuple[int, FieldReader]]:
        return self._rows(fields.raw(acronym), acronym)

    def _rows(self, table: object, where: str) -> Iterator[tuple[int, FieldReader]]:
        if isinstance(table, omm.Map):
            for entry in table:
                key = integer(entry.key)
                if key is not None and isinstance(entry.value, omm.FieldList):
                    yield key, FieldReader(entry.value)
                else:
                    self._faults.append(f"{where} has an entry that is not a field list under a number")
        elif table is not None:
            self._faults.append(f"{where} is not a Map")
