"""The error of bytes that break the protocol, and the limit that every format shares."""

from omm.errors import OmmError

MAX_DEPTH = 16  # containers within containers, the message included, as in the vendor's libraries
TOO_DEEP = f"containers are nested more than {MAX_DEPTH} deep"


class WireError(OmmError):
    """A peer's bytes are malformed, or pass a limit. A channel turns this into a status, so users never see it."""
