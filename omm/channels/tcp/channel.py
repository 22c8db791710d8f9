"""The part of a `Remote` that is the same for every protocol over TCP."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence

from omm.channels.address import Address, format_address
from omm.channels.channel import Connection, Dictionaries, Remote
from omm.channels.tcp.connection import Codec, TcpConnection
from omm.channels.tcp.framing import Framing
from omm.channels.tcp.link import TcpLink
from omm.channels.urls import switch, take_secret
from omm.model import Request
from omm.provider import Options, number

_COUNTERS = "messages_in", "bytes_in", "messages_out", "bytes_out", "undecodable"
_TEXT_KEYWORDS = "user", "user_type", "application_id", "position", "dictionary"


class TcpChannel(Remote):
    """A subclass takes its own options, and then calls this constructor, which refuses any that are left."""

    def __init__(self, addresses: Sequence[Address], options: Options) -> None:
        self.addresses = addresses
        self.servers = [format_address(each) for each in addresses]
        self.counts = Counter(dict.fromkeys(_COUNTERS, 0))
        self.warm_standby = options.take("warm_standby", switch, False)
        self.keywords = _take_keywords(options)
        options.finish()
        if self.warm_standby and len(addresses) < 2:
            raise options.error("warm_standby", "warm_standby needs two servers or more")

    @abstractmethod
    def dial(self, address: Address, now: float) -> tuple[TcpLink[Framing], Codec]:
        """Begin to connect a link, and make the codec of its messages."""

    def connect(self, server: int, now: float, login: Request, own_dictionaries: Dictionaries) -> Connection:
        return TcpConnection(*self.dial(self.addresses[server], now), self.counts, now)

    def counters(self) -> dict[str, int]:
        return dict(self.counts)


def _take_keywords(options: Options) -> dict[str, object]:
    """Take those of a consumer's keywords that a source may give, since a command has no other way to."""
    given: dict[str, object] = {name: options.take(name, str, None) for name in _TEXT_KEYWORDS}
    given["request_timeout"] = options.take("request_timeout", number(0.01, 86400), None)
    given |= {secret: take_secret(options, secret) for secret in ("token", "password")}
    return {name: value for name, value in given.items() if value is not None}
