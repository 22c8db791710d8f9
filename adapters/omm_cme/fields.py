"""Turns the venue's fields into OMM fields. docs/reference/cme.md has the same in tables."""

import datetime
from collections.abc import Hashable
from decimal import Decimal

from omm.model import UpdateType
from omm_cme import protocol
from omm_cme.protocol import ACTION, ENTRY_TYPE, PRICE, SIZE, Definition, LevelEntry
from omm_sbe.codec import Record
from omm_sbe.market import DICTIONARY, Scale, Values, blank, currency, date_of, last_trade, values

_PRICES = {"7": "HIGH_1", "8": "LOW_1", "9": "VWAP", "N": "BID_HIGH_1", "O": "ASK_LOW_1"}
_DAILY_SIZES = {"B": ("CLRD_VOL", "VOL_DATE"), "C": ("OPINT_1", "OPINT_DATE")}
_MARKET_BEST = {"x": ("BEST_BID1", "BEST_BSIZ1"), "w": ("BEST_ASK1", "BEST_ASIZ1")}
_OPEN, _SETTLEMENT, _VWAP, _FIXING = "4", "6", "9", "W"
_INDICATIVE, _INTRADAY_VWAP = 5, 100  # These and the repo averages are values of OpenCloseSettlFlag.
_REPO_AVERAGES = {101: "REPO_0830", 102: "REPO_1000", 103: "PRV_REPO"}
_FINAL, _ACTUAL, _ROUNDED, _INTRADAY, _NO_TYPE = 1, 2, 4, 8, 128  # bits of SettlPriceType
_NO_CHANGE, _RESET_STATISTICS = 103, 4
_UNSURE = "unsure"  # This key of ours marks a status that may not be for this instrument.
# Each trading status as INST_PHASE and TRD_STATUS.
_STATUSES = {2: (0, 2), 4: (1, 1), 15: (2, 1), 17: (3, 1), 18: (1, 3), 21: (2, 1), 26: (7, 1)}
_HALT_REASONS = {1: "Surveillance", 2: "Market event", 3: "Activation", 4: "Expiration", 5: "Unknown"}
_HALT_REASONS |= {6: "Recovery", 7: "Trade date roll"}
_EVENTS = {1: "No cancel", 4: "Reset statistics", 5: "Implied matching on", 6: "Implied matching off"}
_EVENTS |= {7: "End of workup"}
_IMPLIED_MATCHING = {5: 1, 6: 2}  # IMP_QTE_ST by event
_NORMAL, _INVERTED = 1, 2  # PR_RNK_RUL
SECURITY_ID = DICTIONARY["SECURITY_ID"].fid

# The order of these is that of the columns in an exported table.
_NO_SESSION = last_trade(None, None, None) | blank(["TRADE_ID", "AGGRS_SID1", "ACVOL_1", "OPEN_PRC"])
_NO_SESSION |= blank(["IND_AUC", "IND_AUCVOL", *_PRICES.values(), "CAN_PRC", "CAN_VOL", "CAN_TRD_ID"])
_NO_SESSION |= blank(["INSPRC", "INSVOL", "INS_TRDID", "TRD_ORDERS", "REPO_0830", "REPO_1000"])
# These fields outlast a session, and a reset of the channel.
LASTING = blank(["SETTLE", "SETL_TYPE", "SETTLEDATE", "CLRD_VOL", "OPINT_1", "UPLIMIT", "LOLIMIT"])
LASTING |= blank(["MKT_STATUS", "INST_PHASE", "TRD_STATUS", "HALT_REASN", "ACTIV_DATE", "SETL_FLAGS"])
LASTING |= blank(["SETTLE1", "SETL1_DT", "SETTLE2", "SETL2_DT", "ALT_SETTLE", "ALTSETLDAT", "VOL_DATE"])
LASTING |= blank(["OPINT_DATE", "FIXING_1", "FIX_DATE", "PRV_REPO", "PRC_BAND", "TRD_EVENT", "IMP_QTE_ST"])
# A refresh must name every MarketPrice field that can come (RDM guide, 6.2.2).
BLANK_PRICES = _NO_SESSION | LASTING | blank([*_MARKET_BEST["x"], *_MARKET_BEST["w"]])
# These fields outlast the emptying of one book.
STATISTICS = _NO_SESSION | LASTING


