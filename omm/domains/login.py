"""The Login domain (RDM guide, chapter 3)."""

import re
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, overload

import attrs

from omm.model import (
    HIDDEN,
    SECRETS,
    Domain,
    ElementList,
    Generic,
    Map,
    MapAction,
    MapEntry,
    Message,
    Refresh,
    Request,
    Vector,
)
from omm.primitives import DataState, DataType, Named, State, StreamState

CONNECTION_STATUS = "ConsumerConnectionStatus"
# These attributes of an answer are about one token, and do not hold for the next.
OF_ONE_TOKEN = "AuthenticationTTReissue", "AuthenticationErrorCode", "AuthenticationErrorText"
_STANDBY_KEY, _STANDBY_MODE = "WarmStandbyInfo", "WarmStandbyMode"
_TOKENS_KEPT = 16
# A text that begins with this many characters of a secret is taken for the secret, cut short.
_PREFIX = 24
# A secret of fewer characters could be part of any word, so only a whole word counts as it.
_SHORT = 8


class UserType(Named):
    """The kind of name that a login gives."""

    NAME = 1
    EMAIL_ADDRESS = 2
    TOKEN = 3
    COOKIE = 4
    AUTHN_TOKEN = 5


SECRET_TYPES = UserType.TOKEN, UserType.COOKIE, UserType.AUTHN_TOKEN


class ServerInfo(NamedTuple):
    """One provider of a connection configuration, at `host` and `port`.

    A higher `load_factor` means a busier provider. `standby` is false for the provider that is meant to be active.
    """

    host: str
    port: int
    load_factor: int = 65535
    standby: bool = True


@attrs.frozen
class Login:
    """What the provider said when it accepted the login, with the RDM's defaults. It is immutable.

    - `attributes`: the answer's attributes, as they came.
    - `single_open`: the provider recovers items itself.
    - `allow_suspect_data`: the provider may leave a stream open while its data is Suspect.
    - `supports_batch`: the sum of 1 for batches that open, 2 for those that reissue and 4 for those that close.
    - `supports_views`, `supports_pause`, `supports_posts`, `supports_standby`: the provider's other features.
    - `renew_at`: when the token must be renewed, in seconds since 1970, or `None`.
    - `servers`, `standby_servers`: a `ServerInfo` for each provider of the connection configuration, and how many
      of them to use as standbys.
    """

    attributes: ElementList = attrs.field(factory=ElementList, hash=False)
    single_open: bool = True
    allow_suspect_data: bool = True
    supports_batch: int = 0
    supports_views: bool = False
    supports_pause: bool = False
    supports_posts: bool = False
    supports_standby: bool = False
    renew_at: int | None = None
    servers: tuple[ServerInfo, ...] = ()
    standby_servers: int = 0


def request(user: str, user_type: int, attributes: Mapping[str, object]) -> Request:
    if user_type == UserType.AUTHN_TOKEN:
        user, attributes = "\0", {**attributes, "AuthenticationToken": user}
    return Request(user, domain=Domain.LOGIN, name_type=user_type, attributes=ElementList(attributes))


def reissued(before: Request, request: Request) -> Request:
    """Return the login after a reissue, which may leave out whatever it does not change (section 3.2.1).

    A password or a token is kept only for the same user, and only if the reissue brings none.
    """
    if not isinstance(request.attributes, ElementList | None):
        return request
    name = before.name if request.name is None else request.name
    name_type = request.name_type or before.name_type
    old, new = before.attributes or ElementList(), request.attributes or ElementList()
    same = (name, name_type or UserType.NAME) == (before.name, before.name_type or UserType.NAME)
    lapsed = () if same and SECRETS.isdisjoint(new) else SECRETS
    kept = {key: value for key, value in old.items() if key not in new and key not in lapsed}
    attributes = request.attributes
    if kept:
        attributes = ElementList({**kept, **new}, {key: old.type_of(key) for key in kept} | dict(new.types))
    return attrs.evolve(request, name=name, name_type=name_type, attributes=attributes)


def credentials(login: Request) -> tuple[str | None, str | None, str | None]:
    """Return the user, the password and the token of a login that `request` made."""
    said = login.attributes or {}
    if login.name_type in SECRET_TYPES:
        return None, None, said.get("AuthenticationToken") or login.name
    return login.name, said.get("Password"), None


class Secrets:
    """A consumer's tokens and passwords, to be kept out of whatever a provider echoes them in."""

    def __init__(self, given: Iterable[object]) -> None:
        self._given = list(given)
        self._renewals: deque[str] = deque(maxlen=_TOKENS_KEPT)
        self._pattern = _pattern(self._given)

    def add(self, token: str) -> None:
        self._renewals.append(token)
        self._pattern = _pattern([*self._given, *self._renewals])

    def hide(self, value: Any) -> Any:
        """Return a text, a buffer, a state or an element list without the secrets. If it has none, return itself."""
        if isinstance(value, ElementList):
            kept = {name: self.hide(each) for name, each in value.items() if name not in SECRETS}
            return value if value == kept else ElementList(kept, value.types)
        text = value.text if isinstance(value, State) else _text(value)
        if not text or self._pattern is None or not self._pattern.search(text):
            return value
        text = self._pattern.sub(HIDDEN, text)
        if isinstance(value, State):
            return attrs.evolve(value, text=text)
        return text.encode("latin-1") if isinstance(value, bytes) else text


