"""The simulator's symbol lists and its four models (Matching guide, appendices B to F)."""

from collections.abc import Iterable, Mapping

import omm
from omm_trfx.mdfd.names import CONFIGURATION_ITEM, EVERYTHING, PRICE_SERVICE, AssetClassName, Model
from omm_trfx.mdfd.sim.pairs import CURRENCIES, MINIMUM_QUANTITY, PAIRS, SWAP_TENORS, Pair

_Fields = dict[str, object]
_PART_SIZE = 25  # This makes the swaps come in parts.
_SPOT, _SWAP = 1, 2  # These are the ids of the asset classes, and of their display groups.
_MAJORS, _OTHERS, _SWAPS = 11, 12, 13  # These are the ids of the market groups.
_CLS = {"USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "NZD", "SEK", "MXN"}
_TENORS = {"T": (0, "D"), "TOM": (1, "D"), "SPOT": (2, "D")} | {
    name: (count, unit) for name, (count, unit, _) in SWAP_TENORS.items()
}
_TENOR_IDS = {name: number for number, name in enumerate(sorted(_TENORS), 1)}
_CURRENCY_IDS = {code: number for number, code in enumerate(CURRENCIES, 1)}
_AMOUNT_FORMS = {"SM_CR_IND": "NUMERIC", "MD_CR_IND": "NUMERIC", "LG_CR_IND": "ALPHABETIC"}


def publish(service: omm.PublishedService) -> None:
    def offer(domain: int, name: str, payload: object) -> None:
        service.publish(name, payload, domain=domain, part_size=_PART_SIZE)

    for asset_class in AssetClassName:
        pairs = [pair for pair in PAIRS if pair.symbol.asset_class is asset_class]
        reference = _table({pair.id: _reference(pair) for pair in pairs})
        for name in asset_class.spellings:
            offer(omm.Domain.SYMBOL_LIST, name, [pair.name for pair in pairs])
            offer(omm.Domain.SYMBOL_LIST, f"{name}:{PRICE_SERVICE}", _depths(pairs))
            offer(Model.REFERENCE, name, reference)
    # The real server has no such list, but `omm list` and `books()` with no names need one.
    offer(omm.Domain.SYMBOL_LIST, EVERYTHING, _depths(PAIRS))
    offer(Model.CONFIGURATION, CONFIGURATION_ITEM, _configuration())
    offer(Model.PRESENTATION, EVERYTHING, _presentation())
    offer(Model.CURRENCY, EVERYTHING, _table({key: _currency(code) for code, key in _CURRENCY_IDS.items()}))


def _table(rows: Mapping[int, Mapping[str, object]]) -> omm.Map:
    entries = [omm.MapEntry(omm.MapAction.ADD, key, omm.FieldList(row)) for key, row in rows.items()]
    return omm.Map(entries, None, omm.DataType.UINT)


def _depths(pairs: Iterable[Pair]) -> dict[str, _Fields]:
    return {pair.name: {"BOOK_DEPTH": pair.depth} for pair in pairs}


def _reference(pair: Pair) -> _Fields:
    period, cls_eligible = pair.tenor or "SPOT", {pair.base, pair.terms} <= _CLS
    in_dollars = (each.id for each in PAIRS if (each.base, each.terms) == (pair.base, "USD"))
    return {
        "MRKTNAME": pair.fix_symbol.upper(),
        "SYMBOL": pair.fix_symbol,
        "RIC": pair.name,
        "LOTSIZE3": MINIMUM_QUANTITY,
        "MN_ORD_QT": MINIMUM_QUANTITY,
        "STD_QTY": pair.standard,
        "RGL_QTY": pair.regular,
        "PIPSIZE": pair.price(1),
        "LEFT_DP": len(str(abs(pair.middle) // 10**pair.places)) + 1,
        "RGT_DP": pair.places,
        "BASECURID": _CURRENCY_IDS[pair.base],
        "QTDCURRID": _CURRENCY_IDS[pair.terms],
        "TENORID": _TENOR_IDS[period],
        "WPT": pair.worst_price_ticks,
        "PT": pair.price(pair.threshold),
        "RL_DOL_ID": next(in_dollars, None),
        "PERIODTXT": period,
        "INS_GP_ID": _SWAPS if pair.is_swap else _MAJORS if cls_eligible else _OTHERS,
        "VOL_CUR": "BASE",
        "CLS_ID": int(cls_eligible),
        "T_ORD_MNS": 1000,
        "T_ORD_MXS": 86_400_000,
        "KS_TT": list(_TENORS).index(period),
        "RRQDR": 1 if pair.is_swap else None,
        "MINQUL": 0 if pair.is_swap else 250,
        "FARLEG_DP": 2 if pair.is_swap else None,
        "RGTSMDPS": 0,
        "MNOIBO": 0 if pair.is_swap else 4,
        "MN_IBO_TP": None if pair.is_swap else MINIMUM_QUANTITY,
        "MX_IBO_TP": None if pair.is_swap else pair.regular,
    }


def _currency(code: str) -> _Fields:
    names = {"CURRISO": code, "CUR_DS_CD": code.lower()}
    return names | {"MD_CUR_TH": 10, "LG_CUR_TH": 50} | _AMOUNT_FORMS | {"RDMCUR": None, "LTSZUN": None}


def _configuration() -> omm.FieldList:
    delays = {1: (0, 0), 2: (50, 250), 3: (250, 1000)}
    tips = {key: {"MINTIPD": least, "MAXTIPD": most} for key, (least, most) in delays.items()}
    # Each field has its value for spot, and then for swaps.
    terms: dict[str, tuple[object, object]] = {
        "ASCLSNAME": (AssetClassName.SPOT.value, AssetClassName.FORWARD_SWAP.value),
        "CRDMETH": ("LIMIT", "BINARY"),
        "MATCHBEH": ("FIRM", "SOFT"),
        "MXCREDIT": (9999, None),
        "SUPCLS": ("TRUE", "TRUE"),
        "CRUNIID": (1, 2),
        "SUPMQ": ("TRUE", "FALSE"),
        "SUPUQ": ("FALSE", "TRUE"),
        "PRC_RUL": ("POSITIVE", "ANY_VALUE"),
        "CURRID": (_CURRENCY_IDS["USD"], None),
        "CURMLT": (1_000_000, None),
        "ITDM": (_table(tips), _table({})),
    }
    spot, swap = ({name: values[column] for name, values in terms.items()} for column in (0, 1))
    groups = {_MAJORS: ("Spot in CLS", _SPOT), _OTHERS: ("Other spot", _SPOT), _SWAPS: ("Swaps", _SWAP)}
    tenors = {
        _TENOR_IDS[name]: {"TNRNM": name, "TNRVAL": count, "TNRUNI": unit, "TN_DOR": order}
        for order, (name, (count, unit)) in enumerate(_TENORS.items())
    }
    markets = {key: {"MKTGPNAME": name, "ASSCLSID": of} for key, (name, of) in groups.items()}
    fields = {
        "SYSTYPE": "HOST_TO_GO",
        "ASSCLS": _table({_SPOT: spot, _SWAP: swap}),
        "MKTGRPMAP": _table(markets),
        "TNRMAP": _table(dict(sorted(tenors.items()))),
    }
    return omm.FieldList(fields)


def _presentation() -> omm.FieldList:
    """Return the display tree. Spot pairs are directly under their asset class, and swaps in a group for each pair."""
    groups: dict[int, _Fields] = {
        key: {"MKTDGNAME": name, "PRNTGRPID": None, "DISPORD": key}
        for key, name in ((_SPOT, "FX Spot"), (_SWAP, "FX Swap"))
    }
    swapped = sorted({pair.fix_symbol.split()[0] for pair in PAIRS if pair.is_swap})
    group_ids = {name: key for key, name in enumerate(swapped, 101)}
    groups |= {
        group_ids[name]: {"MKTDGNAME": name, "PRNTGRPID": _SWAP, "DISPORD": order}
        for order, name in enumerate(swapped, 1)
    }
    spot = sorted(pair.fix_symbol for pair in PAIRS if not pair.is_swap)
    markets = {}
    for pair in PAIRS:
        if pair.is_swap:
            group, order = group_ids[pair.fix_symbol.split()[0]], list(SWAP_TENORS).index(pair.tenor or "")
        else:
            group, order = _SPOT, spot.index(pair.fix_symbol)
        markets[pair.id] = {
            "HL_PIP_CT": 2,
            "HL_PIP_ST": pair.places - 1,
            **_AMOUNT_FORMS,
            "AL_DISPID": "R",
            "LP_RND": "FALSE",
            "MARKETDG": group,
            "DISPORD": order + 1,
        }
    return omm.FieldList({"MRKMAP": _table(markets), "MKTDGMAP": _table(groups)})
