"""The keywords of a consumer. All others are options of its source."""

import getpass
import inspect
import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs

from omm.channels import BackOff
from omm.dictionary import Dictionary
from omm.domains import login
from omm.domains.login import SECRET_TYPES, Secrets, UserType
from omm.errors import UsageError
from omm.model import SECRETS, Request, Value, type_of

_Path = str | os.PathLike[str]
TokenSource = Callable[[], str | tuple[str, float]]


def _groups(groups: Mapping[str, Sequence[str]] | None) -> dict[str, tuple[str, ...]]:
    if groups is None:
        return {}
    if isinstance(groups, Mapping) and all(
        isinstance(names, list | tuple) and names and all(isinstance(name, str) for name in names)
        for names in groups.values()
    ):
        return {group: tuple(names) for group, names in groups.items()}
    raise UsageError(f"service_groups maps a name to a list of services, and cannot be {groups!r}")


@attrs.frozen(kw_only=True)
class Settings:
    """`Consumer` describes each member. A wrong value raises `UsageError`."""

    user: str | None = attrs.field(default=None, repr=False)
    token: str | TokenSource | None = attrs.field(default=None, repr=False)
    user_type: int | str | None = None
    password: str | None = attrs.field(default=None, repr=False)
    application_id: str = "256"
    position: str | None = None  # By default it is the address that the connection comes from.
    single_open: bool = True
    allow_suspect_data: bool = True
    login_attributes: Mapping[str, Value] | None = attrs.field(default=None, repr=False)
    dictionary: Dictionary | _Path | Sequence[Dictionary | _Path] | None = None
    service_groups: dict[str, tuple[str, ...]] = attrs.field(default=None, converter=_groups)
    request_timeout: float = 15.0
    post_timeout: float = 15.0
    retry_delay: float = 1.0
    max_retry_delay: float = 30.0
    queue_limit: int = 20_000
    overflow: str = "merge"
    on_error: str = "log"
    background: bool = True
    wait: bool = True
    clock: Callable[[], float] = time.monotonic

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.queue_limit, int) or self.queue_limit < 1:
            raise UsageError(f"queue_limit must be 1 or more, not {self.queue_limit!r}")
        if self.overflow not in ("merge", "refresh"):
            raise UsageError(f"overflow must be 'merge' or 'refresh', not {self.overflow!r}")
        if self.on_error not in ("log", "raise"):
            raise UsageError(f"on_error must be 'log' or 'raise', not {self.on_error!r}")
        for name in "request_timeout", "post_timeout", "retry_delay", "max_retry_delay":
            seconds = getattr(self, name)
            if not isinstance(seconds, int | float) or not 0 < seconds < math.inf:
                raise UsageError(f"{name} must be a number of seconds above 0, not {seconds!r}")
        if inspect.iscoroutinefunction(self.token):
            raise UsageError(
                "the token function runs on a thread of its own, and cannot be a coroutine function"
            )
        for name in ("user", "password") if callable(self.token) else ("user", "token", "password"):
            if not isinstance(getattr(self, name), str | None):
                raise UsageError(f"{name} must be a str")
        if self.user and self.token:
            raise UsageError("give a user or a token, not both")
        if self.token == "":
            raise UsageError("the token is empty")
        if self._user_type in SECRET_TYPES and not (self.user or self.token):
            raise UsageError(f"the user type {self._user_type} needs a token")
        if not callable(self.clock):
            raise UsageError("clock must be a function that returns seconds")
        if not isinstance(self.login_attributes, Mapping | None):
            raise UsageError("login_attributes must be a dict")
        for value in (self.login_request("?").attributes or {}).values():
            type_of(value)

    @classmethod
    def split(cls, keywords: Mapping[str, Any]) -> tuple["Settings", dict[str, object]]:
        """Separate the consumer's own keywords from the options of its source."""
        options = dict(keywords)
        return cls(**{name: options.pop(name) for name in attrs.fields_dict(cls) if name in options}), options

    def with_defaults(self, keywords: Mapping[str, Any]) -> "Settings":
        """These settings, with `keywords` for those that were left as they are by default."""
        fields = attrs.fields_dict(Settings)
        unset = {name: each for name, each in keywords.items() if getattr(self, name) == fields[name].default}
        return attrs.evolve(self, **unset)

    @property
    def _user_type(self) -> UserType:
        return UserType.parse(self.user_type or (UserType.TOKEN if self.token else UserType.NAME))

    @property
    def first_token(self) -> str | None:
        """The token that the consumer began with, or None if it logs in by a name or an address."""
        token = None if callable(self.token) else self.token
        return token or (self.user if self._user_type in SECRET_TYPES else None)

    def secrets(self) -> Secrets:
        given = self.login_attributes or {}
        return Secrets([self.first_token, self.password, *(given.get(name) for name in SECRETS)])

    def login_request(self, token: str | None = None, address: str | None = None) -> Request:
        """`token` replaces the one that the consumer began with. `address` is its own on the connection."""
        attributes = {
            "ApplicationId": str(self.application_id),
            "ApplicationName": "omm",
            "SingleOpen": int(bool(self.single_open)),
            "AllowSuspectData": int(bool(self.allow_suspect_data)),
        }
        if self.position is not None or address is not None:
            attributes["Position"] = f"{address}/net" if self.position is None else self.position
        if self.password is not None:
            attributes["Password"] = self.password
        name = token or self.first_token or self.user or _system_user()
        return login.request(name, self._user_type, attributes | dict(self.login_attributes or {}))

    def own_dictionaries(self) -> list[Dictionary]:
        """The dictionaries that the application gave. All its paths together make one."""
        given = self.dictionary
        if given is None:
            return []
        each = [given] if isinstance(given, Dictionary | str | os.PathLike) else given
        if not isinstance(each, Sequence) or not all(
            isinstance(one, Dictionary | str | os.PathLike) for one in each
        ):
            raise UsageError(f"dictionary must be a Dictionary, a path, or a list of those, not {given!r}")
        paths = [one for one in each if not isinstance(one, Dictionary)]
        loaded = [one for one in each if isinstance(one, Dictionary)]
        own = [Dictionary.load(*paths), *loaded] if paths or not loaded else loaded
        if len({one.id or 1 for one in own}) < len(own):
            raise UsageError("two of the dictionaries have the same id; to join them, give the paths of both")
        return own

    def back_off(self, failures: int) -> float:
        """The seconds to wait after this many failures in a row."""
        return BackOff(self.retry_delay, self.max_retry_delay)(failures)


def _system_user() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError):  # A container's user can have no name.
        return "omm"