def _pattern(secrets: Iterable[object]) -> re.Pattern[str] | None:
    # The longest comes first, since one secret may begin with another.
    texts = sorted(filter(None, map(_text, secrets)), key=len, reverse=True)
    forms = [re.escape(each) if len(each) >= _SHORT else rf"(?<!\w){re.escape(each)}(?!\w)" for each in texts]
    # A long secret may have been cut short, by the provider or by a limit of ours.
    forms += [rf"""{re.escape(each[:_PREFIX])}[^\s'"]*""" for each in texts if len(each) > _PREFIX]
    return re.compile("|".join(forms)) if forms else None


def _text(value: object) -> str:
    return value.decode("latin-1") if isinstance(value, bytes) else value if isinstance(value, str) else ""


@overload
def number(elements: object, name: str, default: int = 0) -> int: ...
@overload
def number(elements: object, name: str, default: None) -> int | None: ...
def number(elements: object, name: str, default: int | None = 0) -> int | None:
    value = elements.get(name) if isinstance(elements, ElementList) else None
    return value if isinstance(value, int) else default


def read(refresh: Refresh) -> Login:
    """Return what a provider's answer says (Tables 6 and 12)."""
    said, payload = refresh.attributes, refresh.payload
    entries = sorted(payload, key=lambda entry: entry.index) if isinstance(payload, Vector) else []
    rows = [entry.value for entry in entries if number(entry.value, "Port")]
    return Login(
        attributes=said or ElementList(),
        single_open=bool(number(said, "SingleOpen", 1)),
        allow_suspect_data=bool(number(said, "AllowSuspectData", 1)),
        supports_batch=number(said, "SupportBatchRequests"),
        supports_views=bool(number(said, "SupportViewRequests")),
        supports_pause=bool(number(said, "SupportOptimizedPauseResume")),
        supports_posts=bool(number(said, "SupportOMMPost")),
        supports_standby=bool(number(said, "SupportStandby")),
        renew_at=number(said, "AuthenticationTTReissue", None),
        servers=tuple(_server(row) for row in rows if _text(row.get("Hostname"))),
        standby_servers=number(getattr(payload, "summary", None), "NumStandbyServers"),
    )


def _server(row: ElementList) -> ServerInfo:
    load, standby = number(row, "LoadFactor", 65535), bool(number(row, "ServerType", 1))
    return ServerInfo(_text(row["Hostname"]), row["Port"], load, standby)


def acceptance(login: Request, offered: Mapping[str, object]) -> Refresh:
    """Return a provider's answer (section 3.4.2). It grants what was asked, unless `offered` says otherwise."""
    asked = login.attributes or ElementList()
    attributes = {name: asked.get(name) for name in ("ApplicationId", "Position", "InstanceId", "Role")}
    attributes |= {name: number(asked, name, 1) for name in ("SingleOpen", "AllowSuspectData")}
    attributes.update(offered)
    return Refresh(
        None if login.name_type in SECRET_TYPES else login.name,
        domain=Domain.LOGIN,
        name_type=login.name_type,
        attributes=ElementList({name: each for name, each in attributes.items() if each is not None}),
        stream_id=login.stream_id,
        state=State(text="Login accepted"),
    )


def converted(state: State, single_open: bool, allow_suspect_data: bool) -> State:
    """Return an item's state as Table 15 converts it. Where the two settings contradict, SingleOpen wins."""
    if single_open and state.stream is StreamState.CLOSED_RECOVER:
        return attrs.evolve(state, stream=StreamState.OPEN, data=DataState.SUSPECT)
    is_open_suspect = state.stream is StreamState.OPEN and state.data is DataState.SUSPECT
    if is_open_suspect and not (single_open or allow_suspect_data):
        return attrs.evolve(state, stream=StreamState.CLOSED_RECOVER)
    return state


def standby_message(standby: bool) -> Generic:
    """Return the message that tells a provider whether it is a warm standby (section 3.3.2)."""
    entry = MapEntry(MapAction.ADD, _STANDBY_KEY, ElementList({_STANDBY_MODE: int(standby)}))
    return Generic(CONNECTION_STATUS, domain=Domain.LOGIN, payload=Map([entry], None, DataType.ASCII_STRING))


def read_standby(message: Message) -> bool | None:
    if message.name == CONNECTION_STATUS and isinstance(message.payload, Map):
        for entry in message.payload:
            if entry.key == _STANDBY_KEY and (mode := number(entry.value, _STANDBY_MODE, None)) is not None:
                return bool(mode)
    return None
