"""Field lists beyond the usual form: with set data, with a field more than once, or with field id 0."""

from omm.codecs.rwf import kinds
from omm.codecs.rwf.scopes import STRIDE, Mixed, Scope
from omm.codecs.rwf.sets import Member
from omm.dictionary import Dictionary, FieldDef
from omm.model.rmtes import Rmtes

Origin = tuple[Scope, int, int]  # a field's dictionary, its id there, and the type that a set gives it or 0

_NO_SUCH_ID = -0x4000  # of a dictionary
_HOME = b"\x1b[0`"  # where each partial update starts


def sort_out(members: list[Member], own: Scope) -> tuple[dict[int, bytes], dict[int, Origin], Dictionary]:
    """The bytes and the origin of each field, and the dictionary that names them."""
    raw: dict[int, bytes] = {}
    origins: dict[int, Origin] = {}
    borrowed: dict[int, tuple[int, int, FieldDef | None]] = {}
    repeats: dict[int, list[bytes]] = {}
    scope = own
    for fid, kind, data in members:
        if fid == 0:  # RDM guide, section 5.9.1
            scope = own.tables.scope(_dictionary_id(data))
            continue
        key = fid
        if scope.id != own.id:
            # Under a shared id, a cache would take the other dictionary's value for one of ours.
            if fid in own.dictionary or (
                fid in raw and (fid not in borrowed or borrowed[fid][0] != scope.id)
            ):
                key = scope.id * STRIDE + fid
            borrowed[key] = scope.id, fid, scope.dictionary.get(fid)
        elif fid in borrowed:
            moved = borrowed[fid][0] * STRIDE + fid
            raw[moved], origins[moved], borrowed[moved] = raw.pop(fid), origins[fid], borrowed.pop(fid)
            repeats.pop(fid, None)
        if key in raw:
            repeats.setdefault(key, [raw[key]]).append(data)
        raw[key] = data
        origins[key] = scope, fid, kind
    for key, texts in repeats.items():
        scope, fid, _ = origins[key]
        field = scope.dictionary.get(fid)
        if field is not None and field.type == kinds.RMTES:
            raw[key] = _joined(texts)
    return raw, origins, Mixed(own.dictionary, borrowed) if borrowed else own.dictionary


def _dictionary_id(data: bytes) -> int:
    number = int.from_bytes(data, signed=True) if 0 < len(data) < 9 else _NO_SUCH_ID
    return number if abs(number) < 0x4000 else _NO_SUCH_ID


def _joined(texts: list[bytes]) -> bytes:
    """One text with the effect of all these in turn. A page's row can get several partial updates at once."""
    edits: list[bytes] = []
    for text in reversed(texts):
        whole = Rmtes(text)
        if not whole.partial:
            return whole.apply(Rmtes(_HOME.join(reversed(edits)))).raw if edits else text
        edits.append(text)
    return _HOME.join(reversed(edits))
