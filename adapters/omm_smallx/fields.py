"""Turns the venue's fields into OMM fields. docs/reference/small-exchange.md has the same in tables."""

from decimal import Decimal
from typing import NamedTuple

from omm.model import Series, UpdateType
from omm_sbe import market
from omm_sbe.codec import Record
from omm_sbe.market import DICTIONARY, Scale, Values, blank, date_and_time, date_of, exact, scale, values
from omm_smallx import protocol
from omm_smallx.protocol import AUCTION, EXPONENT, SYNTHETIC, Message

# Each trading status as INST_PHASE and TRD_STATUS.
_STATUSES = {"C": (1, 1), "P": (2, 1), "N": (2, 5), "O": (3, 1), "U": (0, 3), "H": (0, 2)}
_SIDES = {"B": 1, "S": 2}
_TYPES = {"F": "FUTURE", "O": "OPTION", "M": "MULTILEG"}
_STRATEGIES = (
    *("CUSTOM", "FUTURES_CALENDAR", "FUTURES_INTER_COMMODITY", "COVERED_CALL", "BUTTERFLY", "VERTICAL"),
    *("STRANGLE", "STRADDLE", "DIAGONAL", "CALENDAR", "IRON_CONDOR", "PROTECTIVE_PUT"),
)
# The price, size, id, date, time, conditions, aggressor and orders of a trade that is not the last price.
_IRREGULAR: tuple[str, ...] = ("IRGPRC", "IRGVOL", "IRG_TRDID", "IRGDATE", "IRGTIM_NS", "IRG_COND_N")
_IRREGULAR += ("IRG_AGGRS", "IRG_BID_ID", "IRG_ASK_ID")
_BUSTED: tuple[str, ...] = ("CAN_PRC", "CAN_VOL", "CAN_TRD_ID", "CAN_DATE", "CAN_TIM_NS", "CAN_COND_N")
_BUSTED += ("CAN_AGGRS", "CAN_BID_ID", "CAN_ASK_ID")
_INSERTED: tuple[str, ...] = ("INSPRC", "INSVOL", "INS_TRDID", "INSTRD_DT", "INSTIM_NS", "INS_COND_N")
_INSERTED += ("INS_AGGRS", "INS_BID_ID", "INS_ASK_ID")
_OF_LAST_TRADE = "TRADE_ID", "AGGRS_SID1", "TRADE_COND", "BID_ORD_ID", "ASK_ORD_ID"
# The order of these is that of the columns in an exported table.
_TODAY = (
    *("TRDPRC_1", "TRDVOL_1", "TRADE_DATE", "SALTIM_MS", "SALTIM_NS", "TRADE_ID", "AGGRS_SID1", "TRADE_COND"),
    *("ACVOL_1", "OPEN_PRC", "IND_AUC", "HIGH_1", "LOW_1", "OFF_CLOSE", "SETTLE", "SETL_TYPE"),
    *("BID_ORD_ID", "ASK_ORD_ID", *_IRREGULAR, *_BUSTED, *_INSERTED),
)
# Each of today's fields that has a twin for the day before.
_PREVIOUS = {"OFF_CLOSE": "HST_CLOSE", "SETTLE": "PRE_SETTLE", "OPEN_PRC": "PRV_OPEN", "HIGH_1": "PRV_HIGH"}
_PREVIOUS |= {"LOW_1": "PRV_LOW", "ACVOL_1": "HST_VOL", "OPINT_1": "OPINT_2", "ACTIV_DATE": "HSTCLSDATE"}
_PREVIOUS |= {"TRDPRC_1": "PRV_LAST", "TRDVOL_1": "PRV_TRDVOL", "TRADE_DATE": "PRV_TRD_DT"}
_PREVIOUS |= {"SALTIM_NS": "PRV_TIM_NS", "SETL_TYPE": "PRV_SETL_T"}
_PREVIOUS_IDS = {DICTIONARY[new].fid: DICTIONARY[old].fid for new, old in _PREVIOUS.items()}
# A refresh must name every MarketPrice field that can come (RDM guide, 6.2.2).
BLANK_PRICES = blank([*_TODAY, *_PREVIOUS, *_PREVIOUS.values()])


class PriceUpdate(NamedTuple):
    fields: Values
    update_type: int


