"""Combines a program's login with the configuration's, and finds the secrets in it.

RFA has one setting for a user's name and for a token, but the core hides a token only if it is given as one.
"""

from collections.abc import Mapping

from omm.domains.login import SECRET_TYPES, UserType
from omm.model import SECRETS

Keywords = dict[str, object]

# Matching's application sends its token as the user's name (Matching guide, 4.7.1).
_MATCHING_APPLICATION = "174"
# No user's name is this long.
_TOKEN_LENGTH = 32


def is_token(name: str, application_id: object, user_type: object = None) -> bool:
    """Return whether a login's name must be kept out of logs and status texts."""
    is_for_matching = str(application_id) == _MATCHING_APPLICATION
    return user_type in SECRET_TYPES or is_for_matching or len(name) >= _TOKEN_LENGTH


def combine(configured: Keywords, given: Keywords) -> Keywords:
    """Return the configured keywords with the program's over them.

    A `user` that is a token becomes `token`, which does not change the login on the wire.
    """
    keywords = configured | given
    if attributes := _attributes(configured) | _attributes(given):
        keywords["login_attributes"] = attributes
    name, user_type = keywords.get("user"), keywords.get("user_type") or UserType.NAME
    if isinstance(name, str) and is_token(name, keywords.get("application_id"), user_type):
        keywords["token"], keywords["user_type"] = keywords.pop("user"), user_type
    return keywords


def needs_encryption(keywords: Keywords) -> bool:
    """Return whether the login has a secret that the core would not send in the clear.

    A token that is sent as a user's name does not count, because Matching's server takes it in no other way.
    """
    attributes = _attributes(keywords)
    has_password = bool(keywords.get("password")) or any(attributes.get(name) for name in SECRETS)
    return has_password or keywords.get("user_type") in SECRET_TYPES


def _attributes(keywords: Keywords) -> dict[str, object]:
    attributes = keywords.get("login_attributes")
    return dict(attributes) if isinstance(attributes, Mapping) else {}
