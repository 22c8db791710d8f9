"""The one parser of a source's text: `SCHEME:TARGET?NAME=VALUE&...`.

`urlsplit` cannot take the whole of it, because a target may be a list of hosts or a file's path, and `#` is
an ordinary character. Each host goes to `address.split_address`.
"""

import os
import re
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import unquote

from omm.errors import SourceError
from omm.provider import Options
from omm.secrets import has_secret_option

TLS_OPTIONS = "ca_file", "server_name", "tls_verify", "certificate", "key"
UNESCAPED_PASSWORD = "in a broker's URL, write a password's special characters as %XX"

# In a URL, these options need no value.
_SWITCHES = "tls", "warm_standby"
_TRUTHS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_MAY_HAVE_AT = re.compile("(?i)(user|position|application_id|ca_file|certificate|key|credentials)=")


class SourceParts(NamedTuple):
    """A source's text, cut at its first colon and at the question mark."""

    scheme: str
    target: str
    query: str

    def options(self, place: str, keywords: Mapping[str, object], is_url: bool = True) -> Options:
        """The query's options, with a consumer's keywords over them. `place` leads their errors.

        A `+` is never a space. `%XX` is an escape only in a URL: after a file's name it is likely in a path.
        """
        values: dict[str, object] = {}
        for pair in filter(None, self.query.split("&")):
            name, equals, value = pair.partition("=")
            name = name.lower()
            if equals:
                values[name] = unquote(value) if is_url else value
            elif is_url and name in _SWITCHES:
                values[name] = True
            else:
                raise SourceError(f"{place}: the option {name!r} needs a value, as {name}=VALUE")
        # Any option of TLS turns TLS on, so one that is None must count as not given.
        unset = [name for name in TLS_OPTIONS if is_url and keywords.get(name) is None]
        values |= {name: value for name, value in keywords.items() if name not in unset}
        return Options(values, lambda _name: place)


def split_source(source: str) -> SourceParts:
    """A file that exists is taken whole, even if its name has a question mark."""
    scheme, _, rest = source.strip().partition(":")
    target, _, query = (rest, "", "") if os.path.exists(rest) else rest.partition("?")
    return SourceParts(scheme.lower(), target, query)


def split_url(url: str, takes_user: bool = False) -> SourceParts:
    """Split a server's URL. A misplaced secret is refused first, since a later error could repeat a piece."""
    if has_secret_option(url):
        raise SourceError(
            "a password or a token in a source could show in a log or the list of processes:"
            " put it in an environment variable, and name that as ?password_env=NAME or ?token_env=NAME"
        )
    # `split_source` would look for a file, and Windows looks for `//HOST` on the network.
    scheme, _, rest = url.strip().partition(":")
    target, _, query = rest.partition("?")
    has_stray_at = any("@" in pair and not _MAY_HAVE_AT.match(pair) for pair in query.split("&"))
    if takes_user and has_stray_at:
        raise SourceError(UNESCAPED_PASSWORD)
    if not takes_user and (has_stray_at or "@" in target):
        raise SourceError(
            "an address cannot hold a user or a password: write HOST:PORT?user=NAME&password_env=VARIABLE,"
            " and any other @ as %40"
        )
    return SourceParts(scheme.lower(), target, query)


def switch(value: object) -> bool:
    """Convert an option that is on or off, for `Options.take`."""
    try:
        return _TRUTHS[str(value).lower()]
    except KeyError:
        raise ValueError("it must be true or false") from None


def take_secret(options: Options, name: str) -> str | None:
    """Read the environment variable that the option `NAME_env` names."""
    option = f"{name}_env"
    variable = options.take(option, str, None)
    # The error does not repeat the variable's name, which may be the secret itself.
    if variable is not None and not os.environ.get(variable):
        raise options.error(option, f"{option} names an environment variable that is empty or not set")
    return None if variable is None else os.environ[variable]
