"""The four models that describe the market (Matching guide, appendices C to F).

An attribute is None where its field is absent or blank, or where its id leads nowhere. Each attribute names its
field here, and the catalog fills in those that have none.
"""

# `_from` makes an attrs field, not a default that instances would share.
# ruff: noqa: RUF009

from collections.abc import Callable, Mapping
from decimal import Decimal
from types import MappingProxyType
from typing import TypeVar, cast

import attrs

from omm_trfx.mdfd.names import AssetClassName
from omm_trfx.mdfd.reading import FieldReader

T = TypeVar("T")
M = TypeVar("M", bound=attrs.AttrsInstance)


def _from(acronym: str, how: Callable[[FieldReader, str], T]) -> T:
    """Declare an attribute that is read from this field, in this way."""
    return cast(T, attrs.field(default=None, metadata={"field": (acronym, how)}))


def read(model: type[M], fields: FieldReader, **joined: object) -> M:
    """Make a model, with each attribute read from its field or else given in `joined`."""
    sources = {each.name: each.metadata["field"] for each in attrs.fields(model) if each.metadata}
    return model(**{name: how(fields, acronym) for name, (acronym, how) in sources.items()}, **joined)


def _frozen(mapping: Mapping[int, object]) -> Mapping[int, object]:
    return MappingProxyType(dict(mapping))


@attrs.frozen(kw_only=True)
class Currency:
    id: int
    code: str | None = _from("CURRISO", FieldReader.text)
    name: str | None = _from("CUR_DS_CD", FieldReader.text)
    medium_from: Decimal | None = _from("MD_CUR_TH", FieldReader.decimal)
    large_from: Decimal | None = _from("LG_CUR_TH", FieldReader.decimal)
    small_as: str | None = _from("SM_CR_IND", FieldReader.choice)
    medium_as: str | None = _from("MD_CR_IND", FieldReader.choice)
    large_as: str | None = _from("LG_CR_IND", FieldReader.choice)


@attrs.frozen(kw_only=True)
class TipDelay:
    """A range of delays for an iceberg order's tips."""

    id: int
    min_ms: int | None = _from("MINTIPD", FieldReader.integer)
    max_ms: int | None = _from("MAXTIPD", FieldReader.integer)


@attrs.frozen(kw_only=True)
class AssetClass:
    id: int
    name: str | None = _from("ASCLSNAME", FieldReader.text)
    credit_method: str | None = _from("CRDMETH", FieldReader.choice)
    matching: str | None = _from("MATCHBEH", FieldReader.choice)
    max_credit: Decimal | None = _from("MXCREDIT", FieldReader.decimal)
    supports_cls: bool | None = _from("SUPCLS", FieldReader.flag)
    credit_universe_id: int | None = _from("CRUNIID", FieldReader.integer)
    supports_more_quantity: bool | None = _from("SUPMQ", FieldReader.flag)
    supports_upping_quantity: bool | None = _from("SUPUQ", FieldReader.flag)
    price_rule: str | None = _from("PRC_RUL", FieldReader.choice)
    credit_currency_id: int | None = _from("CURRID", FieldReader.integer)
    credit_multiplier: Decimal | None = _from("CURMLT", FieldReader.decimal)
    credit_currency: Currency | None = None
    tip_delays: Mapping[int, TipDelay] = attrs.field(factory=dict, converter=_frozen, hash=False)


@attrs.frozen(kw_only=True)
class MarketGroup:
    id: int
    name: str | None = _from("MKTGPNAME", FieldReader.text)
    asset_class_id: int | None = _from("ASSCLSID", FieldReader.integer)
    asset_class: AssetClass | None = None


@attrs.frozen(kw_only=True)
class Tenor:
    """A period to settlement. Sort by `order` to get tenors from the shortest to the longest."""

    id: int
    name: str | None = _from("TNRNM", FieldReader.text)
    count: int | None = _from("TNRVAL", FieldReader.integer)
    unit: str | None = _from("TNRUNI", FieldReader.choice)
    order: int | None = _from("TN_DOR", FieldReader.integer)


@attrs.frozen(kw_only=True)
class Configuration:
    system_type: str | None = _from("SYSTYPE", FieldReader.choice)
    asset_classes: Mapping[int, AssetClass] = attrs.field(factory=dict, converter=_frozen, hash=False)
    market_groups: Mapping[int, MarketGroup] = attrs.field(factory=dict, converter=_frozen, hash=False)
    tenors: Mapping[int, Tenor] = attrs.field(factory=dict, converter=_frozen, hash=False)


