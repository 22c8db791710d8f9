"""Decides who may log in, and to which services: by a users file, or by an application's function."""

import hashlib
import hmac
import os
from collections.abc import Callable, Collection, Sequence
from functools import partial

import attrs

from omm import log
from omm.domains.login import SECRET_TYPES
from omm.errors import UsageError
from omm.model import Ack, Generic, NakCode, Post, Request, State, StateCode, closed
from omm.provider import Registry, Stream, log_failure
from omm.secrets import check_is_path
from omm.server.clients.users_file import User, read_users

# A verdict on a login is a refusal, the user's services, or None for all services.
Verdict = State | frozenset[str] | None
Admit = Callable[[Request], Verdict]
LoginCheck = Callable[[Request], bool | Collection[str] | State]

# Every cause has this one text, so that a refusal does not show which users exist.
_REFUSED = closed("The user, password or token is not accepted", StateCode.NOT_ENTITLED)


@attrs.frozen
class Access:
    """A server's rule for logins. With no `admit`, anyone may log in."""

    admit: Admit | None = None
    takes_secrets: bool = False
    named_services: frozenset[str] = frozenset()

    @classmethod
    def of(cls, users: object) -> "Access":
        """Read a server's `users` argument. No error repeats it, since it may hold passwords by mistake."""
        if users is None:
            return cls()
        if callable(users):
            return cls(partial(_ask, users), takes_secrets=True)
        if not isinstance(users, str | os.PathLike):
            raise UsageError(f"users is the path of a file, or a function, not a {type(users).__name__}")
        path = os.path.expanduser(users)
        check_is_path("users", path)
        if ":" in os.path.splitdrive(path)[1] and not os.path.exists(path):
            raise UsageError("users is the path of a file of [[user]] tables, and not NAME:PASSWORD")
        listed = read_users(path)
        services = frozenset(name for user in listed for name in user.services or ())
        return cls(_admit_listed(listed), any(each.password or each.token for each in listed), services)

    def objection(self, allow_anyone: bool, may_send_secrets: bool) -> str | None:
        """Say what anyone who can reach a port beyond loopback could do, unless the operator has allowed it."""
        if self.admit is None and not allow_anyone:
            return (
                "log in: check logins with --users and --certificate, or allow it with --allow-anyone"
                " (in Python, users= and certificate=, or allow_anyone=True)"
            )
        if self.takes_secrets and not may_send_secrets:
            return (
                "overhear passwords and tokens: speak TLS with --certificate, or on a network that you trust,"
                " add --allow-cleartext (in Python, certificate= or allow_cleartext=True)"
            )
        return None

    def apply_to(self, registry: Registry) -> None:
        """Keep unchecked clients from posting under a gateway's login, and warn of unknown services."""
        if self.admit is None and registry.onward is not None:
            registry.onward = _refuse_onward
        for name in sorted(self.named_services - registry.catalogs.keys()):
            log.warn("the users file names a service that no source has now", service=name)


def _admit_listed(users: Sequence[User]) -> Admit:
    """Secrets are compared as digests, in constant time. Every token is tried, whichever matches."""
    named = {each.name: each for each in users if each.token is None}
    tokens = [(_digests(each.token)[0], each) for each in users if each.token is not None]

    def admit(request: Request) -> Verdict:
        attributes = request.attributes or {}
        offered = _digests(attributes.get("AuthenticationToken") or request.name)
        holders = [user for token, user in tokens if _matches(token, offered)]
        if holders:
            return holders[0].services
        user = None if request.name_type in SECRET_TYPES else named.get(request.name or "")
        password = None if user is None else user.password
        right = _matches(_digests(password or "")[0], _digests(attributes.get("Password")))
        return user.services if user is not None and (right or password is None) else _REFUSED

    return admit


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
