"""RMTES, the encoding of text fields: ISO 2022 character sets, a switch to UTF-8, and partial updates."""

import re
from collections.abc import Callable, Iterator
from functools import partial as bind
from typing import Self

from omm.primitives import cns

REACH = 4096  # No offset or repeat takes a value past this many bytes.

_UNKNOWN = "\ufffd"
_UTF8 = b"\x1b%0"
_PLAIN = re.compile(rb"[ -~]*")
_OUTSIDE_UTF8_CHARACTER = rb"(?<![\xc2-\xf4])(?<![\xe0-\xf4][\x80-\xbf])(?<![\xf0-\xf4][\x80-\xbf]{2})"
_EDIT = re.compile(rb"(?:\x1b\[|" + _OUTSIDE_UTF8_CHARACTER + rb"\x9b(?=[0-9]))([0-9]*)([`b])")
_SHORT_EDIT = re.compile(rb"\x9b([0-9]+)([`b])")
_ESCAPE = rb"\x1b(?:\[[0-?]*[ -/]*[@-~]?|[ -/]*[0-~]?)"
_NOT_TEXT = re.compile("[\x1b\x1c\ud800-\udfff]|\x9b(?=[0-9]+[`b])")
_UTF8_ESCAPE = re.compile(_ESCAPE)
_TOKEN = re.compile(
    rb"(?P<left>[!-~]+)|(?P<right>[\xa1-\xfe]+)|(?P<escape>" + _ESCAPE + rb")|.", flags=re.DOTALL
)


class Rmtes(str):
    """A `str` that was decoded from RMTES, with its bytes in `raw`. What cannot be decoded reads as U+FFFD.

    A value that holds an offset or a repeat is `partial`. It is then a change to a text, which `apply` carries out,
    and it reads like `<partial: 'xy' at 3>`.
    """

    __slots__ = ("partial", "raw")
    raw: bytes
    partial: bool

    def __new__(cls, raw: bytes = b"") -> Self:
        raw = bytes(raw)
        if _PLAIN.fullmatch(raw):
            return cls._make(raw.decode(), raw, False)
        if _edits(raw).search(raw):
            return cls._make(_describe(raw), raw, True)
        return cls._make(_decode(raw), raw, False)

    @classmethod
    def _make(cls, text: str, raw: bytes, partial: bool) -> Self:
        self = str.__new__(cls, text)
        self.raw = raw
        self.partial = partial
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return self._make, (str(self), self.raw, self.partial)

    def apply(self, update: "Rmtes") -> "Rmtes":
        """Return this value after `update`, whether or not the update is partial. The result is never partial.

        If this value is itself partial, it is first applied to an empty text.
        """
        if not update.partial:
            return update
        raw = _edit(_edit(b"", self.raw) if self.partial else self.raw, update.raw)
        return self._make(_decode(raw), raw, False)


def encode(text: str) -> Rmtes:
    """Encode text in the two basic sets where they suffice, and otherwise in UTF-8."""
    if isinstance(text, Rmtes):
        return text
    try:
        return Rmtes(bytes(_BASIC_BYTES[character] for character in text))
    except KeyError:
        return Rmtes(_UTF8 + text.replace("\x1b", _UNKNOWN).encode(errors="replace"))


def as_text(text: str) -> str:
    """Make a plain `str` fit for RMTES on every transport: drop each NUL, and put U+FFFD for each command."""
    if isinstance(text, Rmtes) or text.isprintable():
        return text
    return _NOT_TEXT.sub(_UNKNOWN, text.replace("\0", ""))


def looks_partial(text: str) -> bool:
    """Tell whether a plain `str` spells out an offset or a repeat."""
    if isinstance(text, Rmtes) or "\x1b[" not in text:
        return False
    return _EDIT.search(text.encode(errors="replace")) is not None


def covers(update: Rmtes, length: int) -> bool:
    """Tell whether a partial update writes over each of the first `length` bytes."""
    return 0 < length <= REACH and b"\0" not in _edit(bytes(length), update.raw)


# Partial updates work on bytes, before any character set is considered.


def _edits(raw: bytes) -> re.Pattern[bytes]:
    # 0x9B is the short form of ESC [, but also a byte of many UTF-8 characters.
    return _EDIT if b"\x1b[" in raw or _UTF8 in raw else _SHORT_EDIT


