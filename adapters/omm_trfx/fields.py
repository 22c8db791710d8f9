"""Turns the fields of the venue into those of Matching Data Feed Direct."""

import datetime
import itertools
import re
from decimal import Decimal

from omm.primitives import Time
from omm_sbe.codec import Record
from omm_sbe.market import DICTIONARY, Scale, Values, blank, currency, date_and_time, date_of, values
from omm_trfx import protocol

_BASE = 1  # RateTerm
_VWAP = 6  # TrdType
# ACT_TP_1 by AggressorSide
_PAID_OR_GIVEN: dict[object, object] = {
    1: DICTIONARY.enum("ACT_TP_1", 16),
    2: DICTIONARY.enum("ACT_TP_1", 18),
}
_MONTHS = "JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"
_YEAR, _MONTH, _DAY = protocol.DATE_PARTS
_TYPES = dict(enumerate(("FXSPOT", "FXNDF", "FXFWD", "FXSWAP", "FXNDS")))
_PAIR = re.compile(r"([A-Z]{3})/?([A-Z]{3})(.*)")

NO_TRADE = blank(["PRIMACT_1", "ACT_TP_1", "VALUE_DT1", "VALUE_TS1"])
_OF_TRADE = "TRDPRC_1", "TRDVOL_1", "SALTIM_NS", "ACTIV_DATE", "VALUE_DATE", "ORIGINATOR"
NO_TRADE_PRICES = NO_TRADE | blank(_OF_TRADE)
_PRIMACT_1, _ACT_TP_1, _VALUE_DT1, _VALUE_TS1 = NO_TRADE
# The fields of each entry type: when it is plain, when it has a volume, and when it is a weighted average.
_STATISTICS = {
    "N": ("BID_HIGH_1",) * 3,
    "O": ("ASK_LOW_1",) * 3,
    "7": ("HIGH_1", "SESSION1HI", "VWAP_HIGH"),
    "8": ("LOW_1", "SESSION1LO", "VWAP_LOW"),
}
_BRACKETS = {"VWAP_HIGH": "VWAP_HI_TM", "VWAP_LOW": "VWAP_LO_TM"}
NO_STATISTICS = blank(itertools.chain(*_STATISTICS.values(), _BRACKETS.values(), ["ACVOL_1"]))


def item_name(symbol: str) -> str:
    """`EUR/USD` is `EUR=`, `USD/JPY` is `JPY=`, and `EUR/GBP` is `EURGBP=` (Matching guide, 4.2)."""
    match = _PAIR.fullmatch(symbol.upper())
    if match is None:
        return symbol + "="
    first, second, rest = match.groups()
    pair = first if second == "USD" else second if first == "USD" else first + second
    return pair + re.sub(r"[\s/]", "", rest) + "="


def places(definition: Record) -> int:
    return min(definition.get(protocol.RATE_PRECISION) or 0, 9)


def interval(definition: Record) -> int:
    """Return how often the definition is repeated, in nanoseconds."""
    return 1_000_000 * (_milliseconds(definition, protocol.DEFINITION_INTERVAL) or 0)


def _milliseconds(record: Record, tag: int) -> int | None:
    """Return a span of time, which a schema may give in parts or as one count."""
    parts = [(record.get((tag, part)), unit) for part, unit in protocol.INTERVAL_PARTS.items()]
    given = [count * unit for count, unit in parts if count not in (None, 65535 if unit == 1 else 255)]
    return sum(given) if given else _count(record.get(tag))


def _date(record: Record, tag: int) -> datetime.date | None:
    try:
        return datetime.date(record[tag, _YEAR], record[tag, _MONTH], record[tag, _DAY])
    except (KeyError, TypeError, ValueError):
        return None


def _tenor(definition: Record) -> str | None:
    if not definition.get(protocol.SECURITY_TYPE):
        return "SPOT"
    match = _PAIR.fullmatch(definition[protocol.SYMBOL].upper())
    return (match and match[3].strip()) or None


def _value_date(definition: Record) -> str | None:
    date = _date(definition, protocol.SETTLEMENT_DATE)
    return None if date is None else f"{date.day:02} {_MONTHS[date.month - 1]} {date.year}"


def identity(definition: Record) -> Values:
    """Return the fields that both the book's summary and MarketPrice carry."""
    first, second = definition.get(protocol.CURRENCY_1), definition.get(protocol.CURRENCY_2)
    term, precision = definition.get(protocol.RATE_TERM), definition.get(protocol.RATE_PRECISION)
    return values(
        DSPLY_NAME=definition[protocol.SYMBOL],
        CCY1=first,
        CCY2=second,
        CURRENCY=currency(first if term == _BASE else second),
        VDATE_P1C1=_value_date(definition),
        TRD_UNITS=None if precision is None or precision > 8 else 26 if precision == 8 else precision,
        PRICE_CONV=None if term is None else 2 if term == _BASE else 1,
        TENOR=_tenor(definition),
    )


def list_row(definition: Record) -> Values:
    return values(PROV_SYMB=definition[protocol.SYMBOL], BOOK_DEPTH=definition.get(protocol.DEPTH))