@attrs.frozen(kw_only=True)
class DisplayGroup:
    """A branch of the tree in which a screen lists instruments."""

    id: int
    name: str | None = _from("MKTDGNAME", FieldReader.text)
    parent_id: int | None = _from("PRNTGRPID", FieldReader.integer)
    order: int | None = _from("DISPORD", FieldReader.integer)


@attrs.frozen(kw_only=True)
class Display:
    """How a screen shows the instrument with this id. `path` has its groups, from the top of the tree down."""

    id: int
    highlight_digits: int | None = _from("HL_PIP_CT", FieldReader.integer)
    highlight_from: int | None = _from("HL_PIP_ST", FieldReader.integer)
    small_as: str | None = _from("SM_CR_IND", FieldReader.choice)
    medium_as: str | None = _from("MD_CR_IND", FieldReader.choice)
    large_as: str | None = _from("LG_CR_IND", FieldReader.choice)
    letters: str | None = _from("AL_DISPID", FieldReader.choice)
    rounds_to_half_pip: bool | None = _from("LP_RND", FieldReader.flag)
    group_id: int | None = _from("MARKETDG", FieldReader.integer)
    order: int | None = _from("DISPORD", FieldReader.integer)
    path: tuple[DisplayGroup, ...] = ()


@attrs.frozen(kw_only=True)
class Presentation:
    displays: Mapping[int, Display] = attrs.field(factory=dict, converter=_frozen, hash=False)
    groups: Mapping[int, DisplayGroup] = attrs.field(factory=dict, converter=_frozen, hash=False)


@attrs.frozen(kw_only=True)
class Instrument:
    """A pair or a swap. `name` is the item name of its unscreened book, and `symbol` is its name in FIX."""

    id: int
    listed_in: AssetClassName
    name: str | None = _from("RIC", FieldReader.text)
    market_name: str | None = _from("MRKTNAME", FieldReader.text)
    symbol: str | None = _from("SYMBOL", FieldReader.text)
    lot_size: Decimal | None = _from("LOTSIZE3", FieldReader.decimal)
    minimum_quantity: Decimal | None = _from("MN_ORD_QT", FieldReader.decimal)
    standard_quantity: Decimal | None = _from("STD_QTY", FieldReader.decimal)
    regular_amount: Decimal | None = _from("RGL_QTY", FieldReader.decimal)
    pip_size: Decimal | None = _from("PIPSIZE", FieldReader.decimal)
    left_digits: int | None = _from("LEFT_DP", FieldReader.integer)
    right_digits: int | None = _from("RGT_DP", FieldReader.integer)
    base_id: int | None = _from("BASECURID", FieldReader.integer)
    terms_id: int | None = _from("QTDCURRID", FieldReader.integer)
    tenor_id: int | None = _from("TENORID", FieldReader.integer)
    worst_price_pips: Decimal | None = _from("WPT", FieldReader.decimal)
    price_threshold: Decimal | None = _from("PT", FieldReader.decimal)
    credit_instrument_id: int | None = _from("RL_DOL_ID", FieldReader.integer)
    period: str | None = _from("PERIODTXT", FieldReader.text)
    market_group_id: int | None = _from("INS_GP_ID", FieldReader.integer)
    volume_currency: str | None = _from("VOL_CUR", FieldReader.choice)
    cls_eligible: bool | None = _from("CLS_ID", FieldReader.flag)
    min_expiry_ms: int | None = _from("T_ORD_MNS", FieldReader.integer)
    max_expiry_ms: int | None = _from("T_ORD_MXS", FieldReader.integer)
    keystation_tenor: int | None = _from("KS_TT", FieldReader.integer)
    swap_quote_format: int | None = _from("RRQDR", FieldReader.integer)
    min_quote_life_ms: int | None = _from("MINQUL", FieldReader.integer)
    far_leg_digits: int | None = _from("FARLEG_DP", FieldReader.integer)
    fractional_pip_digits: int | None = _from("RGTSMDPS", FieldReader.integer)
    max_icebergs: int | None = _from("MNOIBO", FieldReader.integer)
    min_iceberg_tip: Decimal | None = _from("MN_IBO_TP", FieldReader.decimal)
    max_iceberg_tip: Decimal | None = _from("MX_IBO_TP", FieldReader.decimal)
    base: Currency | None = None
    terms: Currency | None = None
    tenor: Tenor | None = None
    market_group: MarketGroup | None = None
    asset_class: AssetClass | None = None
    display: Display | None = None
