"""From the venue's fields to OMM fields. docs/cme.md has the same in tables."""

from omm.model.containers import Series
from omm.model.messages import UpdateType
from omm.model.quick import field_list
from omm_cme import wire
from omm_cme.wire import ACTION, ENTRY_TYPE, PRICE, SIZE
from omm_sbe.book import Scale
from omm_sbe.fields import DAY, DICTIONARY, Values, currency, date_of, last_trade, values
from omm_sbe.records import Record

_PRICES = {"7": "HIGH_1", "8": "LOW_1", "9": "VWAP", "N": "BID_HIGH_1", "O": "ASK_LOW_1"}
_SIZES = {wire.VOLUME: "ACVOL_1", "B": "CLRD_VOL", "C": "OPINT_1"}
_OPEN, _SETTLEMENT = "4", "6"
_INDICATIVE, _INTRADAY_VWAP = 5, 100  # OpenCloseSettlFlag
_FINAL, _INTRADAY, _NO_TYPE = 1, 8, 128  # bits of SettlPriceType
_NO_CHANGE, _RESET_STATISTICS = 103, 4
# Each trading status as INST_PHASE and TRD_STATUS.
_STATUSES = {2: (0, 2), 4: (1, 1), 15: (2, 1), 17: (3, 1), 18: (1, 3), 21: (2, 1), 26: (7, 1)}
_HALT_REASONS = {1: "Surveillance", 2: "Market event", 3: "Activation", 4: "Expiration", 6: "Recovery"}
_FIRST_DAY, _LAST_DAY = 5, 7  # EventType
_DSPLY_NAME, PROV_SYMB, SECURITY_ID, _CURRENCY, _PRC_TICK, _DISP_FACTR = (
    DICTIONARY[name].fid
    for name in ("DSPLY_NAME", "PROV_SYMB", "SECURITY_ID", "CURRENCY", "PRC_TICK", "DISP_FACTR")
)

_NO_SESSION = last_trade(None, None, None) | values(
    **dict.fromkeys(
        ("TRADE_ID", "AGGRS_SID1", "ACVOL_1", "OPEN_PRC", "IND_AUC", "IND_AUCVOL", *_PRICES.values())
    ),
    **dict.fromkeys(("CAN_PRC", "CAN_VOL", "CAN_TRD_ID", "INSPRC", "INSVOL", "INS_TRDID")),
)
# What outlasts a session, and a reset of the channel.
LASTING = values(
    **dict.fromkeys(("SETTLE", "SETL_TYPE", "SETTLEDATE", "CLRD_VOL", "OPINT_1", "UPLIMIT", "LOLIMIT")),
    **dict.fromkeys(("MKT_STATUS", "INST_PHASE", "TRD_STATUS", "HALT_REASN", "ACTIV_DATE")),
)
# Every MarketPrice field that can come, since a refresh must name them all (RDM guide, 6.2.2).
BLANK_PRICES = _NO_SESSION | LASTING


def statistic(entry: Record, prices: Scale) -> list[Values]:
    """The fields of an entry that is no level. Those of one type, action and flag are always the same."""
    kind, deleted = entry[ENTRY_TYPE], entry.get(ACTION) == wire.DELETE
    if kind == wire.TRADE:
        return [_trade(entry, prices)]
    if kind == wire.STATUS_TYPE:
        return [_status(entry)]
    if kind == wire.LIMITS:
        high, low = entry.get(wire.HIGH_LIMIT), entry.get(wire.LOW_LIMIT)
        return [values(UPLIMIT=prices.price(high), LOLIMIT=prices.price(low))]
    price, size = (None, None) if deleted else (prices.price(entry.get(PRICE)), entry.get(SIZE))
    if kind == "9" and (entry.get(wire.OPEN_FLAG) or 0) > _INTRADAY_VWAP:  # the averages of repo rates
        return []
    if kind in _PRICES:
        return [values(**{_PRICES[kind]: price})]
    if kind in _SIZES:
        return [values(**{_SIZES[kind]: size})]
    if kind == _OPEN and entry.get(wire.OPEN_FLAG) == _INDICATIVE:
        return [values(IND_AUC=price, IND_AUCVOL=size)]
    if kind == _OPEN:
        return [values(OPEN_PRC=price)]
    if kind == _SETTLEMENT:
        bits = entry.get(wire.SETTLEMENT_TYPE) or 0
        sort = None if deleted or bits & _NO_TYPE else 8 if bits & _INTRADAY else 1 if bits & _FINAL else 2
        return [values(SETTLE=price, SETL_TYPE=sort, SETTLEDATE=date_of(entry.get(wire.REFERENCE_DATE)))]
    return []