def price_updates(message: Message, prices: Scale) -> list[PriceUpdate]:
    """Return the MarketPrice updates that an incremental message makes."""
    record, entries = message.record, message.entries
    if message.template == protocol.TRADES and entries:
        return [PriceUpdate(each, UpdateType.TRADE) for each in _trades(record, entries, prices)]
    if message.is_trade:
        return [PriceUpdate(each, UpdateType.CORRECTION) for each in _corrections(record, entries, prices)]
    if message.template == protocol.SUMMARY:
        return [PriceUpdate(_summary(record, prices), UpdateType.UNSPECIFIED)]
    return []


def new_day(prices: Values) -> Values:
    """Return the changes that move today's values to the previous day's fields."""
    return previous_day(prices) | blank(_TODAY)


def previous_day(today: Values) -> Values:
    return {old: today.get(new) for new, old in _PREVIOUS_IDS.items()}


def scale_of(definition: Record) -> Scale:
    places = -int(exact(definition["PriceIncrement"] or 1, EXPONENT).as_tuple().exponent)
    return scale(EXPONENT, places)


def status(code: bytes, date: int) -> Values:
    native = code.decode("latin-1")
    phase, trading = _STATUSES.get(native, (0, 0))
    return values(MKT_STATUS=native, INST_PHASE=phase, TRD_STATUS=trading, ACTIV_DATE=date_of(date))


def identity(definition: Record) -> Values:
    """Return the fields that every item of the instrument carries."""
    return values(
        DSPLY_NAME=definition["Symbol"],
        PROV_SYMB=definition["Symbol"],
        CURRENCY=market.currency(definition["Currency"]),
        PRC_TICK=_decimal(definition["PriceIncrement"]),
    )


def list_row(definition: Record) -> Values:
    return values(PROV_SYMB=definition["Symbol"], INSTR_TYPE=_TYPES.get(definition["InstrumentType"]))


def reference(definition: Record, legs: list[Record]) -> Values:
    row = identity(definition) | list_row(definition)
    row |= values(
        SYMBOL=definition["Symbol"],
        SECURITY_ID=definition["InstrumentId"],
        INST_DESC=definition["Description"],
        CFI_CODE=definition["CfiCode"],
        MULTIPLIER=_decimal(definition["PriceMultiplier"]),
        MATUR_DATE=date_of(definition["MaturityDate"]),
        FST_TRD_DT=date_of(definition["FirstTradingSessionDate"]),
        LSTTRDDATE=date_of(definition["LastTradingSessionDate"]),
        EXPIR_DATE=date_of(definition["ExpirationDate"]),
    )
    if "StrategyType" in definition:
        number = definition["StrategyType"]
        strategy = _STRATEGIES[number] if number in range(len(_STRATEGIES)) else _text(number)
        return row | values(STRGY_TYPN=strategy, LEGS=Series([market.field_list(_leg(leg)) for leg in legs]))
    row |= values(
        PROD_GRP=definition["Product"],
        EXPIR_CYCL={"D": 1, "W": 2, "S": 3, "Q": 4}.get(definition["ExpirationStyle"]),
        DELIV_TYPE={"C": 1, "P": 2}.get(definition["Delivery"]),
    )
    if definition["InstrumentType"] != "O":
        return row
    return row | values(
        UN_SYMBOL=definition["UnderlyingSymbol"],
        UN_SEC_ID=definition["UnderlyingInstrumentId"],
        PUTCALLIND={"C": 0, "P": 1}.get(definition["PutOrCall"]),
        STRIKE_PRC=_decimal(definition["StrikePrice"]),
        LOT_SIZE_A=definition["SharesPerContract"],
        EXER_STYLE={"A": 1, "E": 2}.get(definition["ExerciseStyle"]),
    )


def _leg(leg: Record) -> Values:
    return values(
        LEG_ID=leg["LegInstrumentId"],
        LEG_SYMBOL=leg["LegSymbol"],
        PROD_GRP=leg["LegProduct"],
        LEG_RATIO=leg["LegRatioQuantity"],
        LEG_SIDE=_SIDES.get(leg["LegSide"]),
    )


