"""Decides who may log in, and to which services: by a users file, or by an application's function."""

import hashlib
import hmac
from collections.abc import Callable, Collection

from omm import log
from omm.domains.login import SECRET_TYPES
from omm.model import Ack, Generic, NakCode, Post, Request
from omm.primitives import State, StateCode, closed
from omm.provider import Registry, Stream, log_failure
from omm.server.clients.users_file import read_users

# A verdict on a login is a refusal, the user's services, or None for all services.
Verdict = State | frozenset[str] | None
Admit = Callable[[Request], Verdict]
LoginCheck = Callable[[Request], bool | Collection[str] | State]

# Every cause has this one text, so that a refusal does not show which users exist.
_REFUSED = closed("The user, password or token is not accepted", StateCode.NOT_ENTITLED)


class Access:
    """A server's rule for logins, from its `users` argument."""

    def __init__(self, users: object) -> None:
        self._rule = users
        self._users = [] if users is None or callable(users) else read_users(users)
        self._named = {each.name: each for each in self._users if each.token is None}
        self._tokens = [(_digests(each.token)[0], each) for each in self._users if each.token is not None]

    def admit(self, request: Request) -> Verdict:
        if self._rule is None:
            return None
        return _ask(self._rule, request) if callable(self._rule) else self._look_up(request)

    def objection(self, allow_anyone: bool, may_send_secrets: bool) -> str | None:
        """Say what anyone who can reach a port beyond loopback could do, unless the operator has allowed it."""
        if self._rule is None and not allow_anyone:
            return (
                "log in: check logins with --users and --certificate, or allow it with --allow-anyone"
                " (in Python, users= and certificate=, or allow_anyone=True)"
            )
        takes_secrets = callable(self._rule) or any(each.password or each.token for each in self._users)
        if takes_secrets and not may_send_secrets:
            return (
                "overhear passwords and tokens: speak TLS with --certificate, or on a network that you trust,"
                " add --allow-cleartext (in Python, certificate= or allow_cleartext=True)"
            )
        return None

    def apply_to(self, registry: Registry) -> None:
        """Keep unchecked clients from posting under a gateway's login, and warn of unknown services."""
        if self._rule is None and registry.onward is not None:
            registry.onward = _refuse_onward
        named = {name for user in self._users for name in user.services or ()}
        for name in sorted(named - registry.catalogs.keys()):
            log.warn("the users file names a service that no source has now", service=name)

    def _look_up(self, request: Request) -> Verdict:
        """Secrets are compared as digests, in constant time. Every token is tried, whichever matches."""
        attributes = request.attributes or {}
        offered = _digests(attributes.get("AuthenticationToken") or request.name)
        if holders := [user for token, user in self._tokens if _matches(token, offered)]:
            return holders[0].services
        user = None if request.name_type in SECRET_TYPES else self._named.get(request.name or "")
        password = None if user is None else user.password
        right = _matches(_digests(password or "")[0], _digests(attributes.get("Password")))
        return user.services if user is not None and (right or password is None) else _REFUSED


def _digests(secret: object) -> list[bytes]:
    """Digest each form of a secret. Text may stand for UTF-8 bytes that were read as Latin-1."""
    forms = [secret] if isinstance(secret, bytes) else []
    if isinstance(secret, str):
        forms = [secret.encode(errors="surrogatepass")]
        if max(secret, default="") <= "\xff":
            forms.append(secret.encode("latin-1"))
    return [hashlib.sha256(each).digest() for each in forms]


def _matches(digest: bytes, offered: list[bytes]) -> bool:
    return sum(hmac.compare_digest(digest, each) for each in offered) > 0


def _ask(check: LoginCheck, request: Request) -> Verdict:
    """Ask the application. Only a clear yes lets the user in."""
    try:
        answer = check(request)
    except Exception:
        log_failure(request, event="the login check raised")
        return _REFUSED
    if isinstance(answer, bool):
        return None if answer else _REFUSED
    if isinstance(answer, State) and answer.closed:
        return answer
    if isinstance(answer, list | tuple | set | frozenset) and all(isinstance(each, str) for each in answer):
        return frozenset(answer)
    expected = "True, False, a list of services or a closed State"
    log.warn("the login check returned the wrong type", type=type(answer).__name__, expected=expected)
    return _REFUSED


def _refuse_onward(
    message: Post | Generic, stream: Stream | None, _sender: object, reply: Callable[[Ack], None]
) -> None:
    why = "A gateway passes this on under its own login, so it must check logins: give it --users (users=)"
    if isinstance(message, Post):
        log.warn("a client's post was refused", why=why)
        reply(Ack(nak_code=NakCode.ACCESS_DENIED, text=why))
    # A generic message on the login's stream is for the gateway itself.
    elif stream is not None:
        log.warn("a client's generic message was refused", why=why)
