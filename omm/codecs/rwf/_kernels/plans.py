"""How the reference in `fields.py` takes each field from its bytes to its value in one style."""

import datetime
from collections.abc import Callable, Mapping
from typing import Any

from omm.codecs.rwf.primitives import float_reader
from omm.codecs.rwf.times import whole_time
from omm.dictionary import Dictionary
from omm.model import FieldKey, Style, Value
from omm.primitives import TEXT_TYPES, DataType

_Read = Callable[[bytes], Any]
_FEW_VALUES = DataType.ENUM, DataType.DATE, *TEXT_TYPES
_TIME_AS_TEXT = "%02d:%02d:%02d:%03d:%03d:%03d"
_SHORT, _MOST_KEPT = 16, 64  # the bytes of a value that is kept, and how many values one field keeps


class Plan(dict[Any, tuple[FieldKey, _Read, Any]]):
    """By a field's id: its name, the function that reads its bytes, and its value when it is blank."""

    def __init__(self, dictionary: Dictionary, readers: Mapping[int, Callable[[bytes], Value]], style: Style):
        self._dictionary, self._readers, self._style = dictionary, readers, style

    def __missing__(self, fid: int) -> tuple[FieldKey, _Read, Any]:
        dictionary, unstyled, style = self._dictionary, self._readers[fid], self._style
        field, convert = dictionary.get(fid), style.convert

        def styled(data: bytes) -> object:
            assert convert is not None
            return convert(unstyled(data), field, dictionary)

        def as_number(data: bytes) -> object:
            return styled(data) if (value := unstyled(data)) is None or type(value) is bytes else value

        def as_unsigned(data: bytes) -> object:
            return int.from_bytes(data) if len(data) <= 8 else styled(data)

        def as_time(data: bytes) -> object:
            if (parts := whole_time(data)) is None:
                return styled(data)
            if style.times_as_text:
                return _TIME_AS_TEXT % parts
            return datetime.time(*parts[:3], parts[3] * 1000 + parts[4])

        read: _Read = styled if convert else unstyled
        blank = convert(None, field, dictionary) if convert else None
        if field is None:
            return fid, read, blank
        if field.type in _FEW_VALUES:
            read = _Recent(read).__getitem__
        elif convert:
            shortcuts: dict[DataType, _Read] = {
                DataType.REAL: float_reader(styled) if style.floats else as_number,
                DataType.INT: as_number,
                DataType.UINT: as_unsigned,
                DataType.TIME: as_time,
            }
            read = shortcuts.get(field.type, styled)
        self[fid] = step = field.acronym, read, blank
        return step


class _Recent(dict[bytes, Any]):
    """The latest short values of one field, by their bytes. A market has few codes and dates at a time."""

    def __init__(self, read: _Read) -> None:
        self._read = read

    def __missing__(self, data: bytes) -> Any:
        value = self._read(data)
        if len(data) <= _SHORT:
            if len(self) >= _MOST_KEPT:
                self.clear()
            self[data] = value
        return value