def update_type(entry: Record) -> int:
    if entry[ENTRY_TYPE] != wire.TRADE:
        return UpdateType.UNSPECIFIED
    return UpdateType.CORRECTION if entry.get(ACTION) else UpdateType.TRADE


def _trade(entry: Record, prices: Scale) -> Values:
    price, size = prices.price(entry.get(PRICE)), entry.get(SIZE)
    number = next((str(entry[tag]) for tag in wire.TRADE_IDS if entry.get(tag) is not None), None)
    if entry.get(ACTION) == wire.DELETE:
        return values(CAN_PRC=price, CAN_VOL=size, CAN_TRD_ID=number)
    if entry.get(ACTION):
        return values(INSPRC=price, INSVOL=size, INS_TRDID=number)
    side = entry.get(wire.AGGRESSOR)
    return last_trade(price, size, entry.get(wire.TIME)) | values(
        TRADE_ID=number, AGGRS_SID1=side if side in (0, 1, 2) else None
    )


def _status(message: Record) -> Values:
    changes = _NO_SESSION.copy() if message.get(wire.TRADING_EVENT) == _RESET_STATISTICS else {}
    changes |= values(ACTIV_DATE=date_of(message.get(wire.TRADE_DATE)))
    code = message.get(wire.TRADING_STATUS)
    if code == _NO_CHANGE:
        return changes
    phase, trading = (None, None) if code is None else _STATUSES.get(code, (0, 0))
    return changes | values(
        MKT_STATUS=None if code is None else str(code),
        INST_PHASE=phase,
        TRD_STATUS=trading,
        HALT_REASN=_HALT_REASONS.get(message.get(wire.HALT_REASON) or 0),
    )


def unsure_status(message: Record) -> Record:
    """A group's status for an instrument that may or may not be in that group: what it could change is blank."""
    code = _NO_CHANGE if message.get(wire.TRADING_STATUS) == _NO_CHANGE else None
    return {
        ENTRY_TYPE: wire.STATUS_TYPE,
        wire.TRADING_STATUS: code,
        wire.TRADING_EVENT: message.get(wire.TRADING_EVENT),
    }


def identity(security_id: int, name: str, definition: Record, prices: Scale) -> Values:
    """What every item of the instrument carries."""
    return {
        _DSPLY_NAME: name,
        PROV_SYMB: definition.get(wire.SYMBOL),
        SECURITY_ID: security_id,
        _CURRENCY: currency(definition.get(wire.CURRENCY)),
        _PRC_TICK: prices.price(definition.get(wire.TICK)),
        _DISP_FACTR: prices.price(definition.get(wire.DISPLAY_FACTOR)),
    }


def terms(definition: Record, depth: int, prices: Scale) -> Values:
    """What the symbol list has of an instrument, beyond its identifiers."""
    return values(BOOK_DEPTH=depth, DISP_FACTR=prices.price(definition.get(wire.DISPLAY_FACTOR)))


def reference(definition: Record, prices: Scale) -> Values:
    times = {event.get(wire.EVENT_TYPE): event.get(wire.EVENT_TIME) for event in definition[wire.EVENTS]}
    first, last = (
        date_of(time // DAY) if (time := times.get(each)) else None for each in (_FIRST_DAY, _LAST_DAY)
    )
    row = values(
        SYMBOL=definition[wire.SYMBOL],
        INSTR_TYPE=_ascii(definition.get(wire.SECURITY_TYPE)),
        CFI_CODE=definition.get(wire.CFI_CODE),
        XMIC_CODE=definition.get(wire.EXCHANGE),
        PROD_GRP=definition.get(wire.GROUP),
        MNEMONIC=definition.get(wire.ASSET),
        LOT_SIZE=prices.price(definition.get(wire.CONTRACT_SIZE)),
        FST_TRD_DT=first,
        LSTTRDDATE=last,
    )
    if wire.PUT_OR_CALL in definition:
        put_or_call = {1: 0, 0: 1}.get(definition[wire.PUT_OR_CALL])
        row |= values(STRIKE_PRC=prices.price(definition.get(wire.STRIKE)), PUTCALLIND=put_or_call)
    if definition[wire.LEGS]:
        row |= values(LEGS=Series([field_list(_leg(leg), DICTIONARY) for leg in definition[wire.LEGS]]))
    return row


def _leg(leg: Record) -> Values:
    side = leg.get(wire.LEG_SIDE)
    return values(
        LEG_ID=leg.get(wire.LEG_ID),
        LEG_RATIO=leg.get(wire.LEG_RATIO),
        LEG_SIDE=side if side in (1, 2) else None,
    )


def _ascii(text: str | None) -> str | None:
    return text if text and text.isascii() else None
