"""Field lists of the usual form, checked and read where they lie in a message's bytes.

That form is standard entries alone, each under 254 bytes, with no field 0 and no other dictionary.
"""

from typing import TYPE_CHECKING, Any, TypeVar

from omm.codecs.rwf.reals import read_real, real_at
from omm.dictionary import Dictionary
from omm.model.slots import FieldSlots

if TYPE_CHECKING:
    from omm.codecs.rwf.primitives import Reader
    from omm.codecs.rwf.scopes import Scope

_STANDARD_DATA, _WITH_INFO = 8, 9  # the flags of a list
_SEARCHES = 8  # of one list, after which cutting it up is quicker
_List = TypeVar("_List", bound="InPlace")


class Finder:
    """How to find and read one field. A Real has no `read`."""

    __slots__ = ("read", "tag")

    def __init__(self, tag: bytes, read: "Reader | None") -> None:
        self.tag = tag  # its id, as on the wire
        self.read = read


class ScopeSlots:
    __slots__ = ("dictionary", "finders", "id", "readers")
    dictionary: Dictionary
    finders: dict[str | int, Finder]
    id: int
    readers: "dict[int, Reader]"


class InPlace(FieldSlots):
    """The list is `_data` from `_start` on, and its entries begin at `_first`."""

    __slots__ = ("_all", "_cut", "_data", "_depth", "_first", "_scope", "_searches", "_start")
    _all: dict[int, Any] | None
    _cut: dict[int, bytes] | None
    _data: bytes
    _depth: int
    _dictionary: Dictionary
    _first: int
    _number: int | None
    _scope: "Scope"
    _searches: int  # that are left
    _start: int

    def __getitem__(self, key: str | int) -> Any:
        return self._find(key)  # A special method can have no C types.

    def _find(self, key: str | int) -> Any:
        finder = self._scope.finders.get(key)
        if finder is None or self._searches <= 0:
            return self._look_up(key)
        self._searches -= 1
        data, at = self._data, self._first
        last = data.rfind(finder.tag)  # Of a field that comes twice, the last stands.
        if last < at:
            raise KeyError(key)
        while at < last:
            at += data[at + 2] + 3
        if at != last:  # A value has the same two bytes.
            return self._look_up(key)
        at += 3
        end = at + data[at - 1]
        if at == end:
            return None
        return real_at(data, at, end) if finder.read is None else finder.read(data[at:end])

    def _look_up(self, key: str | int) -> Any:
        raise NotImplementedError

    def _convert(self, fid: int, data: bytes) -> Any:
        raise NotImplementedError

    def _entries(self, converted: bool) -> dict[int, Any] | None:
        """The bytes or the value of each field, unless one comes twice."""
        data, end, count, readers = self._data, self._first, 0, self._scope.readers
        size = len(data)
        entries: dict[int, Any] = {}
        while end < size:
            number, at = data[end] * 256 + data[end + 1], end + 3
            fid = number if number < 0x8000 else number - 0x10000
            end = at + data[end + 2]
            if not converted:
                entries[fid] = data[at:end]
            elif at == end or (read := readers.get(fid)) is None:
                entries[fid] = self._convert(fid, data[at:end])
            else:
                entries[fid] = real_at(data, at, end) if read is read_real else read(data[at:end])
            count += 1
        return entries if len(entries) == count else None


def first_entry(data: bytes, at: int, dictionary_id: int) -> int:
    """Where the entries begin, if the rest of `data` is a sound list of the usual form. Otherwise 0."""
    size = len(data)
    if at + 3 > size:
        return 0
    if data[at] == _STANDARD_DATA:
        first = at + 3
    elif data[at] == _WITH_INFO and data[at + 1] == 3 and at + 7 <= size:
        if data[at + 2] > 0x3F or (data[at + 2] or 1) != dictionary_id:
            return 0
        first = at + 7
    else:
        return 0
    at = first + 2  # at each entry's length
    try:
        for _ in range(data[first - 2] * 256 + data[first - 1]):
            length = data[at]
            if length > 0xFD or not (data[at - 1] or data[at - 2]):
                return 0
            at += length + 3
    except IndexError:
        return 0
    return first if at - 2 == size else 0


def new_list(kind: type[_List], data: bytes, start: int, first: int, scope: "Scope", depth: int) -> _List:
    """`first` is from `first_entry`. With 0, the caller supplies `_cut`."""
    made = kind.__new__(kind)
    made._dictionary = scope.dictionary
    made._data = data
    made._start = start
    made._first = first
    made._scope = scope
    made._depth = depth
    made._searches = _SEARCHES if first else 0
    made._all = made._cut = None
    made._number = ((data[start + 3] ^ 0x80) - 0x80) * 256 + data[start + 4] if first - start == 7 else None
    return made
