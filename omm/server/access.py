"""Who may log in, and to which services: by a users file, or by an application's function."""

from collections.abc import Callable, Iterable

from omm import log
from omm.model.messages import Request
from omm.model.state import State, StateCode, closed
from omm.provider.asking import log_failure

Admit = Callable[[Request], State | frozenset[str] | None]
Check = Callable[[Request], bool | Iterable[str] | State]
# One text for every cause, so that it does not show which users exist.
REFUSED = closed("The user, password or token is not accepted", StateCode.NOT_ENTITLED)


def by_function(check: Check) -> Admit:
    def admit(request: Request) -> State | frozenset[str] | None:
        try:
            answer = check(request)
            if isinstance(answer, bool):
                return None if answer else REFUSED
            if isinstance(answer, State) and answer.closed:
                return answer
            if isinstance(answer, list | tuple | set | frozenset) and all(
                type(each) is str for each in answer
            ):
                return frozenset(answer)
        except Exception:
            log_failure(request, event="the login check raised")
        else:
            expected = "True, False, a list of services or a closed State"
            log.warn("the login check returned the wrong type", type=type(answer).__name__, expected=expected)
        return REFUSED

    return admit
