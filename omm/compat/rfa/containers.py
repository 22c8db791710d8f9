"""Containers and their entries, with the methods by which RFA reads them."""

from collections.abc import Iterator, Sized
from typing import TypeVar

from omm.codecs import rwf
from omm.compat.rfa.constants import Constants, OMMTypes
from omm.compat.rfa.data import Cast, Cursor, OMMData, OMMException, not_blank, reads, wrap
from omm.model import (
    Array,
    DataType,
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

_Container = TypeVar("_Container", bound=Sized)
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

    def getData(self) -> Cast:
        return wrap(self._value, self._data_type)


class OMMFieldEntry(OMMEntry):
    def __init__(self, fields: FieldList, key: FieldKey) -> None:
        field = fields.dictionary.get(key)
        super().__init__(OMMTypes.FIELD_ENTRY, fields[key], None if field is None else field.type)
        self._key, self._is_defined = key, field is not None

    def getFieldId(self) -> Cast:
        """Return the id, or the name of a field that came in JSON and that the dictionary lacks."""
        return self._key

    def getData(self, data_type: int = OMMTypes.UNKNOWN) -> Cast:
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


class _EntryWithAction(OMMEntry):
    def __init__(self, kind: int, entry: MapEntry | VectorEntry | FilterEntry) -> None:
        super().__init__(kind, entry.value)
        self._action = int(entry.action)

    def getAction(self) -> int:
        return self._action


class OMMMapEntry(_EntryWithAction):
    class Action(Constants):
        UPDATE = 1
        ADD = 2
        DELETE = 3

    def __init__(self, entry: MapEntry, key_type: int) -> None:
        super().__init__(OMMTypes.MAP_ENTRY, entry)
        self._key, self._key_type = entry.key, key_type

    def getKey(self) -> Cast:
        return wrap(self._key, self._key_type)


class OMMVectorEntry(_EntryWithAction):
    class Action(Constants):
        UPDATE = 1
        SET = 2
        CLEAR = 3
        INSERT = 4
        DELETE = 5

    def __init__(self, entry: VectorEntry) -> None:
        super().__init__(OMMTypes.VECTOR_ENTRY, entry)
        self._position = entry.index

    def getPosition(self) -> int:
        return self._position


class OMMFilterEntry(_EntryWithAction):
    class Action(Constants):
        UPDATE = 1
        SET = 2
        CLEAR = 3

    def __init__(self, entry: FilterEntry) -> None:
        super().__init__(OMMTypes.FILTER_ENTRY, entry)
        self._id = int(entry.id)

    def getFilterId(self) -> int:
        return self._id


class OMMIterable(OMMData[_Container]):
    """The base of every container."""

    def __iter__(self) -> Iterator[Cast]:
        return iter(()) if self.value is None else self._entries(self.value)

    def _entries(self, container: _Container, /) -> Iterator[OMMEntry]:
        raise NotImplementedError

    def iterator(self) -> Cursor[Cast]:
        return Cursor(self)

    def getCount(self) -> int:
        return 0 if self.value is None else len(self.value)


@reads(OMMTypes.FIELD_LIST)
class OMMFieldList(OMMIterable[FieldList]):
    HAS_INFO = 1
    HAS_STANDARD_DATA = 8

    def _entries(self, fields: FieldList) -> Iterator[OMMEntry]:
        return (OMMFieldEntry(fields, key) for key in fields.values_by_id)

    def find(self, fid: int) -> OMMFieldEntry | None:
        return OMMFieldEntry(self.value, fid) if self.value is not None and fid in self.value else None

    def getDictId(self) -> int:
        return not_blank(self.value).dictionary.id or 1


@reads(OMMTypes.ELEMENT_LIST)
class OMMElementList(OMMIterable[ElementList]):
    HAS_STANDARD_DATA = 8

    def _entries(self, elements: ElementList) -> Iterator[OMMEntry]:
        return (OMMElementEntry(elements, name) for name in elements)

    def find(self, name: str) -> OMMElementEntry | None:
        return OMMElementEntry(self.value, name) if self.value is not None and name in self.value else None


@reads(OMMTypes.ARRAY)
class OMMArray(OMMIterable[Array]):
    def _entries(self, array: Array) -> Iterator[OMMEntry]:
        return (OMMEntry(OMMTypes.ARRAY_ENTRY, item, array.item_type) for item in array)


@reads(OMMTypes.FILTER_LIST)
class OMMFilterList(OMMIterable[FilterList]):
    def _entries(self, filters: FilterList) -> Iterator[OMMEntry]:
        return map(OMMFilterEntry, filters)


class _WithSummary(OMMIterable[_Table]):
    HAS_SUMMARY_DATA = 2
    HAS_TOTAL_COUNT_HINT = 8

    def has(self, hint: int) -> bool:
        name = {self.HAS_SUMMARY_DATA: "summary", self.HAS_TOTAL_COUNT_HINT: "total_count_hint"}.get(hint, "")
        return getattr(self.value, name, None) is not None

    def getSummaryData(self) -> Cast:
        return wrap(not_blank(self.value).summary)

    def getTotalCountHint(self) -> int:
        return not_blank(self.value).total_count_hint or 0


@reads(OMMTypes.MAP)
class OMMMap(_WithSummary[Map]):
    def _entries(self, table: Map) -> Iterator[OMMEntry]:
        return (OMMMapEntry(entry, table.key_type) for entry in table)


@reads(OMMTypes.VECTOR)
class OMMVector(_WithSummary[Vector]):
    def _entries(self, vector: Vector) -> Iterator[OMMEntry]:
        return map(OMMVectorEntry, vector)


@reads(OMMTypes.SERIES)
class OMMSeries(_WithSummary[Series]):
    def _entries(self, series: Series) -> Iterator[OMMEntry]:
        return (OMMEntry(OMMTypes.SERIES_ENTRY, row) for row in series)