def statistic(entry: Record, prices: Scale) -> Values:
    """Return the MarketPrice fields that an entry sets, if it is a trade, a statistic or a status."""
    kind, deleted = entry[ENTRY_TYPE], entry.get(ACTION) == protocol.DELETE
    if kind == protocol.TRADE:
        return _trade(entry, prices)
    if kind == protocol.STATUS_TYPE:
        return _status(entry)
    if kind == protocol.LIMITS:
        high, low, band = (prices.price(entry.get(tag)) for tag in protocol.LIMIT_TAGS)
        return values(UPLIMIT=high, LOLIMIT=low, PRC_BAND=band)
    price, size = (None, None) if deleted else (prices.price(entry.get(PRICE)), entry.get(SIZE))
    flag, date = entry.get(protocol.OPEN_FLAG) or 0, date_of(entry.get(protocol.REFERENCE_DATE))
    if kind == _VWAP and flag > _INTRADAY_VWAP:
        return values(**{_REPO_AVERAGES[flag]: price}) if flag in _REPO_AVERAGES else {}
    if kind in _PRICES:
        return values(**{_PRICES[kind]: price})
    if kind == protocol.VOLUME:
        return values(ACVOL_1=size)
    if kind in _DAILY_SIZES:
        return values(**dict(zip(_DAILY_SIZES[kind], (size, date), strict=True)))
    if kind in _MARKET_BEST and (entry.get(protocol.LEVEL) or 1) == 1:
        return values(**dict(zip(_MARKET_BEST[kind], (price, size), strict=True)))
    if kind == _FIXING:
        return values(FIXING_1=price, FIX_DATE=date)
    if kind == _OPEN and flag == _INDICATIVE:
        return values(IND_AUC=price, IND_AUCVOL=size)
    if kind == _OPEN:
        return values(OPEN_PRC=price)
    if kind == _SETTLEMENT:
        return _settlement(price, date, entry.get(protocol.SETTLEMENT_TYPE) or 0)
    return {}


def slot(entry: Record) -> Hashable:
    """Return a key that only entries which set the same fields share, or None if the values decide the fields."""
    kind = entry[ENTRY_TYPE]
    if kind == protocol.STATUS_TYPE or kind == _SETTLEMENT:
        return None
    return kind, entry.get(ACTION), entry.get(protocol.OPEN_FLAG), entry.get(protocol.LEVEL)


def _settlement(price: Decimal | None, date: datetime.date | None, bits: int) -> Values:
    """Each kind has fields of its own, so that a later price of another kind does not take its place."""
    changes = values(SETTLE=price, SETTLEDATE=date, SETL_TYPE=None, SETL_FLAGS=None)
    if bits & _NO_TYPE:
        return changes
    if bits & _INTRADAY:
        return values(ALT_SETTLE=price, ALTSETLDAT=date)
    if price is not None:
        words = "Final" if bits & _FINAL else "Preliminary", "Actual" if bits & _ACTUAL else "Theoretical"
        flags = " ".join(words) + (" Rounded" if bits & _ROUNDED else "")
        changes |= values(SETL_TYPE=1 if bits & _FINAL else 2, SETL_FLAGS=flags)
    if bits & _FINAL:
        changes |= values(SETTLE1=price, SETL1_DT=date)
    if not bits & _ROUNDED:
        changes |= values(SETTLE2=price, SETL2_DT=date)
    return changes


def market_best(entry: LevelEntry) -> Record:
    """Turn a book entry for the best price of the whole market into a statistic."""
    clears_side = entry.action in (protocol.DELETE_THRU, protocol.DELETE_FROM)
    return {
        ENTRY_TYPE: entry.entry_type.decode(),
        ACTION: protocol.DELETE if clears_side or entry.action == protocol.DELETE else protocol.NEW,
        protocol.LEVEL: 1 if clears_side else entry.number,
        PRICE: entry.price,
        SIZE: entry.size,
    }


