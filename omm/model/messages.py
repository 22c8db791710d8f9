"""The eight message classes. Handles share a message, so treat it as read-only; it stays valid for ever."""

from typing import Any

import attrs

from omm.errors import UsageError
from omm.model.containers import Container, ElementList
from omm.model.fields import FieldList
from omm.model.names import Named
from omm.model.primitives import DataType, Qos
from omm.model.state import OK, State


class Domain(Named):
    """The message models that have a name. Any other is its plain number, up to 255."""

    LOGIN = 1
    SOURCE = 4
    DICTIONARY = 5
    MARKET_PRICE = 6
    MARKET_BY_ORDER = 7
    MARKET_BY_PRICE = 8
    MARKET_MAKER = 9
    SYMBOL_LIST = 10
    YIELD_CURVE = 22
    REFERENCE_DATA = 147


def to_domain(value: int | str) -> int:
    """The domain with this name or number."""
    if isinstance(value, str) and not (value.isascii() and value.isdecimal() and len(value) < 10):
        return Domain.SOURCE if value.lower() == "directory" else Domain.parse(value)
    if not 0 < int(value) < 256:
        raise UsageError(f"a domain is a number from 1 to 255, not {value}")
    return _DOMAINS.get(int(value), int(value))


_DOMAINS = {domain.value: domain for domain in Domain}


class UpdateType(Named):
    UNSPECIFIED = 0
    QUOTE = 1
    TRADE = 2
    NEWS_ALERT = 3
    VOLUME_ALERT = 4
    ORDER_INDICATION = 5
    CLOSING_RUN = 6
    CORRECTION = 7
    MARKET_DIGEST = 8
    QUOTES_TRADE = 9
    MULTIPLE = 10
    VERIFY = 11


class NakCode(Named):
    NONE = 0
    ACCESS_DENIED = 1
    DENIED_BY_SRC = 2
    SOURCE_DOWN = 3
    SOURCE_UNKNOWN = 4
    NO_RESOURCES = 5
    NO_RESPONSE = 6
    GATEWAY_DOWN = 7
    SYMBOL_UNKNOWN = 10
    NOT_OPEN = 11
    INVALID_CONTENT = 12


@attrs.define(kw_only=True)
class Message(Container):
    """What all messages have: the key (`name` to `attributes`), the stream's id and a payload."""

    data_type = DataType.MSG
    name: str | None = attrs.field(default=None, kw_only=False)
    domain: int = Domain.MARKET_PRICE
    service: str | None = None
    name_type: int | None = None
    filter: int | None = None
    identifier: int | None = None
    attributes: ElementList | None = None
    stream_id: int = 0
    payload: Any = None

    @property
    def fields(self) -> FieldList:
        """The payload if it is a field list, else the payload's summary if that is one, else no fields."""
        for candidate in self.payload, getattr(self.payload, "summary", None):
            if isinstance(candidate, FieldList):
                return candidate
        return FieldList()


@attrs.define(kw_only=True)
class Request(Message):
    """Opens a stream. Without `streaming` it is a snapshot: one refresh, then the stream ends."""

    streaming: bool = True
    pause: bool = False
    refresh: bool = True
    qos: Qos | None = None

    def __attrs_post_init__(self) -> None:
        self.domain = to_domain(self.domain)
        if not isinstance(self.name, str | None):
            raise UsageError(f"an item's name is a str, not {self.name!r}")


@attrs.define(kw_only=True)
class Refresh(Message):
    """An item's whole image, or one part of it: `clear_cache` marks the first and `complete` the last."""

    state: State = OK
    solicited: bool = True
    complete: bool = True
    clear_cache: bool = True
    do_not_cache: bool = False
    part_number: int | None = None
    seq_num: int | None = None
    qos: Qos | None = None
    group_id: bytes = b""


@attrs.define(kw_only=True)
class Update(Message):
    """One whole change to the image. `conflation_count` is set if it stands for several."""

    update_type: int = UpdateType.UNSPECIFIED
    seq_num: int | None = None
    conflation_count: int | None = None
    do_not_cache: bool = False
    do_not_conflate: bool = False
    do_not_ripple: bool = False


@attrs.define(kw_only=True)
class Status(Message):
    """A change of state with no data."""

    state: State | None = None
    clear_cache: bool = False
    group_id: bytes | None = None


@attrs.define(kw_only=True)
class Close(Message):
    """The consumer's end of a stream."""


@attrs.define(kw_only=True)
class Post(Message):
    """A contribution from a consumer. With `ack`, the provider answers with an `Ack` of `post_id`."""

    post_id: int | None = None
    ack: bool = False
    complete: bool = True
    part_number: int | None = None
    seq_num: int | None = None


@attrs.define(kw_only=True)
class Ack(Message):
    """The answer to a post. A `nak_code` means that it was refused."""

    ack_id: int = 0
    nak_code: int | None = None
    text: str = ""
    seq_num: int | None = None


@attrs.define(kw_only=True)
class Generic(Message):
    """A message in either direction on an open stream, with no meaning of its own."""

    complete: bool = True
    part_number: int | None = None
    seq_num: int | None = None
    secondary_seq_num: int | None = None
