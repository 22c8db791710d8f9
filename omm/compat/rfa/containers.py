"""Containers and their entries, read as RFA reads them."""

from collections.abc import Iterator
from typing import Any

from omm.compat.rfa.constants import Constants, OMMTypes
from omm.compat.rfa.data import Cursor, OMMData, OMMDataBuffer, OMMDateTime, OMMEnum, OMMNumeric, OMMState
from omm.compat.rfa.errors import OMMException
from omm.model.containers import type_of

_BYTES = OMMTypes.UNKNOWN, OMMTypes.BUFFER, OMMTypes.OPAQUE_BUFFER, OMMTypes.ANSI_PAGE


class OMMEntry:
    """An entry of an array or a series, and the base of the others."""

    def __init__(self, kind: int, value: Any, data_type: int | None = None) -> None:
        self._kind, self._value = kind, value
        self._data_type = int(type_of(value) if data_type is None else data_type)

    def getType(self) -> int:
        return self._kind

    def getDataType(self) -> int:
        return self._data_type

    def getData(self) -> Any:
        return wrap(self._value, self._data_type)


class OMMFieldEntry(OMMEntry):
    def __init__(self, fid: int, value: Any, data_type: int | None) -> None:
        super().__init__(OMMTypes.FIELD_ENTRY, value, data_type)
        self._fid, self._known = fid, data_type is not None

    def getFieldId(self) -> int:
        return self._fid

    def getData(self, data_type: int = OMMTypes.UNKNOWN) -> Any:
        """The type is needed only for a field that the session's dictionary lacks."""
        if self._known or data_type in _BYTES:
            return super().getData()
        if self._value is None:
            return wrap(None, data_type)
        if not isinstance(self._value, bytes):
            return super().getData()
        from omm.codecs.rwf import PRIMITIVES, READERS  # Only a wire leaves bytes.

        if data_type not in PRIMITIVES:
            fix = "name the dictionary's files in the configuration"
            raise OMMException(f"field {self._fid} is not in the session's dictionary: {fix}")
        return wrap(READERS[data_type](self._value), data_type)


class OMMElementEntry(OMMEntry):
    def __init__(self, name: str, value: Any, data_type: int) -> None:
        super().__init__(OMMTypes.ELEMENT_ENTRY, value, data_type)
        self._name = name

    def getName(self) -> str:
        return self._name


class _Change(OMMEntry):
    def __init__(self, kind: int, entry: Any) -> None:
        super().__init__(kind, entry.value)
        self._entry = entry

    def getAction(self) -> int:
        return int(self._entry.action)


class OMMMapEntry(_Change):
    class Action(Constants):
        UPDATE = 1
        ADD = 2
        DELETE = 3

    def __init__(self, entry: Any, key_type: int) -> None:
        super().__init__(OMMTypes.MAP_ENTRY, entry)
        self._key_type = key_type

    def getKey(self) -> Any:
        return wrap(self._entry.key, self._key_type)


class OMMVectorEntry(_Change):
    class Action(Constants):
        UPDATE = 1
        SET = 2
        CLEAR = 3
        INSERT = 4
        DELETE = 5

    def getPosition(self) -> int:
        return int(self._entry.index)


class OMMFilterEntry(_Change):
    class Action(Constants):
        UPDATE = 1
        SET = 2
        CLEAR = 3

    def getFilterId(self) -> int:
        return int(self._entry.id)


class OMMIterable(OMMData):
    """Any container."""

    def __iter__(self) -> Iterator[Any]:
        return iter(()) if self.value is None else self._entries()

    def _entries(self) -> Iterator[Any]:
        raise NotImplementedError

    def iterator(self) -> Cursor[Any]:
        return Cursor(self)

    def getCount(self) -> int:
        return len(self.value or ())


