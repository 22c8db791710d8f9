"""Which datagrams of a capture a receiving host would have discarded for their UDP checksum (RFC 768).

A capture on the sending host is taken before the network card has finished the checksums, and a tool that rewrites
addresses may leave them all wrong. So a wrong checksum means damage only if its sender's others are right.
"""

from omm_sbe.capture.shortcut import Datagram, Sender

UDP = 17
_MAX_SENDERS = 4096
_SAMPLE = 16  # datagrams that show what a sender's checksums are worth
_FEW = 2  # wrong checksums that may all be damage, though their sender has no right one
_ODDS = 8  # A sender with more wrong checksums than this for each right one is right only by chance.


def checksum(data: bytes) -> int:
    """The Internet checksum (RFC 1071): zero over data that includes its own."""
    # 0x10000 is 1 modulo 0xFFFF, so the remainder of the whole number is the sum of its 16-bit words.
    return -int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF


def is_wrong(addresses: bytes, segment: bytes) -> bool:
    """Whether a UDP header and payload fail their checksum. `addresses` are the source and the destination."""
    field, pseudo_header = int.from_bytes(segment[6:8]), int.from_bytes(addresses) + UDP + len(segment)
    # Zero means none, and the sum of the pseudo-header alone is what a host leaves for its network card.
    return bool(field and (field - pseudo_header) % 0xFFFF and (pseudo_header - checksum(segment)) % 0xFFFF)


class Checksums:
    """Counts each sender's right and wrong checksums, and keeps the wrong ones until `take_damaged`."""

    def __init__(self) -> None:
        self._senders: dict[bytes, Sender] = {}
        self._wrong: list[tuple[Datagram, Sender]] = []

    def sender(self, address: bytes) -> Sender:
        if address not in self._senders and len(self._senders) >= _MAX_SENDERS:
            address = b""  # The rest are counted as one.
        return self._senders.get(address) or self._senders.setdefault(address, Sender())

    def check(self, datagram: Datagram, addresses: bytes, segment: bytes) -> None:
        sender = self.sender(addresses[: len(addresses) // 2])
        if is_wrong(addresses, segment):
            sender.wrong += 1
            self._wrong.append((datagram, sender))
        else:
            sender.right += 1

    @property
    def undecided(self) -> bool:
        """Whether later datagrams could change what `take_damaged` gives."""
        return any(sender.right + sender.wrong < _SAMPLE for _, sender in self._wrong)

    def take_damaged(self) -> list[Datagram]:
        """Of the datagrams checked since the last call, those that were damaged on the wire."""
        wrong, self._wrong = self._wrong, []
        return [datagram for datagram, sender in wrong if self._has_checksums(sender)]

    def _has_checksums(self, sender: Sender) -> bool:
        # Damage to the source address makes a new sender, so one that is hardly known is judged by the others.
        judges = [sender] if sender.right or sender.wrong > _FEW else self._senders.values()
        return sum(each.right * _ODDS - each.wrong for each in judges) >= 0
