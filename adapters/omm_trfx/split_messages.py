"""Joins the parts of a book message that was too large for one packet (section 5.1.3)."""

from collections.abc import Callable

from omm import log
from omm_trfx.protocol import BookMessage, BookRoot, Packet

MAX_ENTRIES = 100_000  # The limit is for one joined message.


class Joiner:
    """Passes each whole message of one feed to `emit`.

    The parts have identical roots and no end mark, and no size of packet is stated. So a message that ends its
    packet is held until the next packet. That would delay prices, so an incremental is not held if the feed has
    sent a packet that was larger by another entry.

    The snapshot feed `repeats` its messages. The next copy of one has the same root too, and is known from a
    further part by its first entry.
    """

    def __init__(self, emit: Callable[[BookMessage], None], repeats: bool) -> None:
        self.held: BookMessage | None = None
        self.held_from: int | None = None  # The held message began in this packet.
        self._emit = emit
        self._repeats = self._always_holds = repeats
        # The root of the message that ended the last packet, if it was taken as whole because that had room.
        self._released: BookRoot | None = None
        self._next_may_lack_start = True
        # Only the packets since the last gap count, because the sender may have changed in it.
        self._largest_packet = 0

    def interrupt(self) -> None:
        self.held = self.held_from = self._released = None
        self._next_may_lack_start, self._largest_packet = True, 0

    def add(self, packet: Packet) -> None:
        if packet.books and packet.books[0].root == self._released:
            log.warn("the venue split a message in a packet that had room, so each packet waits for the next")
            self._next_may_lack_start = self._always_holds = True
        for part in packet.books:
            held = self.held
            if self._next_may_lack_start or (held is not None and held.root == part.root):
                self._add_part(part)
                continue
            self.held, self.held_from = part, part.position
            if held is not None:
                self._emit(held)
        self._released, self._next_may_lack_start = None, False
        if packet.size > self._largest_packet:
            self._largest_packet = packet.size
        if self.held is not None and self.held.entries and packet.last_entry_length is not None:
            if self._always_holds or packet.size + packet.last_entry_length > self._largest_packet:
                return
            self._released = self.held.root
        self._emit_held()

    def _add_part(self, part: BookMessage) -> None:
        held = self.held
        if held is not None and held.root == part.root and len(held.entries) < MAX_ENTRIES:
            if not self._repeats or held.entries[:1] != part.entries[:1]:
                self.held = held._replace(entries=held.entries + part.entries, position=part.position)
                return
            # The message has come round, so all its parts are here. The new copy begins at the same part.
            self._next_may_lack_start = held.may_lack_start
            self.held = held._replace(may_lack_start=False)
        self._emit_held()
        self.held = part._replace(may_lack_start=True) if self._next_may_lack_start else part
        self.held_from, self._next_may_lack_start = part.position, False

    def _emit_held(self) -> None:
        held, self.held, self.held_from = self.held, None, None
        if held is not None:
            self._emit(held)
