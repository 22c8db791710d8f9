"""From the venue's fields to OMM fields. docs/reference/cme.md has the same in tables."""

import datetime
from decimal import Decimal

from omm.model.messages import UpdateType
from omm_cme import protocol
from omm_cme.protocol import ACTION, ENTRY_TYPE, PRICE, SIZE
from omm_sbe.codec import Record
from omm_sbe.market import DICTIONARY, Scale, Values, currency, date_of, last_trade, values

_PRICES = {"7": "HIGH_1", "8": "LOW_1", "9": "VWAP", "N": "BID_HIGH_1", "O": "ASK_LOW_1"}
_DAILY_SIZES = {"B": ("CLRD_VOL", "VOL_DATE"), "C": ("OPINT_1", "OPINT_DATE")}
_MARKET_BEST = {"x": ("BEST_BID1", "BEST_BSIZ1"), "w": ("BEST_ASK1", "BEST_ASIZ1")}
_OPEN, _SETTLEMENT, _VWAP, _FIXING = "4", "6", "9", "W"
_INDICATIVE, _INTRADAY_VWAP = 5, 100  # OpenCloseSettlFlag, as are the next
_REPO_AVERAGES = {101: "REPO_0830", 102: "REPO_1000", 103: "PRV_REPO"}
_FINAL, _ACTUAL, _ROUNDED, _INTRADAY, _NO_TYPE = 1, 2, 4, 8, 128  # bits of SettlPriceType
_NO_CHANGE, _RESET_STATISTICS = 103, 4
_UNSURE = "unsure"  # Our key in a status that may not be for this instrument.
# Each trading status as INST_PHASE and TRD_STATUS.
_STATUSES = {2: (0, 2), 4: (1, 1), 15: (2, 1), 17: (3, 1), 18: (1, 3), 21: (2, 1), 26: (7, 1)}
_HALT_REASONS = {1: "Surveillance", 2: "Market event", 3: "Activation", 4: "Expiration", 5: "Unknown"}
_HALT_REASONS |= {6: "Recovery", 7: "Trade date roll"}
_EVENTS = {1: "No cancel", 4: "Reset statistics", 5: "Implied matching on", 6: "Implied matching off"}
_EVENTS |= {7: "End of workup"}
_IMPLIED_MATCHING = {5: 1, 6: 2}  # IMP_QTE_ST by event
_NORMAL, _INVERTED = 1, 2  # PR_RNK_RUL
_DSPLY_NAME, PROV_SYMB, SECURITY_ID, _CURRENCY, _PRC_TICK, _DISP_FACTR, _PR_RNK_RUL = (
    DICTIONARY[name].fid
    for name in ("DSPLY_NAME", "PROV_SYMB", "SECURITY_ID", "CURRENCY", "PRC_TICK", "DISP_FACTR", "PR_RNK_RUL")
)

_NO_SESSION = last_trade(None, None, None) | values(
    **dict.fromkeys(
        ("TRADE_ID", "AGGRS_SID1", "ACVOL_1", "OPEN_PRC", "IND_AUC", "IND_AUCVOL", *_PRICES.values())
    ),
    **dict.fromkeys(("CAN_PRC", "CAN_VOL", "CAN_TRD_ID", "INSPRC", "INSVOL", "INS_TRDID", "TRD_ORDERS")),
    REPO_0830=None,
    REPO_1000=None,
)
# What outlasts a session, and a reset of the channel.
LASTING = values(
    **dict.fromkeys(("SETTLE", "SETL_TYPE", "SETTLEDATE", "CLRD_VOL", "OPINT_1", "UPLIMIT", "LOLIMIT")),
    **dict.fromkeys(("MKT_STATUS", "INST_PHASE", "TRD_STATUS", "HALT_REASN", "ACTIV_DATE")),
    **dict.fromkeys(("SETL_FLAGS", "SETTLE1", "SETL1_DT", "SETTLE2", "SETL2_DT", "ALT_SETTLE", "ALTSETLDAT")),
    **dict.fromkeys(("VOL_DATE", "OPINT_DATE", "FIXING_1", "FIX_DATE", "PRV_REPO", "PRC_BAND")),
    **dict.fromkeys(("TRD_EVENT", "IMP_QTE_ST")),
)
# Every MarketPrice field that can come, since a refresh must name them all (RDM guide, 6.2.2).
BLANK_PRICES = _NO_SESSION | LASTING | values(**dict.fromkeys((*_MARKET_BEST["x"], *_MARKET_BEST["w"])))
# What an emptying of one book leaves.
STATISTICS = _NO_SESSION | LASTING


