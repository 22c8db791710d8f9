"""Calling an application's hook, which may raise, return nonsense or give away a token."""

import traceback
from collections.abc import Callable
from typing import TypeVar

from omm import log
from omm.domains import login
from omm.model.containers import SECRETS, ElementList
from omm.model.messages import Domain, Message

T = TypeVar("T")
U = TypeVar("U")
_LONG_NAME = 16


def log_failure(*logins: Message | None, event: str = "a provider's hook raised") -> None:
    """Log a hook's exception. Its text may have a token from one of these, as `KeyError(login.name)` does."""
    given = [each for each in logins if each is not None and each.domain == Domain.LOGIN]
    secrets = [
        each.attributes.get(name)
        for each in given
        if isinstance(each.attributes, ElementList)
        for name in SECRETS
    ]
    text = traceback.format_exc()
    hidden = login.Secrets([*secrets, *(each.name for each in given if may_be_token(each))]).hide(text)
    facts = {"exc_info": True} if hidden == text else {"traceback": hidden}
    log.warn(event, **facts)


def may_be_token(request: Message) -> bool:
    """Matching sends its token as a user's name. A short name is only that, and may be in the path of a file."""
    return request.name_type in login.SECRET_TYPES or len(request.name or "") >= _LONG_NAME


def ask(
    hook: Callable[..., T] | None, kinds: tuple[type, ...], failure: U, *arguments: Message
) -> T | U | None:
    """A hook that raises harms no other stream. One that returns False, say, must not be taken to agree."""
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
