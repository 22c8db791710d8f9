"""Decides whether a wrong UDP checksum means that a datagram was damaged.

A tool that rewrites addresses may leave every checksum wrong. So a wrong one means damage only if its sender's other
checksums are right.
"""

import attrs

_MAX_SENDERS = 4096
_SAMPLE = 16  # This many datagrams show what a sender's checksums are worth.
_FEW = 2  # This many wrong checksums may all be damage, although their sender has no right one.
_ODDS = 8  # A sender with more wrong checksums than this for each right one is right only by chance.


@attrs.define
class _Tally:
    right: int = 0
    wrong: int = 0


class Checksums:
    """Counts the right and the wrong checksums of each sender, which is known by its packed address."""

    def __init__(self) -> None:
        self._tallies: dict[bytes, _Tally] = {}

    def count(self, sender: bytes, right: int = 0, wrong: int = 0) -> None:
        tally = self._tally(sender)
        tally.right += right
        tally.wrong += wrong

    def is_known(self, sender: bytes) -> bool:
        """Say whether enough of a sender's datagrams have been counted to judge it."""
        tally = self._tally(sender)
        return tally.right + tally.wrong >= _SAMPLE

    def are_reliable(self, sender: bytes) -> bool:
        """Say whether a wrong checksum from this sender means damage."""
        tally = self._tally(sender)
        # Damage to the source address makes a new sender, so one that is hardly known is judged by the others.
        judges = [tally] if tally.right or tally.wrong > _FEW else self._tallies.values()
        return sum(each.right * _ODDS - each.wrong for each in judges) >= 0

    def _tally(self, sender: bytes) -> _Tally:
        if sender not in self._tallies and len(self._tallies) >= _MAX_SENDERS:
            sender = b""  # The senders past the limit are counted as one.
        return self._tallies.setdefault(sender, _Tally())
