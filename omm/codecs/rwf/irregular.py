"""Field lists in which a field comes more than once, or in which field 0 switches to another dictionary."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from omm.codecs.rwf.sets import Member
from omm.dictionary import Dictionary
from omm.primitives import DataType, Rmtes

# If another dictionary's field has an id that is taken, its key is its id plus this times its dictionary's id.
STRIDE = 100_000
_DICTIONARY_IDS = range(-0x3FFF, 0x4000)
_NO_SUCH_DICTIONARY = -0x4000
_HOME = b"\x1b[0`"  # the offset at which each partial update starts


class Field(NamedTuple):
    dictionary_id: int
    fid: int
    set_type: int  # the type that a set gives the field, or 0
    data: bytes


def sort_out(
    members: Iterable[Member[int]], own_id: int, dictionary_of: Callable[[int], Dictionary]
) -> dict[int, Field]:
    """Give each field of a list one key and one value. `own_id` is the id of the list's own dictionary."""
    entries: dict[int, list[Field]] = {}
    own, in_force = dictionary_of(own_id), own_id
    for fid, set_type, data in members:
        # Field 0 switches the dictionary for the rest of the list (RDM guide, section 5.9.1).
        if fid == 0:
            in_force = _dictionary_id(data)
            continue
        key, holder = fid, entries[fid][0].dictionary_id if fid in entries else in_force
        # Under a shared key, a cache would take the field of one dictionary for that of another.
        if in_force != own_id and (fid in own or holder != in_force):
            key = in_force * STRIDE + fid
        elif holder != in_force:
            entries[holder * STRIDE + fid] = entries.pop(fid)
        entries.setdefault(key, []).append(Field(in_force, fid, set_type, data))
    return {key: _joined(repeats, dictionary_of) for key, repeats in entries.items()}


def home_of(key: int, own_id: int) -> tuple[int, int]:
    """Return the dictionary id and the field id that a key stands for, in a list whose dictionary is `own_id`."""
    dictionary_id = round(key / STRIDE)
    fid = key - dictionary_id * STRIDE
    if not fid or not -0x8000 <= fid <= 0x7FFF or abs(dictionary_id) > 0x4000:
        raise ValueError("a field id is from -32768 to 32767, and not 0")
    return dictionary_id or own_id, fid


def _dictionary_id(data: bytes) -> int:
    number = int.from_bytes(data, signed=True)
    # The id 0 also means the standard fields, whose id is 1.
    return (number or 1) if 0 < len(data) <= 8 and number in _DICTIONARY_IDS else _NO_SUCH_DICTIONARY


def _joined(repeats: list[Field], dictionary_of: Callable[[int], Dictionary]) -> Field:
    """Return the last entry of a field. A page's row can get several partial updates at once, so those are joined."""
    last = repeats[-1]
    field = dictionary_of(last.dictionary_id).get(last.fid) if len(repeats) > 1 else None
    if field is None or field.type is not DataType.RMTES_STRING:
        return last
    edits: list[bytes] = []
    for entry in reversed(repeats):
        text = Rmtes(entry.data)
        if not text.partial:
            return last._replace(data=text.apply(Rmtes(_HOME.join(reversed(edits)))).raw) if edits else last
        edits.append(entry.data)
    return last._replace(data=_HOME.join(reversed(edits)))
