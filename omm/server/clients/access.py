"""Who may log in, and to which services: by a list of users, or by an application's function."""

import hashlib
import hmac
from collections.abc import Callable, Collection, Sequence

import attrs

from omm import log
from omm.domains.login import SECRET_TYPES
from omm.model.messages import Ack, Generic, NakCode, Post, Request
from omm.model.state import State, StateCode, closed
from omm.provider import Stream
from omm.provider.asking import log_failure

Admit = Callable[[Request], State | frozenset[str] | None]
Check = Callable[[Request], bool | Collection[str] | State]
# One text for every cause, so that it does not show which users exist.
REFUSED = closed("The user, password or token is not accepted", StateCode.NOT_ENTITLED)
_NO_USERS = (
    "A gateway passes this on under its own login, so only if it checks logins: give it --users (users=)"
)


@attrs.frozen
class User:
    name: str
    services: frozenset[str] | None  # None for all
    password: str | None = attrs.field(default=None, repr=False)
    token: str | None = attrs.field(default=None, repr=False)


def by_list(users: Sequence[User]) -> Admit:
    """Secrets are compared as digests, in constant time. Every token is tried, whichever matches."""
    named = {each.name: each for each in users if each.token is None}
    tokens = [(_digests(each.token)[0], each) for each in users if each.token is not None]

    def admit(request: Request) -> State | frozenset[str] | None:
        attributes = request.attributes or {}
        offered = _digests(attributes.get("AuthenticationToken") or request.name)
        holders = [user for token, user in tokens if _matches(token, offered)]
        if holders:
            return holders[0].services
        user = None if request.name_type in SECRET_TYPES else named.get(request.name or "")
        password = None if user is None else user.password
        right = _matches(_digests(password or "")[0], _digests(attributes.get("Password")))
        return user.services if user is not None and (right or password is None) else REFUSED

    return admit


def _digests(secret: object) -> list[bytes]:
    """Text may also stand for UTF-8 bytes that were sent as ASCII, and so read as Latin-1."""
    forms = [secret] if isinstance(secret, bytes) else []
    if isinstance(secret, str):
        forms = [secret.encode(errors="surrogatepass")]
        if max(secret, default="") <= "\xff":
            forms.append(secret.encode("latin-1"))
    return [hashlib.sha256(each).digest() for each in forms]


def _matches(digest: bytes, offered: list[bytes]) -> bool:
    return sum(hmac.compare_digest(digest, each) for each in offered) > 0


def by_function(check: Check) -> Admit:
    def admit(request: Request) -> State | frozenset[str] | None:
        try:
            answer = check(request)
        except Exception:
            log_failure(request, event="the login check raised")
            return REFUSED
        if isinstance(answer, bool):
            return None if answer else REFUSED
        if isinstance(answer, State) and answer.closed:
            return answer
        if isinstance(answer, list | tuple | set | frozenset) and all(
            isinstance(each, str) for each in answer
        ):
            return frozenset(answer)
        expected = "True, False, a list of services or a closed State"
        log.warn("the login check returned the wrong type", type=type(answer).__name__, expected=expected)
        return REFUSED

    return admit


def refuse_onward(
    message: Post | Generic, stream: Stream | None, _sender: object, reply: Callable[[Ack], None]
) -> None:
    """What a gateway that checks no logins does with a message for its source."""
    if isinstance(message, Post):
        log.warn("a client's post was refused", why=_NO_USERS)
        reply(Ack(nak_code=NakCode.ACCESS_DENIED, text=_NO_USERS))
    elif stream is not None:  # One on the login's stream is for the gateway itself.
        log.warn("a client's generic message was refused", why=_NO_USERS)
