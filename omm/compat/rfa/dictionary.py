"""`FieldDictionary`, which a program fills step by step, over omm's immutable dictionaries."""

import os

from omm.compat.rfa.containers import OMMSeries
from omm.dictionary import Dictionary, FieldDef
from omm.domains import Download
from omm.errors import DictionaryError

DictionaryException = DictionaryError
_Path = str | os.PathLike[str]


class FidDef:
    def __init__(self, field: FieldDef) -> None:
        self._field = field

    def getFieldId(self) -> int:
        return self._field.fid

    def getName(self) -> str:
        return self._field.acronym

    def getLongName(self) -> str:
        return self._field.long_name

    def getOMMType(self) -> int:
        return int(self._field.type)

    def getMaxOMMLength(self) -> int:
        return self._field.rwf_length

    def getRippleFieldId(self) -> int:
        return self._field.ripple_to or 0

    def __repr__(self) -> str:
        return f"<FidDef {self._field.fid} {self._field.acronym}>"


class FieldDictionary:
    """A dictionary is empty until files are read or a download is decoded. A download overrides the files."""

    def __init__(self) -> None:
        self._paths: list[str] = []
        self._loaded: Dictionary | None = None
        self._downloads: dict[str, Download] = {}
        self._known: list[Dictionary] | None = []  # It is None when it has to be built again.

    @classmethod
    def create(cls) -> "FieldDictionary":
        return cls()

    # In RFA the next four are static methods that take the dictionary first, as Python allows of any method.

    def readRDMFieldDictionary(self, path: _Path) -> None:
        paths = list(dict.fromkeys([*self._paths, os.path.abspath(path)]))
        self._loaded, self._paths, self._known = Dictionary.load(*paths), paths, None

    readEnumTypeDef = readRDMFieldDictionary

    def decodeRDMFldDictionary(self, series: OMMSeries) -> None:
        self._decode("fields", series)

    def decodeRDMEnumDictionary(self, series: OMMSeries) -> None:
        self._decode("enums", series)

    def _decode(self, half: str, series: OMMSeries) -> None:
        if not isinstance(series, OMMSeries) or series.value is None:
            raise DictionaryException("a dictionary is decoded from the series that its refresh carries")
        # A first part has the summary, and may be of a new version, which replaces the old.
        if half not in self._downloads or (series.value.summary and series.getCount()):
            self._downloads[half] = Download()
        self._downloads[half].add(series.value)
        self._known = None

    def _dictionaries(self) -> list[Dictionary]:
        if self._known is None:
            built = [download.build() for download in self._downloads.values()]
            self._known = built if self._loaded is None else [*built, self._loaded]
        return self._known

    def getFidDef(self, key: int | str) -> FidDef | None:
        """Return a field by its id or its acronym, or None if there is no such field."""
        field = next(filter(None, (each.get(key) for each in self._dictionaries())), None)
        return None if field is None else FidDef(field)

    def expandedValueFor(self, fid: int, number: int) -> str | None:
        """Return an enumerated value's display, with its padding, or None if the tables lack it."""
        displays = (each.enum(fid, number).display for each in self._dictionaries())
        return next((display for display in displays if display is not None), None)

    def size(self) -> int:
        return len({field.fid for each in self._dictionaries() for field in each})

    def getDictId(self) -> int:
        return next((each.id for each in self._dictionaries() if each.id), 0)
