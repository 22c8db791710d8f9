"""`OMMPool` and `OMMEncoder`. The encoder's calls build omm's containers, and make no bytes."""

import copy
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import TypeVar

import attrs

from omm.compat.rfa.constants import OMMTypes
from omm.compat.rfa.data import OMMData, OMMException, wrap
from omm.compat.rfa.messages import OMMAttribInfo, OMMMsg, to_message
from omm.dictionary import Dictionary
from omm.model import Array, Container, ElementList, FieldList, Payload, Value
from omm.primitives import DataType, EnumValue

_Data = TypeVar("_Data")
# A Real's hints are first powers of ten, and then fractions whose divisors are powers of two.
_EXPONENT_0, _LARGEST_EXPONENT, _DIVISOR_1, _LAST_HINT = 14, 21, 22, 30


@attrs.define
class _Open:
    """A message or a container that is not complete. `awaited` has the keys that its next values get."""

    kind: int
    build: Callable[["_Open"], Container | OMMMsg]
    awaited: list[int | str] = attrs.Factory(list)
    values: dict[int | str, Value] = attrs.Factory(dict)
    element_types: dict[str, DataType] = attrs.Factory(dict)


def _element_list(done: _Open) -> ElementList:
    return ElementList({str(name): value for name, value in done.values.items()}, done.element_types)


def _field_list(done: _Open) -> FieldList:
    return FieldList.from_ids(done.values, Dictionary.builtin())


def _message(msg: OMMMsg, done: _Open) -> OMMMsg:
    attributes = done.values.get("attributes", msg.key.attributes)
    payload = done.values.get("payload")
    if not isinstance(attributes, Payload) or not isinstance(payload, Payload):
        raise OMMException("a message's attributes and its payload are containers, text or bytes")
    msg.key.attributes, msg.payload = attributes, payload
    return msg


class OMMEncoder:
    """Builds messages, element lists, field lists and arrays. Sizes and flags are accepted and not needed."""

    def __init__(self) -> None:
        self.initialize(OMMTypes.MSG)

    def initialize(self, data_type: int, size: int = 0) -> None:
        self._open: list[_Open] = []
        self._done: OMMData[object] | None = None

    def encodeMsgInit(self, msg: OMMMsg, attrib_type: int, payload_type: int) -> None:
        wanted = ("attributes", attrib_type), ("payload", payload_type)
        awaited: list[int | str] = [name for name, data_type in wanted if data_type != OMMTypes.NO_DATA]
        self._open.append(_Open(OMMTypes.MSG, partial(_message, copy.copy(msg)), awaited))
        self._finish_message()

    def encodeElementListInit(self, flags: int = 0, number: int = 0, definition: int = 0) -> None:
        self._open.append(_Open(OMMTypes.ELEMENT_LIST, _element_list))

    def encodeElementEntryInit(self, name: str, data_type: int) -> None:
        self._entry(OMMTypes.ELEMENT_LIST, name).element_types[name] = DataType(data_type)

    def encodeFieldListInit(
        self, flags: int = 0, dictionary: int = 0, number: int = 0, definition: int = 0
    ) -> None:
        self._open.append(_Open(OMMTypes.FIELD_LIST, _field_list))

    def encodeFieldEntryInit(self, fid: int, data_type: int) -> None:
        self._entry(OMMTypes.FIELD_LIST, fid)

    def encodeArrayInit(self, data_type: int, width: int = 0) -> None:
        item_type = DataType(data_type)
        self._open.append(_Open(OMMTypes.ARRAY, lambda done: Array(done.values.values(), item_type, width)))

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
        """Encode a Real. `hint` is one of `OMMNumeric`'s, such as `EXPONENT_NEG4`."""
        if not 0 <= hint <= _LAST_HINT:
            raise OMMException(f"a Real's hint is from 0 to {_LAST_HINT}, not {hint}")
        if hint <= _LARGEST_EXPONENT:
            self._put(Decimal(f"{mantissa:d}E{hint - _EXPONENT_0}"))
        else:  # A fraction of a power of two is exact in decimal.
            self._put(Decimal(f"{mantissa * 5 ** (hint - _DIVISOR_1):d}E-{hint - _DIVISOR_1}"))

    def encodeBlank(self) -> None:
        self._put(None)

    def encodeAggregateComplete(self) -> None:
        if not self._open or self._open[-1].kind == OMMTypes.MSG or self._open[-1].awaited:
            raise OMMException("no container is open, or its last entry has no value")
        done = self._open.pop()
        self._put(done.build(done))

    def getEncodedObject(self) -> OMMData[object]:
        if self._open or self._done is None:
            raise OMMException("the encoding is not complete: each container needs encodeAggregateComplete")
        return self._done

    acquireEncodedObject = getEncodedObject

    def _entry(self, kind: int, key: int | str) -> _Open:
        if not self._open or self._open[-1].kind != kind or self._open[-1].awaited:
            raise OMMException(f"no {OMMTypes.toString(kind)} is open, or its last entry has no value")
        self._open[-1].awaited.append(key)
        return self._open[-1]

    def _put(self, value: Value | OMMMsg) -> None:
        if not self._open:
            self._done = value if isinstance(value, OMMMsg) else wrap(value)
            return
        top = self._open[-1]
        if not top.awaited:
            raise OMMException("a value needs an entry: call the container's encode...EntryInit first")
        top.values[top.awaited.pop(0)] = to_message(value) if isinstance(value, OMMMsg) else value
        self._finish_message()

    def _finish_message(self) -> None:
        top = self._open[-1]
        if top.kind == OMMTypes.MSG and not top.awaited:
            self._put(top.build(self._open.pop()))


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

    def acquireCopy(self, data: _Data, deep: bool = True) -> _Data:
        return copy.copy(data) if isinstance(data, OMMMsg) else data

    def releaseMsg(self, thing: object) -> None:
        pass

    releaseAttribInfo = releaseEncoder = releaseMsg

    def destroy(self) -> None:
        pass
