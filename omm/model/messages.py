"""The eight message classes. Handles share a message, so treat it as read-only; it stays valid for ever."""

from collections.abc import Callable, Iterable
from functools import cache
from operator import attrgetter
from typing import TYPE_CHECKING, Any, TypeVar

import attrs

from omm.errors import UsageError
from omm.model.containers import HIDDEN, Container
from omm.model.fields import FieldList
from omm.model.names import Named, squash
from omm.model.primitives import DataType, Qos
from omm.model.slots import MessageSlots, UpdateSlots, fields_of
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
    SERVICE_PROVIDER_STATUS = 11
    HISTORY = 12
    HEADLINE = 13
    STORY = 14
    REPLAY_HEADLINE = 15
    REPLAY_STORY = 16
    TRANSACTION = 17
    YIELD_CURVE = 22
    CONTRIBUTION = 27
    PROVIDER_ADMIN = 29
    ANALYTICS = 30
    REFERENCE = 31
    NEWS_TEXT_ANALYTICS = 33
    ECONOMIC_INDICATOR = 34
    POLL = 35
    FORECAST = 36
    MARKET_BY_TIME = 37
    SYSTEM = 127
    REFERENCE_DATA = 147


_DOMAINS = {domain.value: domain for domain in Domain}
CUSTOM_NAMES: dict[int, str] = {}  # of the domains that users have registered


def to_domain(value: int | str) -> int:
    """The domain with this name or number."""
    if not isinstance(value, int | str):
        raise UsageError(f"a domain is a name or a number, not {value!r}")
    if isinstance(value, str) and not (value.isascii() and value.isdecimal() and len(value) < 10):
        for number, name in CUSTOM_NAMES.items():
            if squash(name) == squash(value):
                return _DOMAINS.get(number, number)
        return Domain.SOURCE if value.lower() == "directory" else Domain.parse(value)
    if not 0 < int(value) < 256:
        raise UsageError(f"a domain is a number from 1 to 255, not {value}")
    return _DOMAINS.get(int(value), int(value))


def domain_name(domain: int) -> str:
    return CUSTOM_NAMES.get(domain) or str(_DOMAINS.get(domain, f"domain {domain}"))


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


@attrs.define(kw_only=True, repr=False)
class Message(MessageSlots, Container):
    """What all messages have: the key (`name` to `attributes`), the stream's id and a payload."""

    data_type = DataType.MSG
    name: str | None = attrs.field(default=None, kw_only=False)
    domain: int = Domain.MARKET_PRICE
    service: str | None = None
    service_id: int | None = None
    name_type: int | None = None
    filter: int | None = None
    identifier: int | None = None
    attributes: Any = None  # an ElementList in every standard domain
    stream_id: int = 0
    payload: Any = None
    extended_header: bytes | None = None

    def __attrs_post_init__(self) -> None:
        if type(self.domain) is not Domain:
            self.domain = to_domain(self.domain)
        if self.name_type is not None and not isinstance(self.name_type, int):
            raise UsageError(f"name_type is a number, such as an omm.UserType, not {self.name_type!r}")

    if TYPE_CHECKING:

        @property
        def fields(self) -> FieldList: ...

    else:
        fields = property(fields_of)

    def _other_fields(self) -> FieldList:
        if isinstance(self.payload, dict):
            return FieldList(self.payload)
        summary = getattr(self.payload, "summary", None)
        return summary if isinstance(summary, FieldList) else FieldList()

    def __repr__(self) -> str:
        members = {field.name: getattr(self, field.name) for field in attrs.fields(type(self))}
        if self.domain == Domain.LOGIN and self.name:  # It can be a token, and reprs end up in logs.
            members["name"] = HIDDEN
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in members.items())})"


M = TypeVar("M", bound=Message)
_put: Any = object.__setattr__


def replaced(message: M, **changes: Any) -> M:
    """A quick `attrs.evolve`, which converts and checks nothing."""
    kind: Any = type(message)
    made: M = kind.__new__(kind)
    names, read = _members(kind)
    put = _put.__get__(made)  # A request's own `__setattr__` would run its converters.
    any(map(put, names, read(message)))
    any(map(put, changes, changes.values()))
    return made


@cache
def _members(kind: type[Message]) -> tuple[tuple[str, ...], Callable[[Message], tuple[Any, ...]]]:
    names = tuple(attrs.fields_dict(kind))
    return names, attrgetter(*names)


def check_message(message: object) -> None:
    if not isinstance(message, Message):
        raise UsageError(f"apply takes a message, such as event.message, not this {type(message).__name__}")


def _check_qos(qos: object) -> None:
    if qos is not None and not isinstance(qos, Qos):
        raise UsageError(f"a quality of service is an omm.Qos, not {qos!r}")


def _check_state(state: object) -> None:
    if not isinstance(state, State):
        raise UsageError(f'a state is an omm.State, such as State("Open", "Suspect"), not {state!r}')