def reference(definition: Record, name: str) -> Values:
    first, second = (currency(definition.get(tag)) for tag in (protocol.CURRENCY_1, protocol.CURRENCY_2))
    kind = definition.get(protocol.SECURITY_TYPE)
    date, time = date_and_time(definition.get(protocol.UPDATE_TIME))
    return identity(definition) | values(
        MRKTNAME=definition[protocol.SYMBOL],
        SYMBOL=definition[protocol.SYMBOL],
        RIC=name,
        SECURITY_ID=definition[protocol.SECURITY_ID],
        # The guide's PIPSIZE is an increment, while the feed's counts decimals.
        PIPSIZE=Decimal(f"1E-{places(definition)}"),
        PIP_DP=definition.get(protocol.BASIS_POINT),
        LEFT_DP=definition.get(protocol.LEFT_DIGITS),
        RGT_DP=definition.get(protocol.RIGHT_DIGITS),
        RGTSMDPS=definition.get(protocol.FRACTION_DIGITS),
        BASECURID=None if first is None else first.number,
        QTDCURRID=None if second is None else second.number,
        PERIODTXT=_tenor(definition),
        VOL_CUR=definition.get(protocol.RATE_TERM),
        CLS_ID=definition.get(protocol.CLS),
        BOOK_DEPTH=definition.get(protocol.DEPTH),
        INSTR_TYPE=None if kind is None else _TYPES.get(kind, str(kind)),
        UPDATE_DT=date,
        UPDATE_TM=time,
        ORIGINATOR=definition.get(protocol.ORIGINATOR) or None,
        CHANNEL_ID=_count(definition.get(protocol.CHANNEL)),
        SEC_ID_SRC=_count(definition.get(protocol.ID_SOURCE)),
        CCY1_DP=definition.get(protocol.AMOUNT_1_DIGITS),
        CCY2_DP=definition.get(protocol.AMOUNT_2_DIGITS),
        MAX_PRC_VAR=_amount(definition.get(protocol.MAX_VARIATION)),
        HL_MIN_VOL=_amount(definition.get(protocol.MIN_VOLUME)),
        SNAP_INT_MS=_milliseconds(definition, protocol.SNAPSHOT_INTERVAL),
        BOOK_INT_MS=_milliseconds(definition, protocol.BOOK_INTERVAL),
        TRD_INT_MS=_milliseconds(definition, protocol.TRADES_INTERVAL),
        DEF_INT_MS=_milliseconds(definition, protocol.DEFINITION_INTERVAL),
    )


def _count(value: object) -> int | None:
    return value if isinstance(value, int) and value >= 0 else None


def _amount(value: int | float | None) -> int | float | None:
    """The venue sends a null even where its schema allows none (section 6.8)."""
    return None if value is None or not -(2**63) < value < 2**63 - 1 else value


def currencies(definition: Record) -> dict[int, Values]:
    """Return the pair's entries in the currency data, under the ids that `reference` gives them."""
    known = (currency(definition.get(tag)) for tag in (protocol.CURRENCY_1, protocol.CURRENCY_2))
    return {each.number: values(CURRISO=str(each), CUR_DS_CD=str(each)) for each in known if each is not None}


def last_trade(entry: Record, prices: Scale) -> Values:
    """Return a trade's fields for the book's summary."""
    aggressor = entry.get(protocol.AGGRESSORS[0], entry.get(protocol.AGGRESSORS[1], 0))
    date, clock = _date_and_coarse_time(entry.get(protocol.TRANSACT_TIME))
    return {
        _PRIMACT_1: prices.price(entry.get(protocol.PRICE)),
        _ACT_TP_1: _PAID_OR_GIVEN.get(aggressor),
        _VALUE_DT1: date,
        _VALUE_TS1: clock,
    }


def _date_and_coarse_time(time: int | None) -> tuple[datetime.date | None, Time | None]:
    """Work as `date_and_time` does, to the millisecond."""
    if not time:
        return None, None
    seconds, millisecond = divmod(time // 1_000_000, 1000)
    return date_of(seconds // 86_400), Time(
        seconds // 3600 % 24, seconds // 60 % 60, seconds % 60, millisecond
    )


def trade(entry: Record, prices: Scale) -> Values:
    """Return a trade's fields for MarketPrice."""
    return last_trade(entry, prices) | values(
        TRDPRC_1=prices.price(entry.get(protocol.PRICE)),
        TRDVOL_1=entry.get(protocol.SIZE) or None,
        SALTIM_NS=date_and_time(entry.get(protocol.TRANSACT_TIME))[1],
        ACTIV_DATE=_date(entry, protocol.TRADE_DATE),
        VALUE_DATE=_date(entry, protocol.SETTLEMENT_DATE),
        ORIGINATOR=entry.get(protocol.ORIGINATOR) or None,
    )


def statistic_slot(entry: Record) -> tuple[str, bool] | None:
    """Return the field of a statistic's price and whether it has a volume, or None if it gives no field."""
    names = _STATISTICS.get(entry.get(protocol.ENTRY_TYPE, ""))
    if names is None:
        return None
    has_volume = entry.get(protocol.TRADE_VOLUME) is not None
    return names[2 if entry.get(protocol.TRADE_TYPE) == _VWAP else has_volume], has_volume


def statistic(entry: Record, prices: Scale) -> Values:
    slot = statistic_slot(entry)
    if slot is None:
        return {}
    name, has_volume = slot
    made = values(**{name: prices.price(entry.get(protocol.PRICE))})
    if name in _BRACKETS:
        made |= values(**{_BRACKETS[name]: _bracket(entry)})
    return made | values(ACVOL_1=entry[protocol.TRADE_VOLUME]) if has_volume else made


def _bracket(entry: Record) -> str | None:
    """Return the TimeBracket as text, because the venue has yet to say what type it has."""
    if protocol.TIME_BRACKET in entry:
        return None if entry[protocol.TIME_BRACKET] is None else str(entry[protocol.TIME_BRACKET])
    span = _milliseconds(entry, protocol.TIME_BRACKET)
    if span is None:
        return None
    return f"{span // 3600_000:02}:{span // 60_000 % 60:02}:{span // 1000 % 60:02}.{span % 1000:03}"
