"""The short way for most of all traffic: an update of a field list or a map, with a header of the usual members.

It refuses nothing. What it does not take goes the long way, which says what is wrong.
"""

from collections import deque
from collections.abc import Callable, Sized
from struct import Struct
from struct import error as StructError
from typing import Any

from omm.codecs.errors import WireError
from omm.codecs.rwf import kinds, lazy
from omm.codecs.rwf.frames import NO_SETS
from omm.codecs.rwf.headers import DOMAINS, UPDATE_TYPES
from omm.codecs.rwf.in_place import first_entry, new_list
from omm.codecs.rwf.lazy import WireFields
from omm.codecs.rwf.scopes import Scope
from omm.codecs.rwf.walk import Walk
from omm.model.messages import Update
from omm.model.quick import new_update

_UPDATE, _FIELD_LIST, _MAP = 4, kinds.FIELD_LIST - 128, kinds.MAP - 128
_HAS_PERMISSION, _HAS_KEY, _HAS_SEQ_NUM, _CONFLATED = 0x2, 0x8, 0x10, 0x20
_SWITCHES = 0x40 | 0x80 | 0x100 | 0x400
_RARE = 0x1 | 0x200  # an extended header, and a poster
_SERVICE_ID, _NAME, _NAME_TYPE = 1, 2, 4  # the flags of a key
_BARE, _NUMBERED = Struct(">HBBiBBB"), Struct(">HBBiBBBI")


def offer_ticks(
    inbox: deque[bytes],
    scope: Scope,
    apart: dict[int, int],
    offer: Callable[[Update], bool],
    queue: Sized,
    limit: int,
) -> Update | None:
    """Move ticks from `inbox` to `offer`, until `queue` is at its limit or another kind of message is next.

    Return the one that `offer` declined, if any. The streams in `apart` are not read by `scope`.
    """
    pop = inbox.popleft
    while inbox and len(queue) < limit:
        data = pop()
        update = read_tick(data, scope)
        if update is None or (apart and update.stream_id in apart):
            inbox.appendleft(data)
            break
        if not offer(update):
            return update
    return None


def read_tick(data: bytes, scope: Scope) -> Update | None:
    """None unless this is such an update, and sound."""
    if len(data) < 14 or data[2] != _UPDATE or data[0] or not data[3]:
        return None
    end, flags, at = data[1] + 2, data[8], 9
    if flags > 0x7F:
        flags, at = (flags - 0x80) * 256 + data[9], 10
    if end < at + 2 or flags & _RARE:
        return None
    if data[at] == _FIELD_LIST and (first := first_entry(data, end, scope.id)):
        payload = new_list(WireFields, data, end, first, scope, 2)
    elif data[at] != _MAP or (payload := _read_map(data[end:], scope)) is None:
        return None
    stream_id = data[6] * 256 + data[7]
    if data[5] or data[4]:
        stream_id += (((data[4] ^ 0x80) - 0x80) * 256 + data[5]) * 65536
    update = new_update(None, DOMAINS[data[3]], None, stream_id, payload, UPDATE_TYPES[data[at + 1]])
    return update if not flags or _read_members(update, data, flags, at + 2, end) else None


def _read_map(data: bytes, scope: Scope) -> Any:
    if len(data) > kinds.MAX_BYTES // 2:
        return None
    try:
        frame = Walk(scope.tables).check(kinds.MAP, data, NO_SETS, 2)
    except WireError:
        return None
    return None if frame is None else lazy.table(kinds.MAP, data, frame, scope, 2)


def _read_members(update: Update, data: bytes, flags: int, at: int, end: int) -> bool:
    """Three bytes or more follow `end`, so a length can be read before its place is checked."""
    if flags & _SWITCHES:
        update.do_not_cache, update.do_not_conflate = flags & 0x40 != 0, flags & 0x80 != 0
        update.do_not_ripple, update.discardable = flags & 0x100 != 0, flags & 0x400 != 0
    if flags & _HAS_SEQ_NUM:
        if at + 4 > end:
            return False
        number = data[at] * 256 + data[at + 1]
        update.seq_num = (number * 256 + data[at + 2]) * 256 + data[at + 3]
        at += 4
    if flags & _CONFLATED:
        if at + 3 > end or data[at] > 0x7F:
            return False
        update.conflation_count, update.conflation_time = data[at], data[at + 1] * 256 + data[at + 2]
        at += 3
    if flags & _HAS_PERMISSION:
        if data[at] == 0x80:  # A short length in two bytes.
            at += 1
        elif data[at] > 0x80:
            return False
        size = data[at]
        at += size + 1
        if at > end:
            return False
        update.permission_data = data[at - size : at]
    if flags & _HAS_KEY:
        if data[at] == 0x80:
            at += 1
        elif data[at] > 0x80:
            return False
        size = data[at]
        return size > 0 and at + size < end and _read_key(update, data, at + 1, at + 1 + size)
    return True


def _read_key(update: Update, data: bytes, at: int, end: int) -> bool:
    flags = data[at]
    at += 1
    if flags > _SERVICE_ID | _NAME | _NAME_TYPE:
        return False
    if flags & _SERVICE_ID:
        if data[at] < 0xFE:
            update.service_id = data[at]
            at += 1
        else:
            update.service_id = data[at + 1] * 256 + data[at + 2]
            at += 3
            if data[at - 3] == 0xFF or at > end:
                return False
    if flags & _NAME:
        start = at + 1
        at = start + data[at]
        if at == start or at > end:
            return False
        try:
            update.name = data[start:at].decode()
        except UnicodeDecodeError:
            return False
        if flags & _NAME_TYPE:
            update.name_type = data[at]
            at += 1
    return at <= end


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
