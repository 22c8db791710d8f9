"""Joins the parts of a book message that was too large for one packet (section 5.1.3)."""

from collections.abc import Callable

from omm import log
from omm_trfx.protocol import BookMessage, Packet, Part

MAX_ENTRIES = 100_000  # The limit is for one joined message.


class Joiner:
    """Passes each whole message of one feed to `emit`.

    The parts have identical roots and no end mark, and no size of packet is stated. So a message that ends its
    packet is held until the next packet, unless the feed has sent a packet that was larger by another entry.

    The snapshot feed `repeats` its messages. The next copy of one has the same root too, and is known from a
    further part by its first entry.
    """

    def __init__(self, emit: Callable[[BookMessage], None], repeats: bool) -> None:
        self.held: BookMessage | None = None
        self.held_from: int | None = None  # The held message began in this packet.
        self._emit = emit
        self._repeats = repeats
        # The message that ended the last packet, if it was taken as whole because that packet had room.
        self._released: BookMessage | None = None
        self._next_may_lack_start = True
        # Only the packets since the last gap count, because the sender may have changed in it.
        self._largest_packet = 0
        self._splits_with_room = False

    def interrupt(self) -> None:
        self.held = self.held_from = self._released = None
        self._next_may_lack_start, self._largest_packet = True, 0

    def add(self, packet: Packet, number: int) -> None:
        released, self._released = self._released, None
        self._largest_packet = max(self._largest_packet, packet.size)
        if released is not None and packet.parts and released.root == packet.parts[0].root:
            self._check_release(released, packet.parts[0])
        for part in packet.parts:
            self._add_part(part, number)
        self._next_may_lack_start = False
        if self.held is not None and self.held.entries and packet.parts and packet.parts[-1].ends_packet:
            if self._splits_with_room or packet.size + packet.parts[-1].entry_length > self._largest_packet:
                return
            self._released = self.held
        self._emit_held()

    def _add_part(self, part: Part, number: int) -> None:
        held = self.held
        if held is not None and held.root == part.root and len(held.entries) < MAX_ENTRIES:
            if not self._repeats or held.entries[:1] != part.entries[:1]:
                self.held = held._replace(entries=held.entries + part.entries, position=number)
                return
            # The message has come round, so all its parts are here. The new copy begins at the same part.
            self._next_may_lack_start = held.may_lack_start
            self.held = held._replace(may_lack_start=False)
        self._emit_held()
        self.held = BookMessage(part.root, part.entries, number, self._next_may_lack_start)
        self.held_from, self._next_may_lack_start = number, False

    def _emit_held(self) -> None:
        held, self.held, self.held_from = self.held, None, None
        if held is not None:
            self._emit(held)

    def _check_release(self, released: BookMessage, part: Part) -> None:
        """A part has the root of a message that was taken as whole. Unless it is a copy, that was a mistake."""
        is_copy = self._repeats and (released.may_lack_start or released.entries[:1] == part.entries[:1])
        if not is_copy:
            log.warn("the venue split a message in a packet that had room, so each packet waits for the next")
            self._next_may_lack_start = self._splits_with_room = True
