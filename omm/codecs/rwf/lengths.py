"""RWF's integers of varying width, and the runs of bytes that they measure.

A `Cursor` reads each form, and the function of the same name writes it. docs/internals/rwf.md describes the forms.
"""

from collections.abc import Callable

from omm.codecs.errors import WireError

BYTE = [bytes((number,)) for number in range(256)]
_FIRST_CONTAINER_TYPE = 128  # A container's type is sent less this.


class Latin1(str):
    """A name or a text whose bytes were not UTF-8. It reads as Latin-1, and goes out as it came."""

    __slots__ = ()


def text_of(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return Latin1(data.decode("latin-1"))


def bytes_of(text: str) -> bytes:
    return text.encode("latin-1") if type(text) is Latin1 else text.encode()


class Cursor:
    """Reads `data` from the front. A read that passes the end raises `WireError`."""

    __slots__ = ("at", "data", "place")

    def __init__(self, data: bytes, place: str, at: int = 0) -> None:
        self.data = data
        self.place = place  # what the bytes are, for an error's text
        self.at = at

    def fault(self, cause: str, at: int | None = None) -> WireError:
        at = self.at if at is None else at
        return WireError(f"{self.place} {cause}, at byte {at} of its {len(self.data)}")

    def more(self) -> bool:
        return self.at < len(self.data)

    def finish(self) -> None:
        """Refuse bytes that are left over. They mean a wrong count, and so entries that would be lost in silence."""
        if self.at != len(self.data):
            raise self.fault("has bytes left over")

    def take(self, size: int) -> bytes:
        start = self.at
        if start + size > len(self.data):
            raise self.fault("is cut short")
        self.at = start + size
        return self.data[start : start + size]

    def rest(self) -> bytes:
        return self.take(len(self.data) - self.at)

    def u8(self) -> int:
        at = self.at
        if at >= len(self.data):
            raise self.fault("is cut short")
        self.at = at + 1
        return self.data[at]

    def u16(self) -> int:
        return int.from_bytes(self.take(2))

    def i16(self) -> int:
        return int.from_bytes(self.take(2), signed=True)

    def u32(self) -> int:
        return int.from_bytes(self.take(4))

    def i32(self) -> int:
        return int.from_bytes(self.take(4), signed=True)

    def u15(self) -> int:
        first = self.u8()
        return first if first < 0x80 else (first & 0x7F) << 8 | self.u8()

    def i15(self) -> int:
        first = self.u8()
        if first < 0x80:
            return (first ^ 0x40) - 0x40
        return (((first & 0x7F) << 8 | self.u8()) ^ 0x4000) - 0x4000

    def u16ob(self) -> int:
        first = self.u8()
        if first == 0xFF:
            raise self.fault("has the reserved length 0xFF")
        return first if first < 0xFE else self.u16()

    def u30(self) -> int:
        first = self.u8()
        more = (0, 2, 1, 3)[first >> 6]
        return (first & 0x3F) << 8 * more | int.from_bytes(self.take(more))

    def bytes8(self) -> bytes:
        return self.take(self.u8())

    def bytes15(self) -> bytes:
        return self.take(self.u15())

    def bytes16(self) -> bytes:
        return self.take(self.u16ob())

    def name15(self) -> str:
        return text_of(self.bytes15())

    def container_type(self) -> int:
        data_type = _FIRST_CONTAINER_TYPE + self.u8()
        if data_type > 0xFF:
            raise self.fault(f"has the container type {data_type}")
        return data_type


def _within(number: int, lowest: int, highest: int) -> int:
    if not lowest <= number <= highest:
        raise ValueError(f"{number} is not within {lowest} to {highest}")
    return number


def u8(number: int) -> bytes:
    return BYTE[_within(number, 0, 0xFF)]


def _fixed(size: int, lowest: int) -> Callable[[int], bytes]:
    highest = lowest + 256**size - 1
    return lambda number: _within(number, lowest, highest).to_bytes(size, signed=lowest < 0)


u16, i16, u32, i32 = _fixed(2, 0), _fixed(2, -(2**15)), _fixed(4, 0), _fixed(4, -(2**31))


def u15(number: int) -> bytes:
    return BYTE[number] if 0 <= number < 0x80 else (0x8000 | _within(number, 0, 0x7FFF)).to_bytes(2)


def i15(number: int) -> bytes:
    if 0 <= number < 0x40:
        return BYTE[number]
    return (0x8000 | _within(number, -0x4000, 0x3FFF) & 0x7FFF).to_bytes(2)


def u16ob(number: int) -> bytes:
    return BYTE[number] if 0 <= number < 0xFE else b"\xfe" + u16(number)


def u30(number: int) -> bytes:
    if _within(number, 0, 0x3FFF_FFFF) < 0x40:
        return BYTE[number]
    if number < 0x4000:
        return (0x8000 | number).to_bytes(2)
    return (0x40_0000 | number).to_bytes(3) if number < 0x40_0000 else (0xC000_0000 | number).to_bytes(4)


def _measured(write_length: Callable[[int], bytes], most: int) -> Callable[[bytes], bytes]:
    def write(data: bytes) -> bytes:
        if len(data) > most:
            raise ValueError(f"it takes {len(data)} bytes, and there is room for {most}")
        return write_length(len(data)) + data

    return write


bytes8, bytes15, bytes16 = _measured(u8, 0xFF), _measured(u15, 0x7FFF), _measured(u16ob, 0xFFFF)


def container_type(data_type: int) -> bytes:
    return BYTE[data_type - _FIRST_CONTAINER_TYPE]