class OMMFieldList(OMMIterable):
    HAS_INFO = 1
    HAS_STANDARD_DATA = 8

    def _entries(self) -> Iterator[OMMFieldEntry]:
        return (self._entry(fid, value) for fid, value in self.value.by_id().items())

    def _entry(self, fid: int, value: Any) -> OMMFieldEntry:
        field = self.value._dictionary.get(fid)
        return OMMFieldEntry(fid, value, None if field is None else field.type)

    def find(self, fid: int) -> OMMFieldEntry | None:
        return self._entry(fid, self.value[fid]) if fid in (self.value or ()) else None

    def getDictId(self) -> int:
        return int(self._given()._dictionary.id or 1)


class OMMElementList(OMMIterable):
    HAS_STANDARD_DATA = 8

    def _entries(self) -> Iterator[OMMElementEntry]:
        return (OMMElementEntry(name, value, self.value.type_of(name)) for name, value in self.value.items())

    def find(self, name: str) -> OMMElementEntry | None:
        return next((entry for entry in self if entry.getName() == name), None)


class OMMArray(OMMIterable):
    def _entries(self) -> Iterator[OMMEntry]:
        return (OMMEntry(OMMTypes.ARRAY_ENTRY, item, self.value.item_type) for item in self.value)


class OMMFilterList(OMMIterable):
    def _entries(self) -> Iterator[OMMFilterEntry]:
        return (OMMFilterEntry(OMMTypes.FILTER_ENTRY, entry) for entry in self.value)


class _Summarised(OMMIterable):
    HAS_SUMMARY_DATA = 2
    HAS_TOTAL_COUNT_HINT = 8

    def has(self, hint: int) -> bool:
        name = {self.HAS_SUMMARY_DATA: "summary", self.HAS_TOTAL_COUNT_HINT: "total_count_hint"}.get(hint, "")
        return getattr(self.value, name, None) is not None

    def getSummaryData(self) -> Any:
        return wrap(self._given().summary)

    def getTotalCountHint(self) -> int:
        return int(self._given().total_count_hint or 0)


class OMMMap(_Summarised):
    def _entries(self) -> Iterator[OMMMapEntry]:
        return (OMMMapEntry(entry, self.value.key_type) for entry in self.value)


class OMMVector(_Summarised):
    def _entries(self) -> Iterator[OMMVectorEntry]:
        return (OMMVectorEntry(OMMTypes.VECTOR_ENTRY, entry) for entry in self.value)


class OMMSeries(_Summarised):
    def _entries(self) -> Iterator[OMMEntry]:
        return (OMMEntry(OMMTypes.SERIES_ENTRY, row) for row in self.value)


_READERS: dict[int, type[OMMData]] = {
    **dict.fromkeys(
        (OMMTypes.INT, OMMTypes.UINT, OMMTypes.FLOAT, OMMTypes.DOUBLE, OMMTypes.REAL), OMMNumeric
    ),
    **dict.fromkeys((OMMTypes.DATE, OMMTypes.TIME, OMMTypes.DATETIME), OMMDateTime),
    **dict.fromkeys((OMMTypes.QOS, OMMTypes.NO_DATA), OMMData),
    OMMTypes.ENUM: OMMEnum,
    OMMTypes.STATE: OMMState,
    OMMTypes.ARRAY: OMMArray,
    OMMTypes.FIELD_LIST: OMMFieldList,
    OMMTypes.ELEMENT_LIST: OMMElementList,
    OMMTypes.FILTER_LIST: OMMFilterList,
    OMMTypes.VECTOR: OMMVector,
    OMMTypes.MAP: OMMMap,
    OMMTypes.SERIES: OMMSeries,
}


def wrap(value: Any, data_type: int | None = None) -> Any:
    """One of omm's values in RFA's class for its type. It is `Any` because Java would cast it."""
    data_type = type_of(value) if data_type is None else data_type
    if isinstance(value, bytes | str) and data_type in _READERS:  # It did not decode as its type.
        data_type = OMMTypes.BUFFER
    if data_type == OMMTypes.MSG and value is not None:
        from omm.compat.rfa.messages import received  # Messages hold containers, and containers messages.

        return received(value)
    return _READERS.get(data_type, OMMDataBuffer)(value, data_type)
