"""The eight message classes."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from types import UnionType
from typing import Any, TypeVar

import attrs

from omm.errors import UsageError
from omm.model.containers import HIDDEN, summary_of
from omm.model.domain import Domain, domain_name, to_domain
from omm.model.fields import FieldList
from omm.model.values import Container, one_line, printable, under
from omm.primitives import OK, DataType, Named, Qos, State, StreamState


class UpdateType(Named):
    """The kind of event that an `Update` reports."""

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
    """The reason why an `Ack` refuses a post."""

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
class Message(Container):
    """The base of the eight message classes. `name` may be given by position, and every other member is a keyword.

    Handles share a message, so treat it as read-only. It stays valid for ever. `str()` gives an indented listing.

    - `name`, `service`: the item and its service. A request or a post may give the service by its `service_id`.
    - `domain`: a `Domain`, a number up to 255, or a name such as `"MarketByPrice"`.
    - `name_type`, `filter`, `identifier`, `attributes`: the rest of the key. The first three are integers. The
      attributes are an `ElementList`, or any payload in a custom domain.
    - `stream_id`: the stream's number, which the consumer assigns. It changes when an item recovers, and is 0 in a
      status that the consumer itself has made.
    - `payload`: a container. Opaque data is `bytes`, and XML or JSON is a `str`.
    - `extended_header`: up to 255 bytes, with a meaning of the domain's own.

    Several classes also have these members.

    - `seq_num`: the sender's own sequence number.
    - `complete`, `part_number`: whether this is the last part of a message that comes in parts, and which part it is.
    - `permission_data`: the bytes of an entitlement lock.
    - `post_user`: who contributed the data, as an IPv4 address in an integer and a user id.
    - `private`, `qualified`: whether the stream is a private stream, or a qualified stream.
    """

    data_type = DataType.MSG
    name: str | None = attrs.field(default=None, kw_only=False)
    domain: int = Domain.MARKET_PRICE
    service: str | None = None
    service_id: int | None = None
    name_type: int | None = None
    filter: int | None = None
    identifier: int | None = None
    attributes: Any = None
    stream_id: int = 0
    payload: Any = None
    extended_header: bytes | None = None

    def __attrs_post_init__(self) -> None:
        if type(self.domain) is not Domain:
            self.domain = to_domain(self.domain)
        if self.name_type is not None and not isinstance(self.name_type, int):
            raise UsageError(f"name_type is a number, such as an omm.UserType, not {self.name_type!r}")

    @property
    def fields(self) -> FieldList:
        """The payload if it is a `FieldList`, or else its summary if that is one, or else an empty `FieldList`."""
        payload = self.payload
        if isinstance(payload, FieldList):
            return payload
        if isinstance(payload, dict):
            return FieldList(payload)
        summary = summary_of(payload)
        return summary if isinstance(summary, FieldList) else FieldList()

    # A login's name can be a token, and messages end up in logs. So neither `repr` nor `str` shows that name.

    def __repr__(self) -> str:
        members = attrs.asdict(self, recurse=False)
        if self.domain == Domain.LOGIN and self.name:
            members["name"] = HIDDEN
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in members.items())})"

    def __str__(self) -> str:
        name = "(user)" if self.domain == Domain.LOGIN and self.name else self.name
        words = [type(self).__name__, domain_name(self.domain), self.service, name, state_of(self)]
        for field in attrs.fields(type(self)):
            value = getattr(self, field.name)
            if field.name not in _NOT_SHOWN_BY_NAME and value != field.default:
                words.append(f"{field.name}={one_line(value)}")
        heading = printable(" ".join(str(word) for word in words if word is not None))
        parts = (part for part in (self.attributes, self.payload) if part is not None)
        listings = (str(part) if isinstance(part, Container) else one_line(part) for part in parts)
        return under(heading, listings)


_NOT_SHOWN_BY_NAME = "name", "domain", "service", "service_id", "stream_id", "payload", "attributes", "state"
M = TypeVar("M", bound=Message)


def replaced(message: M, **changes: object) -> M:
    """Copy a message with some members changed. Unlike `attrs.evolve`, this converts and checks nothing."""
    kind: type = type(message)
    copy: M = object.__new__(kind)
    _copier(kind)(message, copy)
    for name, value in changes.items():
        object.__setattr__(copy, name, value)
    return copy


@lru_cache(32)
def _copier(kind: type[Message]) -> Callable[[Message, Message], None]:
    """Make a function with a line for each member of the class, which is several times as fast as a loop."""
    # A request's own `__setattr__` would run its converters.
    line = "put(copy, '{0}', old.{0})" if issubclass(kind, Request) else "copy.{0} = old.{0}"
    names: dict[str, Any] = {"put": object.__setattr__}
    exec("def fill(old, copy): " + "; ".join(line.format(each.name) for each in attrs.fields(kind)), names)
    return names["fill"]  # type: ignore[no-any-return]


def state_of(message: Message) -> State | None:
    """Return the state of a refresh or a status, and None for any other message."""
    return message.state if isinstance(message, (Refresh, Status)) else None


def ends_stream(message: Message) -> bool:
    """Tell whether a message is the last of its stream: a close, a closed state, or the end of a snapshot."""
    if isinstance(message, Refresh) and message.state.stream is StreamState.NON_STREAMING:
        return message.complete
    state = state_of(message)
    return isinstance(message, Close) if state is None else state.closed


def check_message(message: object) -> None:
    if not isinstance(message, Message):
        raise UsageError(f"apply takes a message, such as event.message, not this {type(message).__name__}")


# This gives the type of each member that is often given wrongly, and the error for a value of another type.
_RULES: dict[str, tuple[type | UnionType, str]] = {
    "name": (str | None, "an item's name is a str, not {!r}"),
    "service": (str | None, "service is a name, and service_id a number; service cannot be {!r}"),
    "filter": (int | None, "a filter is a number, the sum of the bits that are wanted, not {!r}"),
    "state": (State, 'a state is an omm.State, such as State("Open", "Suspect"), not {!r}'),
    **dict.fromkeys(("qos", "worst_qos"), (Qos | None, "a quality of service is an omm.Qos, not {!r}")),
}


def _check(message: Message, *names: str) -> None:
    for name in names:
        kind, error = _RULES[name]
        if not isinstance(value := getattr(message, name), kind):
            raise UsageError(error.format(value))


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
    """Opens a stream, or changes one that is open.

    - `streaming`: without it the request is for a snapshot, so the stream ends after one refresh.
    - `pause`: asks the provider to send no updates for now.
    - `qos`, `worst_qos`: the best and the worst quality of service that will do.
    - `view`: the only fields to send, by id or by name. A reissue with `keep_view` leaves the view as it is.
    - `priority`: a class up to 255, or a pair of that and a count up to 65535.
    - `data_streams`: for a symbol list, also opens each item that the list names.
    - `key_in_updates`, `conflation_in_updates`: ask for the key, or for the conflation count and time, in updates.

    The consumer sets three members for the provider to read. `refresh` says whether a refresh is wanted, and a new
    handle always gets one. `batch` has the names to open, on the stream ids that follow this one. `stream_ids` has
    the open streams to reissue.
    """

    streaming: bool = True
    pause: bool = False
    refresh: bool = True
    qos: Qos | None = None
    worst_qos: Qos | None = None
    view: tuple[int | str, ...] | None = attrs.field(default=None, converter=_view)
    priority: tuple[int, int] | None = attrs.field(default=None, converter=_priority)
    private: bool = False
    data_streams: "Request | bool" = False
    batch: tuple[str, ...] = ()
    stream_ids: tuple[int, ...] = ()
    keep_view: bool = False
    key_in_updates: bool = False
    conflation_in_updates: bool = False
    qualified: bool = False

    def __attrs_post_init__(self) -> None:
        Message.__attrs_post_init__(self)
        _check(self, "name", "service", "filter", "qos", "worst_qos")


@attrs.define(kw_only=True, repr=False)
class Refresh(Message):
    """An item's whole image, or one part of it. `clear_cache` marks the first part, and `complete` the last.

    `solicited` says that the refresh answers a request, and `do_not_cache` that its payload is no part of the image.
    `qos` is the stream's quality of service. `group_id` names the group of items whose state can change together.
    """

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
        _check(self, "state", "qos")


@attrs.define(kw_only=True, repr=False)
class Update(Message):
    """One whole change to an item's image.

    - `update_type`: an `UpdateType`, or its number or name.
    - `conflation_count`, `conflation_time`: how many updates were merged into this one, and over how many milliseconds.
    - `do_not_cache`: the payload is no part of the image.
    - `do_not_conflate`: the update must not be merged with another.
    - `do_not_ripple`: the values that it replaces do not move on to other fields.
    - `discardable`: the update may be dropped.
    """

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
    """A change of `state`, with no data. `clear_cache` empties the image, and `group_id` moves the item to a group."""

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
            _check(self, "state")


@attrs.define(kw_only=True, repr=False)
class Close(Message):
    """Ends a stream, or all of `stream_ids`. The consumer sends it for you. `ack` asks for an acknowledgement."""

    stream_ids: tuple[int, ...] = ()
    ack: bool = False


@attrs.define(kw_only=True, repr=False)
class Post(Message):
    """A contribution from a consumer. With `ack`, the provider answers with an `Ack` whose `ack_id` is `post_id`.

    `post_user_rights` is a sum of 1 to create items, 2 to delete them and 4 to change their permission data.
    """

    post_id: int | None = None
    ack: bool = False
    complete: bool = True
    part_number: int | None = None
    seq_num: int | None = None
    permission_data: bytes | None = None
    post_user: tuple[int, int] | None = None
    post_user_rights: int | None = None

    def bare(self) -> "Post":
        """Return a copy with only the members that an acknowledgement repeats, since the rest may be large.

        This is not part of the API.
        """
        kept = "name", "domain", "service", "stream_id", "post_id", "seq_num", "ack"
        return Post(**{name: getattr(self, name) for name in kept})


@attrs.define(kw_only=True, repr=False)
class Ack(Message):
    """The answer to the post whose id is `ack_id`.

    It is a refusal if it has a `nak_code`, which is a `NakCode`, or its number or name. `text` says more in words.
    """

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
    """A message in either direction on an open stream. It has no fixed meaning, nor has its `secondary_seq_num`."""

    complete: bool = True
    part_number: int | None = None
    seq_num: int | None = None
    secondary_seq_num: int | None = None
    permission_data: bytes | None = None


# RWF and JSON both number the classes in this order.
_IN_ORDER = Request, Refresh, Status, Update, Close, Ack, Generic, Post
MESSAGE_CLASSES: dict[int, type[Message]] = dict(enumerate(_IN_ORDER, 1))
