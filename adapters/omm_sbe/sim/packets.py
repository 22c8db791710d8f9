"""Encodes a simulator's messages, and fills packets with them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any

from omm_sbe.codec import BlockWriter, Key, Row
from omm_sbe.schema import Schema

Fields = Mapping[Any, object]
"""Raw values by key. The keys are of any kind that a `Writer` takes."""

Keys = tuple[Key, ...]
Group = tuple[Keys, Sequence[Row]]


class Encoder:
    """Writes any template from raw values. It loads its schema at first use, and keeps each writer that it makes."""

    def __init__(self, load: Callable[[], Schema]) -> None:
        schema = cache(load)
        self.template = cache(lambda key: schema().template(key))
        self._writer = cache(lambda block, keys: BlockWriter(schema(), block, keys))

    def encode(
        self, template: str | int, root: Fields, keys: Keys = (), rows: Sequence[Row] = (), **groups: Group
    ) -> bytes:
        """Return a message. `keys` and `rows` fill its first group, and `groups` fill any by their names."""
        found = self.template(template)
        if keys:
            groups[found.groups[0].name] = keys, rows
        written = {}
        for name, (its_keys, its_rows) in groups.items():
            written[name] = self._writer(found.group(name), its_keys).write(its_rows)
        return self._writer(found, tuple(root)).write([tuple(root.values())], written)


def with_size(message: bytes) -> bytes:
    """Put a little-endian uint16 in front of a message, with a size that counts itself."""
    return (2 + len(message)).to_bytes(2, "little") + message


def bundle(messages: Iterable[bytes], room: int) -> list[list[bytes]]:
    """Share messages out among packets with this much room. Only a packet of one message may need more."""
    packets: list[list[bytes]] = []
    for message in messages:
        if not packets or sum(map(len, packets[-1])) + len(message) > room:
            packets.append([])
        packets[-1].append(message)
    return packets
