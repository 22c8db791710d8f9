"""Encodes a simulator's messages, and fills packets with them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from omm_sbe.codec import Key, Writer
from omm_sbe.schema import Schema

Fields = Mapping[Any, object]
"""Raw values by key. The keys are of any kind that a `Writer` takes."""


class Encoder:
    """Writes any template of a schema from raw values. It keeps a `Writer` for each choice of fields."""

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self._writers: dict[tuple[str | int, tuple[Key, ...], tuple[Key, ...]], Writer] = {}

    def encode(
        self,
        template: str | int,
        root: Fields,
        keys: tuple[Key, ...] = (),
        entries: Sequence[Sequence[object]] = (),
    ) -> bytes:
        """Return a message. `entries` belong to the template's first group, and `keys` name their values."""
        choice = template, tuple(root), keys
        if choice not in self._writers:
            found = self.schema.template(template)
            group = found.groups[0].name if keys else None
            self._writers[choice] = Writer(self.schema, found, tuple(root), group, keys)
        return self._writers[choice].write(tuple(root.values()), entries)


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
