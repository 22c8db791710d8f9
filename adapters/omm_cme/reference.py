"""Turns a whole definition into reference data. What has no OMM field keeps the venue's name, in VENUE_DEF."""

from collections.abc import Set
from decimal import Decimal
from typing import Any

from omm import log
from omm.model import ElementList, Series
from omm_cme import protocol
from omm_sbe.codec import MessageDecoder, Record
from omm_sbe.market import Values, blank, date_and_time, date_of, exact, field_list, values
from omm_sbe.schema import Block, DecodeError, Field, Schema

_Decoded = dict[str, Any]  # `MessageDecoder` gives a block's values by the names of its fields and groups.

# The OMM fields, by FIX tag.
_AS_THEY_ARE = {
    55: "SYMBOL",
    461: "CFI_CODE",
    207: "XMIC_CODE",
    1151: "PROD_GRP",
    6937: "MNEMONIC",
    1147: "LOT_SIZE",
    202: "STRIKE_PRC",
    1150: "REF_PRICE",
    5796: "REF_PRC_DT",
    1149: "UPLIMIT",
    1148: "LOLIMIT",
    1143: "PRC_BAND",
    5792: "OPINT_1",
    5791: "CLRD_VOL",
    562: "MIN_TRD_VO",
    1140: "MAX_TRD_VO",
    1146: "TICK_VALUE",
    9850: "CABNT_PRC",
    37702: "DSPL_FRAC1",
    37703: "DSPL_FRAC2",
    762: "STRGY_TYPN",
    2714: "INST_DESC",
    225: "ISSUE_DATE",
    541: "MATUR_DATE",
    223: "COUPN_RATE",
    37723: "PAR_VALUE",
    106: "ISSUER",
    916: "START_DT",
    917: "END_DATE",
    1180: "CHANNEL_ID",
}
_AS_TEXT = {1300: "MKT_SEGMNT", 6350: "TICK_SZIDX", protocol.SNAPSHOT_STATUS: "MKT_STATUS"}
_LEG = {602: "LEG_ID", 623: "LEG_RATIO", 566: "LEG_PRICE", 1017: "LEG_OP_DT"}
_SECURITY_TYPE, _PUT_OR_CALL, _USER_DEFINED = 167, 201, 9779
_EVENTS, _EVENT_TYPE, _EVENT_TIME, _FIRST_DAY, _LAST_DAY = 864, 865, 1145, 5, 7
_LEGS, _LEG_SIDE, _UNDERLYINGS, _UNDERLYING_ID, _UNDERLYING_SYMBOL = 555, 624, 711, 309, 311
# These have OMM fields, or tell of the message and not of the instrument.
_TAKEN = {
    *(*_AS_THEY_ARE, *_AS_TEXT, _SECURITY_TYPE, _PUT_OR_CALL, _USER_DEFINED, _LEGS),
    *(protocol.EVENT, protocol.TOTAL, protocol.UPDATE_ACTION, protocol.SECURITY_ID),
    *(protocol.CURRENCY, protocol.TICK, protocol.DISPLAY_FACTOR),
}
# These are there even when they are blank. The others are left out, since most instruments lack most of them.
_ALWAYS = blank(["SYMBOL", "CFI_CODE", "XMIC_CODE", "PROD_GRP", "MNEMONIC", "LOT_SIZE"])


class ReferenceReader:
    def __init__(self, schema: Schema) -> None:
        self._codec = MessageDecoder(schema)

    def read(self, message: bytes, known: Values) -> Values:
        """Return the fields that are `known` already, and the rest of this definition's."""
        try:
            decoded = self._codec.decode(message)[0]
        except DecodeError as error:
            log.warn("a definition could not be read in full", cause=str(error))
            return known
        template = self._codec.schema.templates[decoded.template_id]
        tags = _by_tag(template, decoded.fields)
        row = _ALWAYS | values(
            **{name: tags[tag] for tag, name in _AS_THEY_ARE.items() if tag in tags},
            **{name: str(tags[tag]) for tag, name in _AS_TEXT.items() if tag in tags},
            **_dates(tags.get(_EVENTS, ())),
            INSTR_TYPE=kind if (kind := tags.get(_SECURITY_TYPE, "")).isascii() and kind else None,
            VENUE_DEF=_by_name(template, decoded.fields, _TAKEN),
        )
        if template.field(_PUT_OR_CALL):
            row = values(STRIKE_PRC=None, PUTCALLIND={1: 0, 0: 1}.get(tags.get(_PUT_OR_CALL, -1))) | row
        if _USER_DEFINED in tags:
            row |= values(USER_DEF={"Y": 1, "N": 2}.get(tags[_USER_DEFINED]))
        if len(tags.get(_UNDERLYINGS, ())) == 1:
            (only,) = tags[_UNDERLYINGS]
            row |= values(UN_SEC_ID=only.get(_UNDERLYING_ID), UN_SYMBOL=only.get(_UNDERLYING_SYMBOL))
        if tags.get(_LEGS):
            row |= values(LEGS=Series([field_list(_leg(leg)) for leg in tags[_LEGS]]))
        return known | row


def _dates(events: list[Record]) -> dict[str, object]:
    times = {event.get(_EVENT_TYPE): event.get(_EVENT_TIME) for event in events}
    first_day, _ = date_and_time(times.get(_FIRST_DAY))
    last_day, last_time = date_and_time(times.get(_LAST_DAY))
    return {"FST_TRD_DT": first_day, "LSTTRDDATE": last_day, "LST_TRD_NS": last_time}


def _leg(leg: Record) -> Values:
    side = leg.get(_LEG_SIDE)
    fields = values(**{name: leg.get(tag) for tag, name in _LEG.items()})
    return fields | values(LEG_SIDE=side if side in (1, 2) else None)


def _by_tag(block: Block, decoded: _Decoded) -> Record:
    """Return the values that are not null. An enum is its code, since the names differ between versions."""
    tags: Record = {}
    for field in block.fields:
        value = decoded.get(field.name)
        if value is not None and field.simple.kind == "enum":
            value = field.simple.values.get(value, value)
        if value is not None and (value := _plain(field, value)) is not None:
            tags[field.id] = value
    for group in block.groups:
        tags[group.id] = [_by_tag(group, row) for row in decoded.get(group.name, ())]
    return tags


def _by_name(block: Block, decoded: _Decoded, taken: Set[int] = frozenset()) -> ElementList:
    named = {}
    for field in block.fields:
        value = decoded.get(field.name)
        if value is not None and field.id not in taken and field.constant is None:
            named[field.name] = _plain(field, value)
    for group in block.groups:
        if group.id not in taken and decoded.get(group.name):
            named[group.name] = Series([_by_name(group, row) for row in decoded[group.name]])
    return ElementList({name: value for name, value in named.items() if value is not None})


def _plain(field: Field, value: object) -> object:
    """Return a decoded value as one that OMM has, or None if it says nothing."""
    if isinstance(value, Decimal):
        sign, digits, exponent = value.as_tuple()
        return exact(int(Decimal((sign, digits, 0))), int(exponent))
    if isinstance(value, int):
        return date_of(value) if field.simple.name == "LocalMktDate" and value < 2**16 else value
    if isinstance(value, dict):
        members = {name: each for name, each in value.items() if each is not None}
        return ElementList(members) if members else None
    if isinstance(value, list):  # It has the names of a set's bits.
        return " ".join(map(str, value)) or None
    return (value.decode("latin-1") if isinstance(value, bytes) else str(value)).rstrip("\0 ") or None
