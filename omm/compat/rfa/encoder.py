"""`OMMPool` and `OMMEncoder`. The encoder's calls build omm's containers, and make no bytes."""

from decimal import Decimal
from typing import Any

import attrs

from omm.compat.rfa.constants import OMMTypes
from omm.compat.rfa.containers import wrap
from omm.compat.rfa.data import OMMData
from omm.compat.rfa.errors import OMMException
from omm.compat.rfa.messages import OMMAttribInfo, OMMMsg, copied, to_message
from omm.dictionary import Dictionary
from omm.model.containers import Array, ElementList
from omm.model.primitives import DataType, EnumValue
from omm.model.quick import field_list

_EXPONENT_0, _LARGEST_EXPONENT, _WHOLE, _LAST_HINT = 14, 21, 22, 30


@attrs.define
class _Open:
    """A message or a container that is not complete. `places` has where its next values go."""

    kind: int
    places: list[Any] = attrs.field(factory=list)
    values: dict[Any, Any] = attrs.field(factory=dict)
    types: dict[str, DataType] = attrs.field(factory=dict)
    head: Any = None  # a message's OMMMsg, or an array's type and width


class OMMEncoder:
    """Builds messages, element lists, field lists and arrays. Sizes and flags are accepted and not needed."""

    def __init__(self) -> None:
        self.initialize(OMMTypes.MSG)

    def initialize(self, data_type: int, size: int = 0) -> None:
        self._open: list[_Open] = []
        self._done: Any = None

    def encodeMsgInit(self, msg: OMMMsg, attrib_type: int, payload_type: int) -> None:
        wanted = ("attributes", attrib_type), ("payload", payload_type)
        places = [place for place, kind in wanted if kind != OMMTypes.NO_DATA]
        self._open.append(_Open(OMMTypes.MSG, places, head=copied(msg)))
        self._finish_message()

    def encodeElementListInit(self, flags: int = 0, number: int = 0, definition: int = 0) -> None:
        self._open.append(_Open(OMMTypes.ELEMENT_LIST))

    def encodeElementEntryInit(self, name: str, data_type: int) -> None:
        self._entry(OMMTypes.ELEMENT_LIST, name).types[name] = DataType(data_type)

    def encodeFieldListInit(
        self, flags: int = 0, dictionary: int = 0, number: int = 0, definition: int = 0
    ) -> None:
        self._open.append(_Open(OMMTypes.FIELD_LIST))

    def encodeFieldEntryInit(self, fid: int, data_type: int) -> None:
        self._entry(OMMTypes.FIELD_LIST, fid)

    def encodeArrayInit(self, data_type: int, width: int = 0) -> None:
        self._open.append(_Open(OMMTypes.ARRAY, head=(DataType(data_type), width)))

    def encodeArrayEntryInit(self) -> None:
        self._entry(OMMTypes.ARRAY, len(self._open[-1].values) if self._open else 0)

    def encodeString(self, text: str, data_type: int = OMMTypes.ASCII_STRING) -> None:
        if not isinstance(text, str):
            raise OMMException(f"encodeString takes a str, not a {type(text).__name__}")
        self._put(text)

    def encodeBytes(self, data: bytes) -> None:
        self._put(bytes(data))

    def encodeInt(self, number: int) -> None:
        self._put(int(number))

    def encodeUInt(self, number: int) -> None:
        if number < 0:
            raise OMMException(f"an unsigned number cannot be {number}")
        self._put(int(number))

    def encodeEnum(self, number: int) -> None:
        self._put(EnumValue(number))

    def encodeReal(self, mantissa: int, hint: int) -> None:
        """`hint` is one of `OMMNumeric`'s, such as `EXPONENT_NEG4`."""
        if not 0 <= hint <= _LAST_HINT:
            raise OMMException(f"a Real's hint is from 0 to {_LAST_HINT}, not {hint}")
        if hint <= _LARGEST_EXPONENT:
            self._put(Decimal(f"{mantissa:d}E{hint - _EXPONENT_0}"))
        else:  # A fraction of a power of two is exact in decimal.
            self._put(Decimal(f"{mantissa * 5 ** (hint - _WHOLE):d}E-{hint - _WHOLE}"))

    def encodeBlank(self) -> None:
        self._put(None)

    def encodeAggregateComplete(self) -> None:
        if not self._open or self._open[-1].kind == OMMTypes.MSG or self._open[-1].places:
            raise OMMException("no container is open, or its last entry has no value")
        done = self._open.pop()
        if done.kind == OMMTypes.ARRAY:
            self._put(Array(done.values.values(), *done.head))
        elif done.kind == OMMTypes.FIELD_LIST:
            self._put(field_list(done.values, Dictionary.builtin()))
        else:
            self._put(ElementList(done.values, done.types))

    def getEncodedObject(self) -> Any:
        if self._open or self._done is None:
            raise OMMException("the encoding is not complete: each container needs encodeAggregateComplete")
        return self._done

    acquireEncodedObject = getEncodedObject

    def _entry(self, kind: int, place: object) -> _Open:
        if not self._open or self._open[-1].kind != kind or self._open[-1].places:
            raise OMMException(f"no {OMMTypes.toString(kind)} is open, or its last entry has no value")
        self._open[-1].places.append(place)
        return self._open[-1]

    def _put(self, value: Any) -> None:
        if not self._open:
            self._done = value if isinstance(value, OMMMsg) else wrap(value)
            return
        top = self._open[-1]
        if not top.places:
            raise OMMException("a value needs an entry: call the container's encode...EntryInit first")
        top.values[top.places.pop(0)] = to_message(value) if isinstance(value, OMMMsg) else value
        self._finish_message()

    def _finish_message(self) -> None:
        top = self._open[-1]
        if top.kind == OMMTypes.MSG and not top.places:
            msg = self._open.pop().head
            msg._payload = top.values.pop("payload", None)
            msg._key._members.update(top.values)
            self._put(msg)


class OMMPool:
    """Makes messages, keys and encoders. Releasing one does nothing, and it stays usable."""

    SINGLE_THREADED = 0
    THREAD_SAFE = 1

    @classmethod
    def create(cls, mode: int = SINGLE_THREADED) -> "OMMPool":
        return cls()

    def acquireMsg(self) -> OMMMsg:
        return OMMMsg()

    def acquireAttribInfo(self) -> OMMAttribInfo:
        return OMMAttribInfo()

    def acquireEncoder(self) -> OMMEncoder:
        return OMMEncoder()

    def acquireCopy(self, data: OMMData, deep: bool = True) -> Any:
        return copied(data) if isinstance(data, OMMMsg) else data

    def releaseMsg(self, thing: object) -> None:
        pass

    releaseAttribInfo = releaseEncoder = releaseMsg

    def destroy(self) -> None:
        pass
