"""Which updates report an event, such as a trade. A later update can stand for a state, but never for an event."""

import re
from functools import lru_cache

from omm.dictionary import Dictionary
from omm.model import Domain, FieldList, Map, Message, Update, UpdateType

# Many providers give a trade no update type, and the Matching feed has its trades in a book's summary.
# So fields are known by name: of trades, of irregular and corrected trades, of halts and phases, and of news.
_OF_AN_EVENT = re.compile(
    r"TRD(PRC|VOL|TIM)|TRADE_ID|SALTIM|PRIMACT_|ACT_TP_|VALUE_TS1$|BLK(PRC|VOL)|ODD_(PRC|TRDVOL)"
    r"|IRG|CAN_|CTRDTIM|INS(PRC|VOL|TIM|_TRDID)"
    r"|TRD_STATUS|MKT_STATUS|INST_PHASE|HALT_"
    r"|NEWS|BCAST_TEXT|FRAGMENT"
)
_OF_STATE = frozenset(range(Domain.MARKET_PRICE, Domain.SYMBOL_LIST + 1))
_OF_STATE |= {Domain.YIELD_CURVE, Domain.REFERENCE_DATA}


def is_event(message: Message) -> bool:
    """Whether the message is an update that no later message makes good."""
    if not isinstance(message, Update):
        return False
    if message.do_not_conflate or message.do_not_cache:
        return True
    kind = message.update_type
    untyped = kind == UpdateType.UNSPECIFIED or (kind == UpdateType.MULTIPLE and message.conflation_count)
    if kind != UpdateType.QUOTE and not (untyped and message.domain in _OF_STATE):
        return True
    payload = message.payload
    parts = (payload.summary, *(entry.value for entry in payload)) if isinstance(payload, Map) else (payload,)
    return any(isinstance(part, FieldList) and _has_event_field(part) for part in parts)


def _has_event_field(fields: FieldList) -> bool:
    """A blank reports nothing. A field from JSON that the dictionary lacks has its name in place of an id."""
    ids = _event_fields(fields.dictionary)
    return any(
        value is not None and (_OF_AN_EVENT.match(key) if isinstance(key, str) else key in ids)
        for key, value in fields.values_by_id.items()
    )


@lru_cache(maxsize=8)
def _event_fields(dictionary: Dictionary) -> frozenset[int]:
    """The standard ids count too, since a dictionary may lack a field that its provider sends."""
    return frozenset(
        field.fid for field in (*Dictionary.builtin(), *dictionary) if _OF_AN_EVENT.match(field.acronym)
    )
