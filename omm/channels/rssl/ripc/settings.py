"""What one end of a connection asks for, and its limits."""

from collections.abc import Callable

import attrs

from omm.errors import UsageError
from omm.primitives import Named

VERSIONS = range(11, 15)
RWF_MAJOR, RWF_MINOR = 14, 1
MAX_FRAME = 0xFFFF
FRAGMENT_SIZES = range(20, MAX_FRAME + 1)


class Compression(Named):
    """The numbers are those of the handshake, where they also serve as bits."""

    NONE = 0
    ZLIB = 1
    LZ4 = 2


def _within(allowed: range) -> Callable[[object, "attrs.Attribute[int]", object], None]:
    def check(_settings: object, field: "attrs.Attribute[int]", value: object) -> None:
        if not isinstance(value, int) or value not in allowed:
            raise UsageError(
                f"{field.name} is a whole number from {allowed[0]} to {allowed[-1]}, not {value!r}"
            )

    return check


def _compression(value: Compression | str) -> Compression:
    return Compression.parse(value)


@attrs.frozen(kw_only=True)
class Settings:
    """The terms that one end offers in the handshake, and the limits of what it reads.

    Attributes:
        version: The newest RIPC version to speak.
        compression: What a client asks for, or what a server grants to a client that asks for it.
        force_compression: A server compresses whatever the client asked for.
        ping_timeout: Seconds of silence that end the connection. The server picks the lower of the two ends'.
        fragment_size: The most that one frame carries, either way. Only a server's counts.
        component: Our name and version, which the peer's operators see.
        max_message: The bytes in one message received. All unfinished messages may have twice as many.
    """

    version: int = attrs.field(default=VERSIONS[-1], validator=_within(VERSIONS))
    compression: Compression = attrs.field(default=Compression.NONE, converter=_compression)
    force_compression: bool = False
    ping_timeout: int = attrs.field(default=60, validator=_within(range(1, 256)))
    fragment_size: int = attrs.field(default=6144, validator=_within(FRAGMENT_SIZES))
    component: str = "omm"
    max_message: int = attrs.field(default=16 << 20, validator=_within(range(MAX_FRAME, 1 << 32)))
