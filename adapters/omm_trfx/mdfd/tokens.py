"""Makes the login for the token from a FIX session (Matching guide, 3.1 and 4.7)."""

import platform
import re
from collections import UserDict
from collections.abc import Mapping

import omm

PREFIX = "RFA:"
APPLICATION_ID = "174"


class _Keywords(UserDict[str, object]):
    """A mapping that hides the token when it is printed, as a dict would not."""

    def __repr__(self) -> str:
        return repr(self.data | {"token": "(hidden)"})


def login(token: str, *, position: str | None = None) -> Mapping[str, object]:
    """Return a consumer's keywords for the Text(58) of a FIX logon. `position` defaults to this host's name."""
    if not isinstance(token, str):
        raise omm.UsageError(f"a token is a str, not a {type(token).__name__}")
    bare = token.strip().removeprefix(PREFIX).strip()
    if not re.fullmatch("[!-~]+", bare):
        raise omm.UsageError(
            "the token is empty, or has spaces or characters that are not printable ASCII: "
            "give the value of Text(58) from the FIX logon"
        )
    host = (platform.node() or "localhost") if position is None else position
    if not isinstance(host, str) or not re.fullmatch(r"[^/\s]+(/net)?", host):
        raise omm.UsageError("a position is an address or a host name, such as 192.0.2.1 or 192.0.2.1/net")
    # The guide's request has no name type, which makes it a user's name. As `token` it is still kept secret.
    return _Keywords(
        token=bare,
        user_type=omm.UserType.NAME,
        application_id=APPLICATION_ID,
        position=host.removesuffix("/net") + "/net",
    )