def statistic(entry: Record, prices: Scale) -> list[Values]:
    """The fields of an entry that is no level. Those of one type, action and flags are always the same."""
    kind, deleted = entry[ENTRY_TYPE], entry.get(ACTION) == protocol.DELETE
    if kind == protocol.TRADE:
        return [_trade(entry, prices)]
    if kind == protocol.STATUS_TYPE:
        return [_status(entry)]
    if kind == protocol.LIMITS:
        high, low, band = (
            prices.price(entry.get(tag)) for tag in (protocol.HIGH_LIMIT, protocol.LOW_LIMIT, protocol.BAND)
        )
        return [values(UPLIMIT=high, LOLIMIT=low, PRC_BAND=band)]
    price, size = (None, None) if deleted else (prices.price(entry.get(PRICE)), entry.get(SIZE))
    flag, date = entry.get(protocol.OPEN_FLAG) or 0, date_of(entry.get(protocol.REFERENCE_DATE))
    if kind == _VWAP and flag > _INTRADAY_VWAP:
        return [values(**{_REPO_AVERAGES[flag]: price})] if flag in _REPO_AVERAGES else []
    if kind in _PRICES:
        return [values(**{_PRICES[kind]: price})]
    if kind == protocol.VOLUME:
        return [values(ACVOL_1=size)]
    if kind in _DAILY_SIZES:
        return [values(**dict(zip(_DAILY_SIZES[kind], (size, date), strict=True)))]
    if kind in _MARKET_BEST and (entry.get(protocol.LEVEL) or 1) == 1:
        return [values(**dict(zip(_MARKET_BEST[kind], (price, size), strict=True)))]
    if kind == _FIXING:
        return [values(FIXING_1=price, FIX_DATE=date)]
    if kind == _OPEN and flag == _INDICATIVE:
        return [values(IND_AUC=price, IND_AUCVOL=size)]
    if kind == _OPEN:
        return [values(OPEN_PRC=price)]
    if kind == _SETTLEMENT:
        return [_settlement(price, date, entry.get(protocol.SETTLEMENT_TYPE) or 0)]
    return []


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


def market_best(kind: bytes, action: int, number: int, price: int | None, size: int | None) -> Record:
    """A book entry for the best price of the whole market, as a statistic."""
    deletes = action in (protocol.DELETE, protocol.DELETE_THRU, protocol.DELETE_FROM)
    return {
        ENTRY_TYPE: kind.decode(),
        ACTION: protocol.DELETE if deletes else protocol.NEW,
        protocol.LEVEL: number
        if action in (protocol.NEW, protocol.CHANGE, protocol.DELETE, protocol.OVERLAY)
        else 1,
        PRICE: price,
        SIZE: size,
    }


def age_order(entry: Record) -> tuple[int, int]:
    """A snapshot has the statistics in any order. This puts a later day's, and a final price, last."""
    return entry.get(protocol.REFERENCE_DATE) or 0, (entry.get(protocol.SETTLEMENT_TYPE) or 0) & _FINAL


def update_type(entry: Record) -> int:
    if entry[ENTRY_TYPE] != protocol.TRADE:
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
    changes |= values(
        ACTIV_DATE=date_of(message.get(protocol.TRADE_DATE)),
        TRD_EVENT=_EVENTS.get(event or 0) if is_sure else None,
    )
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
    """A group's status for an instrument that may or may not be in that group: what it could change is blank."""
    code = _NO_CHANGE if message.get(protocol.TRADING_STATUS) == _NO_CHANGE else None
    return {
        ENTRY_TYPE: protocol.STATUS_TYPE,
        _UNSURE: True,
        protocol.TRADING_STATUS: code,
        protocol.TRADING_EVENT: message.get(protocol.TRADING_EVENT),
    }


def identity(security_id: int, name: str, definition: Record, prices: Scale) -> Values:
    """What every item of the instrument carries."""
    rule = DICTIONARY.enum(_PR_RNK_RUL, _INVERTED if is_inverted(definition) else _NORMAL)
    return {
        _DSPLY_NAME: name,
        PROV_SYMB: definition.get(protocol.SYMBOL),
        SECURITY_ID: security_id,
        _CURRENCY: currency(definition.get(protocol.CURRENCY)),
        _PRC_TICK: prices.price(definition.get(protocol.TICK)),
        _DISP_FACTR: prices.price(definition.get(protocol.DISPLAY_FACTOR)),
        _PR_RNK_RUL: rule if definition else None,
    }


def terms(definition: Record, depth: int | None, prices: Scale) -> Values:
    """What the symbol list has of an instrument, beyond its identifiers."""
    return values(BOOK_DEPTH=depth, DISP_FACTR=prices.price(definition.get(protocol.DISPLAY_FACTOR)))


def is_inverted(definition: Record) -> bool:
    """Whether its prices are rates, so that the best bid is the lowest."""
    rows = definition.get(protocol.ATTRIBUTES, ())
    return any((row.get(protocol.ATTRIBUTE_BITS) or 0) & protocol.INVERTED_BOOK for row in rows)