def _view(fields: Iterable[int | str] | None) -> tuple[int | str, ...] | None:
    if fields is None:
        return None
    view = tuple(fields) if isinstance(fields, Iterable) and not isinstance(fields, str | bytes) else ()
    if not view or not all(isinstance(each, int | str) for each in view):
        raise UsageError(f"a view is a list of one or more field ids or names, not {fields!r}")
    return view


def _priority(value: int | tuple[int, int] | None) -> tuple[int, int] | None:
    match value:
        case None:
            return None
        case int() if 0 <= value < 256:
            return value, 1
        case (int(rank), int(count)) if 0 <= rank < 256 and 0 <= count < 65536:
            return rank, count
    raise UsageError(f"a priority is a class up to 255, or that and a count up to 65535, not {value!r}")


@attrs.define(kw_only=True, repr=False)
class Request(Message):
    """Opens a stream. Without `streaming` it is a snapshot: one refresh, then the stream ends."""

    streaming: bool = True
    pause: bool = False
    refresh: bool = True
    qos: Qos | None = None
    worst_qos: Qos | None = None
    view: tuple[int | str, ...] | None = attrs.field(default=None, converter=_view)
    priority: tuple[int, int] | None = attrs.field(default=None, converter=_priority)
    private: bool = False
    data_streams: "Request | bool" = False
    batch: tuple[str, ...] = ()  # the names to open, on the stream ids that follow this one
    stream_ids: tuple[int, ...] = ()  # the open streams to reissue
    keep_view: bool = False  # a reissue that leaves the view as it is
    key_in_updates: bool = False
    conflation_in_updates: bool = False
    qualified: bool = False

    def __attrs_post_init__(self) -> None:
        Message.__attrs_post_init__(self)
        if not (self.name is None or isinstance(self.name, str)):
            raise UsageError(f"an item's name is a str, not {self.name!r}")
        if self.service is not None and not isinstance(self.service, str):
            raise UsageError(
                f"service is a name, and service_id a number; service cannot be {self.service!r}"
            )
        if self.filter is not None and not isinstance(self.filter, int):
            raise UsageError(
                f"a filter is a number, the sum of the bits that are wanted, not {self.filter!r}"
            )
        _check_qos(self.qos)
        _check_qos(self.worst_qos)


@attrs.define(kw_only=True, repr=False)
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
    private: bool = False
    qualified: bool = False
    permission_data: bytes | None = None
    post_user: tuple[int, int] | None = None

    def __attrs_post_init__(self) -> None:
        Message.__attrs_post_init__(self)
        _check_state(self.state)
        _check_qos(self.qos)


@attrs.define(kw_only=True, repr=False)
class Update(UpdateSlots, Message):
    """One whole change to the image. `conflation_count` is set if it stands for several."""

    update_type: int = UpdateType.UNSPECIFIED
    seq_num: int | None = None
    conflation_count: int | None = None
    do_not_cache: bool = False
    do_not_conflate: bool = False
    do_not_ripple: bool = False
    discardable: bool = False
    conflation_time: int = 0
    permission_data: bytes | None = None
    post_user: tuple[int, int] | None = None

    def __attrs_post_init__(self) -> None:
        Message.__attrs_post_init__(self)
        if type(self.update_type) is not UpdateType:
            self.update_type = UpdateType.parse_or_keep(self.update_type)


@attrs.define(kw_only=True, repr=False)
class Status(Message):
    """A change of state with no data."""

    state: State | None = None
    clear_cache: bool = False
    group_id: bytes | None = None
    private: bool = False
    qualified: bool = False
    permission_data: bytes | None = None
    post_user: tuple[int, int] | None = None

    def __attrs_post_init__(self) -> None:
        Message.__attrs_post_init__(self)
        if self.state is not None:
            _check_state(self.state)


@attrs.define(kw_only=True, repr=False)
class Close(Message):
    """The consumer's end of a stream, or of all in `stream_ids`."""

    stream_ids: tuple[int, ...] = ()
    ack: bool = False


@attrs.define(kw_only=True, repr=False)
class Post(Message):
    """A contribution from a consumer. With `ack`, the provider answers with an `Ack` of `post_id`."""

    post_id: int | None = None
    ack: bool = False
    complete: bool = True
    part_number: int | None = None
    seq_num: int | None = None
    permission_data: bytes | None = None
    post_user: tuple[int, int] | None = None
    post_user_rights: int | None = None


@attrs.define(kw_only=True, repr=False)
class Ack(Message):
    """The answer to a post. A `nak_code` means that it was refused."""

    ack_id: int = 0
    nak_code: int | None = None
    text: str = ""
    seq_num: int | None = None
    private: bool = False
    qualified: bool = False

    def __attrs_post_init__(self) -> None:
        Message.__attrs_post_init__(self)
        if self.nak_code is not None:
            self.nak_code = NakCode.parse_or_keep(self.nak_code)


@attrs.define(kw_only=True, repr=False)
class Generic(Message):
    """A message in either direction on an open stream, with no meaning of its own."""

    complete: bool = True
    part_number: int | None = None
    seq_num: int | None = None
    secondary_seq_num: int | None = None
    permission_data: bytes | None = None
