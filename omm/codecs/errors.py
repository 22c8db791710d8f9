"""The one error of bytes that break the protocol. A channel turns it into a status, so users never see it."""

from omm.errors import OmmError


class WireError(OmmError):
    """A peer's bytes are malformed, or pass a limit. The text names the cause and the place."""
