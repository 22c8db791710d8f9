"""Joins the parts of a message that was too large for a packet (section 5.1.3)."""

from collections.abc import Callable
from typing import Any

from omm_trfx.wire import PACKET, Message

MAX_ENTRIES = 100_000  # of one joined message


class Joiner:
    """The parts have identical roots and no end mark, so a message that may be a first part has to wait.

    `emit(root, entries, packet, room)` gets each whole message, with the number of its last packet. `room` is
    None, or if earlier parts may have been missed, how many entries would have filled a packet. On a feed that
    `repeats` its messages, the next copy of one has the same root too, and is known by its first entry.
    """

    __slots__ = ("_emit", "_fresh", "_held", "_repeats", "_split_at", "held_from")

    def __init__(
        self, split_at: int, emit: Callable[[Any, list[Any], int, int | None], None], repeats: bool
    ) -> None:
        self.held_from: int | None = None  # the first packet of the message that waits
        self._split_at = split_at
        self._emit = emit
        self._repeats = repeats
        self._held: tuple[Any, list[Any], int, int | None] | None = None
        self._fresh = True

    def interrupt(self) -> None:
        self._held = self.held_from = None
        self._fresh = True

    def add(self, messages: list[Message], packet: int, size: int) -> None:
        held = self._held
        for root, entries, fixed, each in messages:
            if held is not None and held[0] == root and len(held[1]) < MAX_ENTRIES:
                if not self._repeats or held[1][:1] != entries[:1]:
                    held = root, held[1] + entries, packet, held[3]
                    continue
                # It has come round, so all its parts are here. If it began at a later part, so does this copy.
                self._fresh = held[3] is not None
                held = root, held[1], held[2], None
            if held is not None:
                self.held_from = None
                self._emit(*held)
            room = (self._split_at - PACKET.size - fixed - 1) // max(each, 1) if self._fresh else None
            held, self._fresh = (root, entries, packet, room), False
        self._fresh = False
        if len(messages) == 1 and size >= self._split_at:
            self._held, self.held_from = held, packet if self.held_from is None else self.held_from
        elif held is not None:
            self._held = self.held_from = None
            self._emit(*held)
