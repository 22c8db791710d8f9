"""The four models that describe the market (Matching guide, appendices C to F).

An attribute is None where its field is absent or blank, or where its id leads nowhere. Each says here which field
it comes from; those with no field are filled in by the join.
"""

# `_from` makes an attrs field, not a default that instances would share.
# ruff: noqa: RUF009

from collections.abc import Callable, Mapping
from decimal import Decimal
from types import MappingProxyType
from typing import Any, TypeVar, cast

import attrs

from omm_trfx.mdfd.names import AssetClassName
from omm_trfx.mdfd.reading import Reader

T = TypeVar("T")


def _from(acronym: str, how: Callable[[Reader, str], T]) -> T:
    return cast(T, attrs.field(default=None, metadata={"field": (acronym, how)}))


def read(model: type[T], fields: Reader, **joined: Any) -> T:
    """A model with each attribute from its field."""
    declared: Any = model
    sources = {each.name: each.metadata["field"] for each in attrs.fields(declared) if each.metadata}
    return model(**{name: how(fields, acronym) for name, (acronym, how) in sources.items()}, **joined)


def _frozen(mapping: Mapping[int, Any]) -> Mapping[int, Any]:
    return MappingProxyType(dict(mapping))


@attrs.frozen(kw_only=True)
class Currency:
    id: int
    code: str | None = _from("CURRISO", Reader.text)
    name: str | None = _from("CUR_DS_CD", Reader.text)
    medium_from: Decimal | None = _from("MD_CUR_TH", Reader.decimal)
    large_from: Decimal | None = _from("LG_CUR_TH", Reader.decimal)
    small_as: str | None = _from("SM_CR_IND", Reader.choice)
    medium_as: str | None = _from("MD_CR_IND", Reader.choice)
    large_as: str | None = _from("LG_CR_IND", Reader.choice)


@attrs.frozen(kw_only=True)
class TipDelay:
    """A range of delays for an iceberg order's tips."""

    id: int
    min_ms: int | None = _from("MINTIPD", Reader.integer)
    max_ms: int | None = _from("MAXTIPD", Reader.integer)


@attrs.frozen(kw_only=True)
class AssetClass:
    id: int
    name: str | None = _from("ASCLSNAME", Reader.text)
    credit_method: str | None = _from("CRDMETH", Reader.choice)
    matching: str | None = _from("MATCHBEH", Reader.choice)
    max_credit: Decimal | None = _from("MXCREDIT", Reader.decimal)
    supports_cls: bool | None = _from("SUPCLS", Reader.flag)
    credit_universe_id: int | None = _from("CRUNIID", Reader.integer)
    supports_more_quantity: bool | None = _from("SUPMQ", Reader.flag)
    supports_upping_quantity: bool | None = _from("SUPUQ", Reader.flag)
    price_rule: str | None = _from("PRC_RUL", Reader.choice)
    credit_currency_id: int | None = _from("CURRID", Reader.integer)
    credit_multiplier: Decimal | None = _from("CURMLT", Reader.decimal)
    credit_currency: Currency | None = None
    tip_delays: Mapping[int, TipDelay] = attrs.field(factory=dict, converter=_frozen, hash=False)


@attrs.frozen(kw_only=True)
class MarketGroup:
    id: int
    name: str | None = _from("MKTGPNAME", Reader.text)
    asset_class_id: int | None = _from("ASSCLSID", Reader.integer)
    asset_class: AssetClass | None = None


@attrs.frozen(kw_only=True)
class Tenor:
    """Sort by `order` to get tenors from the shortest to the longest."""

    id: int
    name: str | None = _from("TNRNM", Reader.text)
    count: int | None = _from("TNRVAL", Reader.integer)
    unit: str | None = _from("TNRUNI", Reader.choice)
    order: int | None = _from("TN_DOR", Reader.integer)


@attrs.frozen(kw_only=True)
class Configuration:
    system_type: str | None = _from("SYSTYPE", Reader.choice)
    asset_classes: Mapping[int, AssetClass] = attrs.field(factory=dict, converter=_frozen, hash=False)
    market_groups: Mapping[int, MarketGroup] = attrs.field(factory=dict, converter=_frozen, hash=False)
    tenors: Mapping[int, Tenor] = attrs.field(factory=dict, converter=_frozen, hash=False)


