"""The Symbol List domain (RDM guide, chapter 11)."""

from omm.model.rmtes import Rmtes

ALL = "*"  # Every instrument. Its first refresh waits until the venue has defined them all.
KNOWN = "*known"  # The instruments defined so far. It answers at once, and grows.


def name_of(key: bytes | str) -> str:
    """The item that a map key names. Providers send it as a buffer, as ASCII or as RMTES."""
    return str(Rmtes(key) if isinstance(key, bytes) else key)