def is_trade(entry: Record) -> bool:
    kind: str = entry[ENTRY_TYPE]
    return kind == protocol.TRADE


def age_order(entry: Record) -> tuple[int, int]:
    """A snapshot has the statistics in any order. This puts a later day's, and a final price, last."""
    return entry.get(protocol.REFERENCE_DATE) or 0, (entry.get(protocol.SETTLEMENT_TYPE) or 0) & _FINAL


def update_type(entry: Record) -> int:
    if not is_trade(entry):
        return UpdateType.UNSPECIFIED
    return UpdateType.CORRECTION if entry.get(ACTION) else UpdateType.TRADE


def _trade(entry: Record, prices: Scale) -> Values:
    price, size = prices.price(entry.get(PRICE)), entry.get(SIZE)
    number = next((str(entry[tag]) for tag in protocol.TRADE_IDS if entry.get(tag) is not None), None)
    if entry.get(ACTION) == protocol.DELETE:
        return values(CAN_PRC=price, CAN_VOL=size, CAN_TRD_ID=number)
    if entry.get(ACTION):
        return values(INSPRC=price, INSVOL=size, INS_TRDID=number)
    side, orders = entry.get(protocol.AGGRESSOR), entry.get(protocol.ORDERS)
    return last_trade(price, size, entry.get(protocol.TIME)) | values(
        TRADE_ID=number,
        AGGRS_SID1=side if side in (0, 1, 2) else None,
        TRD_ORDERS=orders if orders and orders > 0 else None,
    )


def _status(message: Record) -> Values:
    event, is_sure = message.get(protocol.TRADING_EVENT), _UNSURE not in message
    changes = _NO_SESSION.copy() if event == _RESET_STATISTICS else {}
    changes |= values(ACTIV_DATE=date_of(message.get(protocol.TRADE_DATE)))
    changes |= values(TRD_EVENT=_EVENTS.get(event or 0) if is_sure else None)
    if event in _IMPLIED_MATCHING:
        changes |= values(IMP_QTE_ST=_IMPLIED_MATCHING[event] if is_sure else None)
    code = message.get(protocol.TRADING_STATUS)
    if code == _NO_CHANGE:
        return changes
    phase, trading = (None, None) if code is None else _STATUSES.get(code, (0, 0))
    return changes | values(
        MKT_STATUS=None if code is None else str(code),
        INST_PHASE=phase,
        TRD_STATUS=trading,
        HALT_REASN=_HALT_REASONS.get(message.get(protocol.HALT_REASON) or 0),
    )


def unsure_status(message: Record) -> Record:
    """Return a group's status for an instrument whose group is not known. What it could change is blank."""
    code = _NO_CHANGE if message.get(protocol.TRADING_STATUS) == _NO_CHANGE else None
    return {
        ENTRY_TYPE: protocol.STATUS_TYPE,
        _UNSURE: True,
        protocol.TRADING_STATUS: code,
        protocol.TRADING_EVENT: message.get(protocol.TRADING_EVENT),
    }


def identity(security_id: int, name: str, definition: Definition | None, prices: Scale) -> Values:
    """Return the fields that every item of the instrument carries. With no definition, most are blank."""
    return values(
        DSPLY_NAME=name,
        PROV_SYMB=definition and definition.symbol,
        SECURITY_ID=security_id,
        CURRENCY=definition and currency(definition.currency),
        PRC_TICK=definition and prices.price(definition.tick),
        DISP_FACTR=definition and prices.price(definition.display_factor),
        PR_RNK_RUL=definition and (_INVERTED if definition.inverted else _NORMAL),
    )


def list_row(security_id: int, definition: Definition | None, prices: Scale) -> Values:
    row = values(PROV_SYMB=definition and definition.symbol, SECURITY_ID=security_id)
    if definition is not None:
        depth, factor = definition.depths.outright, prices.price(definition.display_factor)
        row |= values(BOOK_DEPTH=depth, DISP_FACTR=factor)
    return row
