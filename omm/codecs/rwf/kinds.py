"""The wire's type numbers, as plain integers for the inner loops, and the values that remember a wire form."""

from omm.model.primitives import DataType

MAX_DEPTH = 16  # containers within containers, messages included, as in the vendor's libraries
MAX_BYTES = 1 << 26  # of one message
MAX_EMPTY_ROWS = 255  # of a series with no data, whose rows take no bytes

INT, UINT, FLOAT, DOUBLE, REAL, DATE, TIME, DATE_TIME = 3, 4, 5, 6, 8, 9, 10, 11
QOS, STATE, ENUM, ARRAY, BUFFER, ASCII, UTF8, RMTES = 12, 13, 14, 15, 16, 17, 18, 19
REAL_4RB, REAL_8RB = 74, 75
NO_DATA, OPAQUE, XML, FIELD_LIST, ELEMENT_LIST, ANSI_PAGE = 128, 130, 131, 132, 133, 134
FILTER_LIST, VECTOR, MAP, SERIES, MSG, JSON = 135, 136, 137, 138, 141, 142

FRAMED = frozenset((ARRAY, FIELD_LIST, ELEMENT_LIST, FILTER_LIST, VECTOR, MAP, SERIES, MSG))
NAMED = {int(member): member for member in DataType}

# The types of fixed width that only set definitions use: each one's ordinary type, and its width.
FIXED = {64: (INT, 1), 66: (INT, 2), 68: (INT, 4), 70: (INT, 8)}
FIXED |= {65: (UINT, 1), 67: (UINT, 2), 69: (UINT, 4), 71: (UINT, 8)}
FIXED |= {72: (FLOAT, 4), 73: (DOUBLE, 8), 76: (DATE, 4)}
FIXED |= {77: (TIME, 3), 78: (TIME, 5), 83: (TIME, 7), 84: (TIME, 8)}
FIXED |= {79: (DATE_TIME, 7), 80: (DATE_TIME, 9), 81: (DATE_TIME, 11), 82: (DATE_TIME, 12)}

_OTHER_NAMES = {1: INT, 2: UINT, 7: REAL, REAL_4RB: REAL, REAL_8RB: REAL}
BASE = [FIXED[kind][0] if kind in FIXED else _OTHER_NAMES.get(kind, kind) for kind in range(256)]


class Latin(str):
    """A name or a text whose bytes were not UTF-8. It reads as Latin-1, and goes out as it came."""

    __slots__ = ()


class Json(str):
    """A JSON payload. A plain `str` goes out as XML."""

    __slots__ = ()


class Tagged(bytes):
    """A payload that we do not read, such as an ANSI page, with its type. Plain `bytes` go out as Opaque."""

    kind = OPAQUE


def tagged(data: bytes, kind: int) -> Tagged:
    value = Tagged(data)
    value.kind = kind
    return value


def text_of(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return Latin(data.decode("latin-1"))


def bytes_of(text: str) -> bytes:
    return text.encode("latin-1") if type(text) is Latin else text.encode()
