"""The bounds on what clients can cost a server."""

import math

import attrs

from omm.errors import UsageError

_SIZES = range(0xFFFF, 1 << 32)


@attrs.frozen(kw_only=True)
class Limits:
    """What a `Server` allows. Sizes are in bytes and times in seconds. All but `clients` are for each client.

    [Limits](serving.md#limits) says what each one bounds, and what happens at it.
    """

    clients: int = 500
    streams: int = 1_000_000
    batch: int = 10_000
    posts: int = 10_000
    request_bytes: int = 16 << 20
    login_size: int = 16_384
    message_size: int = 1 << 20
    backlog: int = 8 << 20
    handshake_timeout: float = 10.0
    login_timeout: float = 10.0
    stall_timeout: float = 60.0
    capture_wait: float = 5.0

    def __attrs_post_init__(self) -> None:
        for field in attrs.fields(Limits):
            value, whole = getattr(self, field.name), field.type is int
            fits = isinstance(value, int if whole else int | float) and not isinstance(value, bool)
            if not fits or not 0 < value < math.inf:
                kind = "a whole number" if whole else "a number of seconds"
                raise UsageError(f"the limit {field.name} must be {kind} above 0, not {value!r}")
        if self.message_size not in _SIZES:
            raise UsageError(f"the limit message_size must be from {_SIZES[0]} to {_SIZES[-1]}")
