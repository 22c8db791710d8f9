"""Where a publisher or a server has its say in a session, and how such a function is safely called."""

import traceback
from collections.abc import Callable, Iterable
from typing import TypeVar

import attrs

from omm import log
from omm.dictionary import Dictionary
from omm.domains import dictionary, login
from omm.model import SECRETS, Ack, Domain, ElementList, Generic, Message, Post, Refresh, Request, Series
from omm.primitives import State, StateCode, closed
from omm.provider.stream import Share, Stream

T = TypeVar("T")
U = TypeVar("U")
HOOK_FAILED = closed("The provider failed", StateCode.ERROR)
_TOKEN_LENGTH = 16

# A gateway passes posts and generic messages on with such a function. It takes the message, the message's stream
# unless that is the login's, the session that it came from, and a function that sends the acknowledgement.
Onward = Callable[[Post | Generic, Stream | None, object, Callable[[Ack], None]], None]


@attrs.define
class Hooks:
    """A publisher's hooks, which all sessions share. Each gets the message, and all but the first get the login."""

    login: Callable[[Request], State | Refresh | None] | None = None
    request: Callable[[Request, Request], State | None] | None = None
    post: Callable[[Post, Request], Ack | None] | None = None
    generic: Callable[[Generic, Request], Generic | None] | None = None


@attrs.frozen
class Rules:
    """What a server adds to one session.

    `admit` answers a login with a refusal, with the user's services, or with None for all of them. `streams` limits
    the open streams, and `posts` the posts that were passed on and await their acknowledgements.
    """

    admit: Callable[[Request], State | frozenset[str] | None] | None = None
    streams: int | None = None
    share: Share | None = None
    dictionary_parts: Callable[[Dictionary, str, int], Iterable[Series]] = dictionary.parts
    posts: int | None = None
    on_end: Callable[[Stream], None] = lambda _stream: None


def call_hook(
    hook: Callable[..., T | None] | None, kinds: tuple[type, ...], failure: U, *arguments: Message
) -> T | U | None:
    """Return the hook's answer, or `failure` if it raises or returns none of `kinds`. The login is the last argument.

    So a hook that raises harms no other stream, and one that returns False is not taken to agree.
    """
    try:
        answer = None if hook is None else hook(*arguments)
    except Exception:
        log_failure(arguments[-1])
        return failure
    if answer is None or isinstance(answer, kinds):
        return answer
    expected = " or ".join([*(kind.__name__ for kind in kinds), "None"])
    log.warn("a provider's hook returned the wrong type", type=type(answer).__name__, expected=expected)
    return failure


def log_failure(*logins: Message | None, event: str = "a provider's hook raised") -> None:
    """Log the present exception without the secrets of these logins, which `KeyError(login.name)` would show."""
    secrets: list[object] = []
    for request in logins:
        if request is not None and request.domain == Domain.LOGIN:
            if isinstance(request.attributes, ElementList):
                secrets += map(request.attributes.get, SECRETS)
            if may_be_token(request):
                secrets.append(request.name)
    text = traceback.format_exc()
    hidden = login.Secrets(secrets).hide(text)
    facts = {"exc_info": True} if hidden == text else {"traceback": hidden}
    log.warn(event, **facts)


def may_be_token(request: Message) -> bool:
    """Return whether a login's name must be kept secret.

    Matching sends its token as the user's name. A short name is only a name, and may be part of a file's path.
    """
    return request.name_type in login.SECRET_TYPES or len(request.name or "") >= _TOKEN_LENGTH
