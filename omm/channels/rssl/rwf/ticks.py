"""The short way for most of all traffic: an update whose header has at most a sequence number."""

from struct import Struct
from struct import error as StructError

from omm.channels.rssl.rwf import kinds
from omm.channels.rssl.rwf.frames import plain_fields
from omm.channels.rssl.rwf.headers import DOMAINS, UPDATE_TYPES
from omm.channels.rssl.rwf.lazy import wire_fields
from omm.channels.rssl.rwf.scopes import Scope
from omm.model.messages import Update

_UPDATE, _HAS_SEQ_NUM = 4, 0x10
_BARE, _NUMBERED = Struct(">HBBiBBB"), Struct(">HBBiBBBI")


def read_tick(data: bytes, scope: Scope) -> Update | None:
    """None unless this is such an update, of a sound field list of the usual form."""
    if len(data) < 14 or data[2] != _UPDATE:
        return None
    size, _, domain, stream_id, flags, payload_type, update_type = _BARE.unpack_from(data)
    if payload_type != kinds.FIELD_LIST - 128 or not domain:
        return None
    if flags == 0 and size == 9:
        seq_num = None
    elif flags == _HAS_SEQ_NUM and size == 13:
        seq_num = int.from_bytes(data[11:15])
    else:
        return None
    payload = data[size + 2 :]
    raw = plain_fields(payload)
    if raw is None:
        return None
    return Update(
        domain=DOMAINS[domain],
        stream_id=stream_id,
        payload=wire_fields(payload, raw, scope, 2),
        update_type=UPDATE_TYPES[update_type],
        seq_num=seq_num,
    )


def tick_header(update: Update, payload_type: int) -> bytes | None:
    """None if the update has more, or has a bad member, which the long way will name."""
    if not (
        update.name is None
        and update.service_id is None
        and update.name_type is None
        and update.filter is None
        and update.identifier is None
        and update.attributes is None
        and update.extended_header is None
        and update.conflation_count is None
        and update.permission_data is None
        and update.post_user is None
        and not (update.do_not_cache or update.do_not_conflate or update.do_not_ripple or update.discardable)
    ):
        return None
    domain, stream_id, kind, seq_num = update.domain, update.stream_id, update.update_type, update.seq_num
    try:
        if seq_num is None:
            return _BARE.pack(9, _UPDATE, domain, stream_id, 0, payload_type - 128, kind)
        return _NUMBERED.pack(13, _UPDATE, domain, stream_id, _HAS_SEQ_NUM, payload_type - 128, kind, seq_num)
    except StructError:
        return None
