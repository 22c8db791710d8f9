"""Which user names are tokens. RFA has one setting for both, and the core hides only what it knows is one."""

from collections.abc import Mapping
from typing import Any

from omm.domains.login import SECRET_TYPES, UserType

_MATCHING = "174"  # Its application sends a token as the user's name (Matching guide, 4.7.1).
_TOKEN_LENGTH = 32  # and no user's name is as long as a token


def is_token(name: str, application_id: object, user_type: object = None) -> bool:
    return user_type in SECRET_TYPES or str(application_id) == _MATCHING or len(name) >= _TOKEN_LENGTH


def with_token(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A consumer's keywords, with a `user` that is a token as `token`. The login on the wire is the same.

    It comes last, since a program can replace the configuration's user or application id.
    """
    result = dict(keywords)
    name, user_type = result.get("user"), result.get("user_type") or UserType.NAME
    if isinstance(name, str) and is_token(name, result.get("application_id"), user_type):
        result["token"], result["user_type"] = result.pop("user"), user_type
    return result