def _trades(message: Record, entries: list[Record], prices: Scale) -> list[Values]:
    """Return the fields of each trade, with the day's volume as it was after that trade."""
    total = message["TotalVolume"]
    to_come = sum(trade["Size"] or 0 for trade in entries)
    made = []
    for trade in entries:
        to_come -= trade["Size"] or 0
        conditions = trade["TradeConditions"] or 0
        if conditions & SYNTHETIC:  # A leg's calculated price is not the last price (section 6.4).
            fields = _other_trade(_IRREGULAR, trade, message["TransactTime"], prices)
        else:
            time = message["LastTradeTime"] or message["TransactTime"]
            fields = market.last_trade(prices.price(trade["Price"]), trade["Size"], time)
            fields |= values(
                TRADE_ID=_text(trade["TradeId"]),
                AGGRS_SID1=_SIDES.get(trade["AggressorSide"], 0),
                TRADE_COND="AUCTION" if conditions & AUCTION else None,
                BID_ORD_ID=_text(trade["BuyOrderId"]),
                ASK_ORD_ID=_text(trade["SellOrderId"]),
            )
        made.append(fields | values(ACVOL_1=None if total is None else total - to_come))
    return made


def _corrections(message: Record, entries: list[Record], prices: Scale) -> list[Values]:
    """Return the fields of each trade that is busted or corrected, with the last trade as it now stands."""
    after = _last_and_volume(message, prices) | blank(_OF_LAST_TRADE)
    made: list[Values] = []
    for trade in entries:
        busted = trade.get("TradeUpdateAction", "D") == "D"
        if busted or not made:
            made.append(after | blank(_INSERTED))
        made[-1] |= _other_trade(_BUSTED if busted else _INSERTED, trade, trade["Time"], prices)
    return made or [after]


def _other_trade(names: tuple[str, ...], trade: Record, time: int | None, prices: Scale) -> Values:
    conditions = trade["TradeConditions"] or 0
    parts = (
        *(prices.price(trade["Price"]), trade["Size"], _text(trade["TradeId"])),
        *date_and_time(time),
        "S" * bool(conditions & SYNTHETIC) + "A" * bool(conditions & AUCTION) or None,
        *(trade["AggressorSide"] or None, _text(trade["BuyOrderId"]), _text(trade["SellOrderId"])),
    )
    return values(**dict(zip(names, parts, strict=True)))


def _last_and_volume(message: Record, prices: Scale) -> Values:
    price = prices.price(message["LastTradePrice"])
    last = market.last_trade(price, message["LastTradeSize"], message["LastTradeTime"])
    return last | values(ACVOL_1=message["TotalVolume"])


def _summary(message: Record, prices: Scale) -> Values:
    opening, indicative = prices.price(message["OpenPrice"]), message["OpenPriceType"] == "I"
    return values(
        OPEN_PRC=None if indicative else opening,
        IND_AUC=opening if indicative else None,
        HIGH_1=prices.price(message["HighPrice"]),
        LOW_1=prices.price(message["LowPrice"]),
        OFF_CLOSE=prices.price(message["ClosePrice"]),
        OPINT_1=message["OpenInterest"],
        SETTLE=prices.price(message["SettlementPrice"]),
        SETL_TYPE={"F": 1, "P": 2}.get(message["SettlementPriceType"]),
    )


def late_summary(message: Record, date: int, known: Values, prices: Scale) -> Values:
    """The summary of a session that is over is the previous day's, or else no longer of interest."""
    if known.get(DICTIONARY["HSTCLSDATE"].fid) not in (None, date_of(date)):
        return {}
    then = _summary(message, prices) | values(ACTIV_DATE=date_of(date))
    return {old: then[new] for new, old in _PREVIOUS_IDS.items() if new in then}


def day_snapshot(message: Record, prices: Scale) -> Values:
    day = values(ACTIV_DATE=date_of(message["TradingSessionDate"]))
    return _last_and_volume(message, prices) | _summary(message, prices) | day


def index(message: Record) -> Values:
    prices, (date, time) = scale(EXPONENT, 2), date_and_time(message["TransactTime"])
    return values(
        DSPLY_NAME=message["Symbol"],
        SECURITY_ID=message["InstrumentId"],
        PROV_SYMB=message["Symbol"],
        TRDPRC_1=prices.price(message["Value"]),
        TRADE_DATE=date,
        TIMACT_NS=time,
        ACTIV_DATE=date_of(message["SessionDate"]),
        OPEN_PRC=prices.price(message["OpenPrice"]),
        HIGH_1=prices.price(message["HighPrice"]),
        LOW_1=prices.price(message["LowPrice"]),
        OFF_CLOSE=prices.price(message["ClosePrice"]),
    )


def _decimal(mantissa: int | None) -> Decimal | None:
    return None if mantissa is None else exact(mantissa, EXPONENT)


def _text(number: int | None) -> str | None:
    return None if number is None else str(number)
