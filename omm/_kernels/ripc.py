"""Cuts RIPC's plain and packed frames into messages, and packs messages into frames."""

_HEADER = 3  # A frame starts with its length in two bytes, and a byte of flags.
_PLAIN, _PACKED = 0x02, 0x12


def split_plain(data: bytes, at: int, messages: list[bytes]) -> int:
    """Append the messages of the plain and packed frames from `at`, and return where those frames end.

    This keeps no state. It stops before a frame that is incomplete, a ping, compressed, a fragment or malformed.
    """
    size = len(data)
    while at >= 0 and (start := at + _HEADER) <= size:
        end, flags = at + (data[at] << 8 | data[at + 1]), data[at + 2]
        if not start < end <= size:
            break
        if flags == _PLAIN:
            messages.append(data[start:end])
        elif flags == _PACKED and unpack(data, start, end, packed := list[bytes]()):
            messages += packed
        else:
            break
        at = end
    return at


def unpack(data: bytes, at: int, end: int, messages: list[bytes]) -> bool:
    """Append the messages of a packed frame's body, and tell whether they fill it exactly."""
    while (start := at + 2) <= end:
        at = start + (data[at] << 8 | data[at + 1])
        if start < at <= end:
            messages.append(data[start:at])
    return at == end


def pack_frame(messages: list[bytes], start: int, room: int) -> tuple[bytes, int]:
    """Make one plain frame of the messages from `start`, and return it with the index of the first that is left.

    `room` is the most that may follow the frame's length and flags. If the first message is larger, the frame is empty.
    """
    parts: list[bytes] = []
    left = room
    for end in range(start, len(messages)):
        message = messages[end]
        if (left := left - (size := len(message)) - 2) < 0:
            break
        parts += size.to_bytes(2), message
    else:
        end = len(messages)
    if end - start > 1:
        flags, body = _PACKED, b"".join(parts)
    elif len(messages[start]) <= room:
        flags, body, end = _PLAIN, messages[start], start + 1
    else:
        return b"", start
    return ((_HEADER + len(body)) << 8 | flags).to_bytes(_HEADER) + body, end
