"""Containers and their entries, with the methods by which RFA reads them."""

from collections.abc import Iterator, Sized
from typing import Generic, TypeVar

from omm.codecs import rwf
from omm.compat.rfa.constants import Constants, OMMTypes
from omm.compat.rfa.data import Cursor, OMMData, OMMException, not_blank, wrap
from omm.model import (
    Array,
    ElementList,
    FieldKey,
    FieldList,
    FilterEntry,
    FilterList,
    Map,
    MapEntry,
    Series,
    Vector,
    VectorEntry,
    type_of,
)
from omm.primitives import DataType

_Container = TypeVar("_Container", bound=Sized)
_Entry = TypeVar("_Entry", bound="OMMEntry")
_Change = TypeVar("_Change", bound=MapEntry | VectorEntry | FilterEntry)
_Table = TypeVar("_Table", bound=Map | Vector | Series)
_BYTES = OMMTypes.UNKNOWN, OMMTypes.BUFFER, OMMTypes.OPAQUE_BUFFER, OMMTypes.ANSI_PAGE


class OMMEntry:
    """An entry of an array or a series, and the base of the other kinds."""

    def __init__(self, kind: int, value: object, data_type: int | None = None) -> None:
        self._kind, self._value = kind, value
        self._data_type = int(type_of(value) if data_type is None else data_type)

    def getType(self) -> int:
        return self._kind

    def getDataType(self) -> int:
        return self._data_type

    def getData(self) -> OMMData[object]:
        return wrap(self._value, self._data_type)


class OMMFieldEntry(OMMEntry):
    def __init__(self, fields: FieldList, key: FieldKey) -> None:
        field = fields.dictionary.get(key)
        super().__init__(OMMTypes.FIELD_ENTRY, fields[key], None if field is None else field.type)
        self._key, self._is_defined = key, field is not None

    def getFieldId(self) -> FieldKey:
        """Return the id, or the name of a field that came in JSON and that the dictionary lacks."""
        return self._key

    def getData(self, data_type: int = OMMTypes.UNKNOWN) -> OMMData[object]:
        """Return the value. The type is used only for a field that the session's dictionary lacks."""
        if self._is_defined or data_type in _BYTES or not isinstance(self._value, bytes | None):
            return super().getData()
        if self._value is None:
            return wrap(None, data_type)
        if data_type not in rwf.PRIMITIVES:
            fix = "name the dictionary's files in the configuration"
            raise OMMException(f"field {self._key} is not in the session's dictionary: {fix}")
        return wrap(rwf.read_primitive(DataType(data_type), self._value), data_type)


class OMMElementEntry(OMMEntry):
    def __init__(self, elements: ElementList, name: str) -> None:
        super().__init__(OMMTypes.ELEMENT_ENTRY, elements[name], elements.type_of(name))
        self._name = name

    def getName(self) -> str:
        return self._name


class _EntryWithAction(OMMEntry, Generic[_Change]):
    def __init__(self, kind: int, entry: _Change, key_type: int | None = None) -> None:
        super().__init__(kind, entry.value)
        self._entry, self._key_type = entry, key_type

    def getAction(self) -> int:
        return int(self._entry.action)


class OMMMapEntry(_EntryWithAction[MapEntry]):
    class Action(Constants):
        UPDATE = 1
        ADD = 2
        DELETE = 3

    def getKey(self) -> OMMData[object]:
        return wrap(self._entry.key, self._key_type)


class OMMVectorEntry(_EntryWithAction[VectorEntry]):
    class Action(Constants):
        UPDATE = 1
        SET = 2
        CLEAR = 3
        INSERT = 4
        DELETE = 5

    def getPosition(self) -> int:
        return self._entry.index


class OMMFilterEntry(_EntryWithAction[FilterEntry]):
    class Action(Constants):
        UPDATE = 1
        SET = 2
        CLEAR = 3

    def getFilterId(self) -> int:
        return int(self._entry.id)


class OMMIterable(OMMData[_Container], Generic[_Container, _Entry]):
    """The base of every container."""

    def __iter__(self) -> Iterator[_Entry]:
        return iter(()) if self.value is None else self._entries(self.value)

    def _entries(self, container: _Container, /) -> Iterator[_Entry]:
        raise NotImplementedError

    def iterator(self) -> Cursor[_Entry]:
        return Cursor(self)

    def getCount(self) -> int:
        return 0 if self.value is None else len(self.value)


class OMMFieldList(OMMIterable[FieldList, OMMFieldEntry], reads=[OMMTypes.FIELD_LIST]):
    HAS_INFO = 1
    HAS_STANDARD_DATA = 8

    def _entries(self, fields: FieldList) -> Iterator[OMMFieldEntry]:
        return (OMMFieldEntry(fields, key) for key in fields.values_by_id)

    def find(self, fid: int) -> OMMFieldEntry | None:
        return OMMFieldEntry(self.value, fid) if self.value is not None and fid in self.value else None

    def getDictId(self) -> int:
        return not_blank(self.value).dictionary.id or 1


class OMMElementList(OMMIterable[ElementList, OMMElementEntry], reads=[OMMTypes.ELEMENT_LIST]):
    HAS_STANDARD_DATA = 8

    def _entries(self, elements: ElementList) -> Iterator[OMMElementEntry]:
        return (OMMElementEntry(elements, name) for name in elements)

    def find(self, name: str) -> OMMElementEntry | None:
        return OMMElementEntry(self.value, name) if self.value is not None and name in self.value else None


class OMMArray(OMMIterable[Array, OMMEntry], reads=[OMMTypes.ARRAY]):
    def _entries(self, array: Array) -> Iterator[OMMEntry]:
        return (OMMEntry(OMMTypes.ARRAY_ENTRY, item, array.item_type) for item in array)


class OMMFilterList(OMMIterable[FilterList, OMMFilterEntry], reads=[OMMTypes.FILTER_LIST]):
    def _entries(self, filters: FilterList) -> Iterator[OMMFilterEntry]:
        return (OMMFilterEntry(OMMTypes.FILTER_ENTRY, entry) for entry in filters)


class _WithSummary(OMMIterable[_Table, _Entry]):
    HAS_SUMMARY_DATA = 2
    HAS_TOTAL_COUNT_HINT = 8

    def has(self, hint: int) -> bool:
        name = {self.HAS_SUMMARY_DATA: "summary", self.HAS_TOTAL_COUNT_HINT: "total_count_hint"}.get(hint, "")
        return getattr(self.value, name, None) is not None

    def getSummaryData(self) -> OMMData[object]:
        return wrap(not_blank(self.value).summary)

    def getTotalCountHint(self) -> int:
        return not_blank(self.value).total_count_hint or 0


class OMMMap(_WithSummary[Map, OMMMapEntry], reads=[OMMTypes.MAP]):
    def _entries(self, table: Map) -> Iterator[OMMMapEntry]:
        return (OMMMapEntry(OMMTypes.MAP_ENTRY, entry, table.key_type) for entry in table)


class OMMVector(_WithSummary[Vector, OMMVectorEntry], reads=[OMMTypes.VECTOR]):
    def _entries(self, vector: Vector) -> Iterator[OMMVectorEntry]:
        return (OMMVectorEntry(OMMTypes.VECTOR_ENTRY, entry) for entry in vector)


class OMMSeries(_WithSummary[Series, OMMEntry], reads=[OMMTypes.SERIES]):
    def _entries(self, series: Series) -> Iterator[OMMEntry]:
        return (OMMEntry(OMMTypes.SERIES_ENTRY, row) for row in series)
