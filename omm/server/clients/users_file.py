"""Reads a users file. No error repeats a value from it, or what was given as its path: either could be a secret."""

import os
from typing import Annotated

import attrs
import msgspec

from omm.errors import UsageError
from omm.secrets import check_is_path, check_private, check_protected
from omm.tomlfile import Table, TomlFile

MAX_BYTES = 2**22
# A token can arrive as a user's name, and shorter names are logged.
SHORTEST_TOKEN = 16

_Text = Annotated[str, msgspec.Meta(pattern=r"\S", description="text in quotes, and not empty")]


@attrs.frozen
class User:
    """`services` is None for a user who may see them all."""

    name: str
    services: frozenset[str] | None
    password: str | None = attrs.field(default=None, repr=False)
    token: str | None = attrs.field(default=None, repr=False)


class _UserTable(msgspec.Struct, forbid_unknown_fields=True):
    name: _Text
    services: Annotated[list[_Text] | _Text, msgspec.Meta(description='["NAME", ...], or ["*"] for all')]
    password: _Text | None = None
    password_env: _Text | None = None
    token: _Text | None = None
    token_env: _Text | None = None


def read_users(given: object) -> list[User]:
    if not isinstance(given, str | os.PathLike):
        raise UsageError(f"users is the path of a file, or a function, not a {type(given).__name__}")
    path = os.path.expanduser(given)
    check_is_path("users", path)
    if ":" in os.path.splitdrive(path)[1] and not os.path.exists(path):
        raise UsageError("users is the path of a file of [[user]] tables, and not NAME:PASSWORD")
    tables = TomlFile(path, MAX_BYTES, "user", secret=True).array()
    users = []
    first_tables: dict[tuple[str, str], Table] = {}
    for table in tables:
        users.append(user := _read_user(table))
        for key, value in ("name", user.name), ("token", user.token):
            if value is not None and (first := first_tables.setdefault((key, value), table)) is not table:
                raise table.error(key, f"the user at line {first.line} has the same {key}")
    if any("password" in table.values or "token" in table.values for table in tables):
        check_private(path, "name environment variables with password_env and token_env")
    check_protected(path)
    return users


def _read_user(table: Table) -> User:
    given = table.convert(_UserTable)
    password = _secret(table, "password", given.password, given.password_env)
    token = _secret(table, "token", given.token, given.token_env)
    if password and token:
        raise table.error("token", "a user has a password or a token, not both")
    if token and len(token.strip()) < SHORTEST_TOKEN:
        raise table.error("token", f"a token needs {SHORTEST_TOKEN} characters or more")
    names = [given.services] if isinstance(given.services, str) else given.services
    if any("," in each for each in names):
        raise table.error("services", 'put each service in its own quotes: ["ONE", "TWO"]')
    services = frozenset(each.strip() for each in names)
    return User(given.name.strip(), None if "*" in services else services, password, token and token.strip())


def _secret(table: Table, key: str, written: str | None, variable: str | None) -> str | None:
    if variable is None:
        return written
    if written is not None:
        raise table.error(f"{key}_env", f"{key}_env cannot go with {key}")
    if not (secret := os.environ.get(variable.strip())):
        raise table.error(f"{key}_env", f"{key}_env names a variable that is empty or not set")
    return secret
