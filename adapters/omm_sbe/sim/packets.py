"""Encodes a simulator's messages, and fills packets with them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from typing import Any

from omm_sbe.codec import BlockWriter, Key, Row
from omm_sbe.schema import Block, Schema

Fields = Mapping[Any, object]
"""Raw values by key. The keys are of any kind that a `Writer` takes."""


class Encoder:
    """Writes any template of a schema from raw values. It keeps a writer for each choice of fields."""

    def __init__(self, schema: Schema) -> None:
        self._template = cache(schema.template)
        self._writer: Callable[[Block, tuple[Key, ...]], BlockWriter] = cache(partial(BlockWriter, schema))

    def encode(
        self, template: str | int, root: Fields, keys: tuple[Key, ...] = (), entries: Sequence[Row] = ()
    ) -> bytes:
        """Return a message. `entries` belong to the template's first group, and `keys` name their values."""
        groups = {self._template(template).groups[0].name: (keys, entries)} if keys else {}
        return self.encode_groups(template, root, groups)

    def encode_groups(
        self, template: str | int, root: Fields, groups: Mapping[str, tuple[tuple[Key, ...], Sequence[Row]]]
    ) -> bytes:
        """Return a message. `groups` has the keys and the entries of each group that is not empty, by its name."""
        found, written = self._template(template), {}
        for group in found.groups:
            if group.name in groups:
                keys, entries = groups[group.name]
                written[group.name] = self._writer(group, keys).write(entries)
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