def writes(update: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the bytes that a partial update puts at each offset, in order, with its repeats spelt out."""
    # The start is None after an offset that is out of reach, whose text is dropped.
    start: int | None = 0
    run, last = bytearray(), b""
    pieces = _edits(update).split(update)
    for digits, command, text in zip([b"", *pieces[1::3]], [b"`", *pieces[2::3]], pieces[::3], strict=True):
        number = int(digits.lstrip(b"0")[:9] or 0)
        if command == b"`":
            if run and start is not None:
                yield start, bytes(run)
            start, run = number if number < REACH else None, bytearray()
        elif start is not None:
            text = last * min(number, REACH - start - len(run)) + text
        if text and start is not None:
            run += text
            last = text[-1:]
    if run and start is not None:
        yield start, bytes(run)


def _edit(cached: bytes, update: bytes) -> bytes:
    """Write `update` over `cached`. A gap is filled with NUL, which has no text."""
    value = bytearray(cached)
    for start, run in writes(update):
        value.extend(bytes(max(start - len(value), 0)))
        value[start : start + len(run)] = run
    return bytes(value)


def _describe(update: bytes) -> str:
    runs = re.finditer(rb"[^\0]+", _edit(b"", update))
    changes = ", ".join(f"{_decode(run[0])!r} at {run.start()}" for run in runs)
    return f"<partial: {changes or 'no change'}>"


# A character set turns a run of bytes, with their top bits clear, into text.
_Set = Callable[[bytes], str]


def _look_up(table: dict[int, str], run: bytes) -> str:
    return "".join([table.get(byte, _UNKNOWN) for byte in run])


def _pairs(run: bytes) -> list[bytes]:
    return [run[start : start + 2] for start in range(0, len(run), 2)]


def _kanji(run: bytes) -> str:
    return "".join([pair.translate(_SET_TOP).decode("euc_jp", "replace")[0] for pair in _pairs(run)])


def _chinese(plane: int, run: bytes) -> str:
    table = cns.plane(plane)
    return "".join([table.get(pair, _UNKNOWN) for pair in _pairs(run)])


def _unknown_pairs(run: bytes) -> str:
    return _UNKNOWN * len(_pairs(run))


_SET_TOP = bytes(byte | 0x80 for byte in range(256))
_CLEAR_TOP = bytes(byte & 0x7F for byte in range(256))
_ASCII = {byte: chr(byte) for byte in range(0x21, 0x7F)}
# Basic set 2 is the top half of Latin-1 but for these. Five signs are not in Unicode, and are spelt out.
_SIGNS = {0xA4: "_r", 0xA6: "_w", 0xB4: "_t", 0xD0: "_p", 0xF0: "_u"}
_SIGNS |= {0xA8: "¤", 0xAC: "⅛", 0xAD: "⅜", 0xAE: "⅝", 0xAF: "⅞", 0xB8: "␇"}
_SIGNS |= {0xD7: "Œ", 0xDD: "Ÿ", 0xDE: "⇧", 0xF7: "œ", 0xFD: "ÿ", 0xFE: "⇩"}
_UPPER = {byte: _SIGNS.get(byte | 0x80, chr(byte | 0x80)) for byte in _ASCII}
_BASIC_BYTES = {chr(byte): byte for byte in (*b"\t\n\r ", *_ASCII)} | {
    text: byte | 0x80 for byte, text in _UPPER.items()
}

_BASIC_1: _Set = bytes.decode
_BASIC_2: _Set = bind(_look_up, _UPPER)
_KATAKANA: _Set = bind(_look_up, {byte: chr(0xFF40 + byte) for byte in range(0x21, 0x60)})
_JIS_LATIN: _Set = bind(_look_up, _ASCII | {0x5C: "¥", 0x7E: "‾"})
_CHINESE_1: _Set = bind(_chinese, 1)
_CHINESE_2: _Set = bind(_chinese, 2)
_UNKNOWN_SET: _Set = bind(_look_up, {})

# These tables give each set by the last byte of the escape that designates it.
_NARROW_SETS = {b"B": _BASIC_1, b"1": _BASIC_2}
_NARROW_SETS |= {b"I": _KATAKANA, b"2": _KATAKANA, b"J": _JIS_LATIN, b"3": _JIS_LATIN}
_WIDE_SETS: dict[bytes, _Set] = {b"B": _kanji, b"@": _kanji, b"4": _kanji}
_WIDE_SETS |= {b"G": _CHINESE_1, b"5": _CHINESE_1, b"H": _CHINESE_2, b"6": _CHINESE_2}
_DESIGNATION = re.compile(rb"\x1b(?=[$(-+])(\$?)([(-+]?)([0-~])")
_LEFT_SHIFTS = {b"\x0f": 0, b"\x0e": 1, b"\x1bn": 2, b"\x1bo": 3}
_RIGHT_SHIFTS = {b"\x1b~": 1, b"\x1b}": 2, b"\x1b|": 3}
_SINGLE_SHIFTS = {b"\x8e": 2, b"\x1bN": 2, b"\x8f": 3, b"\x1bO": 3}
# These have no text: NUL, the two control sets that are always in force, and the prefix of the 1990 Kanji set.
_NO_TEXT = {b"\0", b"\x1b!@", b'\x1b"0', b"\x1b&@"}
_END = b"\x1c"


def _decode(raw: bytes) -> str:
    head, _, tail = raw.partition(_END)[0].partition(_UTF8)
    tail = _UTF8_ESCAPE.sub(_UNKNOWN.encode(), tail.replace(_UTF8, b"").replace(b"\0", b""))
    return _decode_sets(head) + tail.decode(errors="replace")


def _decode_sets(raw: bytes) -> str:
    """Decode ISO 2022. Four sets are at hand, and shifts choose those for the low (left) and high (right) bytes."""
    sets: list[_Set] = [_BASIC_1, _BASIC_2, _KATAKANA, _kanji]
    left, right = 0, 1
    single: _Set | None = None
    text = []
    for match in _TOKEN.finditer(raw):
        token = match[0]
        shifted, single = single, None
        if match.lastgroup in ("left", "right"):
            run = token.translate(_CLEAR_TOP)
            if shifted:
                width = 2 if shifted in (*_WIDE_SETS.values(), _unknown_pairs) else 1
                text.append(shifted(run[:width]))
                run = run[width:]
            text.append(sets[left if match.lastgroup == "left" else right](run))
        elif token in _LEFT_SHIFTS:
            left = _LEFT_SHIFTS[token]
        elif token in _RIGHT_SHIFTS:
            right = _RIGHT_SHIFTS[token]
        elif token in _SINGLE_SHIFTS:
            single = sets[_SINGLE_SHIFTS[token]]
        elif designation := _DESIGNATION.fullmatch(token):
            wide, slot, name = designation.groups()
            chosen = _WIDE_SETS.get(name, _unknown_pairs) if wide else _NARROW_SETS.get(name, _UNKNOWN_SET)
            sets[b"()*+".index(slot)] = chosen
        elif token not in _NO_TEXT:
            text.append(_UNKNOWN if match.lastgroup or token > b" " else token.decode())
    return "".join(text)
