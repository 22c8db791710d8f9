"""A login as a program or a configuration gives it.

RFA has one setting for a user's name and for a token, but the core hides a token only if it is given as one.
"""

from collections.abc import Mapping

import attrs

from omm.domains.login import SECRET_TYPES, UserType

Keywords = dict[str, object]

# Matching's application sends its token as the user's name (Matching guide, 4.7.1).
_MATCHING_APPLICATION = "174"
# No user's name is this long.
_TOKEN_LENGTH = 32
# These attributes have a keyword of their own.
_KEYWORDS = {
    "ApplicationId": "application_id",
    "Position": "position",
    "Password": "password",
    "SingleOpen": "single_open",
    "AllowSuspectData": "allow_suspect_data",
}


@attrs.frozen(repr=False)
class Login:
    """A login, or a part of one. `attributes` have the names of the RDM's elements."""

    user: str | None = None
    user_type: int | None = None
    attributes: Mapping[str, object] = attrs.Factory(dict)

    @property
    def is_token(self) -> bool:
        """Whether the user's name must be kept out of logs and status texts."""
        is_for_matching = str(self.attributes.get("ApplicationId")) == _MATCHING_APPLICATION
        return self.user_type in SECRET_TYPES or is_for_matching or len(str(self.user)) >= _TOKEN_LENGTH

    def over(self, other: "Login") -> "Login":
        """Return this login, with whatever it lacks taken from the other."""
        attributes = {**other.attributes, **self.attributes}
        return Login(self.user or other.user, self.user_type or other.user_type, attributes)

    def keywords(self) -> Keywords:
        """Return the keywords of `omm.Consumer`. Giving a name as `token` does not change the login on the wire."""
        rest = dict(self.attributes)
        keywords = {keyword: rest.pop(name) for name, keyword in _KEYWORDS.items() if name in rest}
        if rest:
            keywords["login_attributes"] = rest
        # With no name, the type is left out. It could turn the token of an OMM source into a name, which is not secret.
        if self.user and self.is_token:
            keywords |= {"token": self.user, "user_type": self.user_type or UserType.NAME}
        elif self.user:
            keywords |= {"user": self.user} | ({"user_type": self.user_type} if self.user_type else {})
        return keywords