@attrs.frozen(kw_only=True)
class DisplayGroup:
    """A branch of the tree in which a screen lists instruments."""

    id: int
    name: str | None = _from("MKTDGNAME", Reader.text)
    parent_id: int | None = _from("PRNTGRPID", Reader.integer)
    order: int | None = _from("DISPORD", Reader.integer)


@attrs.frozen(kw_only=True)
class Display:
    """How a screen shows the instrument with this id. `path` is its groups, from the top of the tree down."""

    id: int
    highlight_digits: int | None = _from("HL_PIP_CT", Reader.integer)
    highlight_from: int | None = _from("HL_PIP_ST", Reader.integer)
    small_as: str | None = _from("SM_CR_IND", Reader.choice)
    medium_as: str | None = _from("MD_CR_IND", Reader.choice)
    large_as: str | None = _from("LG_CR_IND", Reader.choice)
    letters: str | None = _from("AL_DISPID", Reader.choice)
    rounds_to_half_pip: bool | None = _from("LP_RND", Reader.flag)
    group_id: int | None = _from("MARKETDG", Reader.integer)
    order: int | None = _from("DISPORD", Reader.integer)
    path: tuple[DisplayGroup, ...] = ()


@attrs.frozen(kw_only=True)
class Presentation:
    displays: Mapping[int, Display] = attrs.field(factory=dict, converter=_frozen, hash=False)
    groups: Mapping[int, DisplayGroup] = attrs.field(factory=dict, converter=_frozen, hash=False)


@attrs.frozen(kw_only=True)
class Instrument:
    """`name` is the item name of its unscreened book, and `symbol` is what a FIX order calls it."""

    id: int
    listed_in: AssetClassName
    name: str | None = _from("RIC", Reader.text)
    market_name: str | None = _from("MRKTNAME", Reader.text)
    symbol: str | None = _from("SYMBOL", Reader.text)
    lot_size: Decimal | None = _from("LOTSIZE3", Reader.decimal)
    minimum_quantity: Decimal | None = _from("MN_ORD_QT", Reader.decimal)
    standard_quantity: Decimal | None = _from("STD_QTY", Reader.decimal)
    regular_amount: Decimal | None = _from("RGL_QTY", Reader.decimal)
    pip_size: Decimal | None = _from("PIPSIZE", Reader.decimal)
    left_digits: int | None = _from("LEFT_DP", Reader.integer)
    right_digits: int | None = _from("RGT_DP", Reader.integer)
    base_id: int | None = _from("BASECURID", Reader.integer)
    terms_id: int | None = _from("QTDCURRID", Reader.integer)
    tenor_id: int | None = _from("TENORID", Reader.integer)
    worst_price_pips: Decimal | None = _from("WPT", Reader.decimal)
    price_threshold: Decimal | None = _from("PT", Reader.decimal)
    credit_instrument_id: int | None = _from("RL_DOL_ID", Reader.integer)
    period: str | None = _from("PERIODTXT", Reader.text)
    market_group_id: int | None = _from("INS_GP_ID", Reader.integer)
    volume_currency: str | None = _from("VOL_CUR", Reader.choice)
    cls_eligible: bool | None = _from("CLS_ID", Reader.flag)
    min_expiry_ms: int | None = _from("T_ORD_MNS", Reader.integer)
    max_expiry_ms: int | None = _from("T_ORD_MXS", Reader.integer)
    keystation_tenor: int | None = _from("KS_TT", Reader.integer)
    swap_quote_format: int | None = _from("RRQDR", Reader.integer)
    min_quote_life_ms: int | None = _from("MINQUL", Reader.integer)
    far_leg_digits: int | None = _from("FARLEG_DP", Reader.integer)
    fractional_pip_digits: int | None = _from("RGTSMDPS", Reader.integer)
    max_icebergs: int | None = _from("MNOIBO", Reader.integer)
    min_iceberg_tip: Decimal | None = _from("MN_IBO_TP", Reader.decimal)
    max_iceberg_tip: Decimal | None = _from("MX_IBO_TP", Reader.decimal)
    base: Currency | None = None
    terms: Currency | None = None
    tenor: Tenor | None = None
    market_group: MarketGroup | None = None
    asset_class: AssetClass | None = None
    display: Display | None = None
