"""Reads a users file. No error repeats a value from it, which could be a secret."""

import os
import re
import tomllib
from collections.abc import Callable
from functools import partial
from typing import Any

from omm import tomlfile
from omm.errors import SourceError
from omm.secrets import check_private, check_protected
from omm.server.clients.access import User

MAX_BYTES = 2**22
SHORTEST_TOKEN = 16  # A token can arrive as a user's name, and shorter names are logged.
_KEYS = "name", "password", "token", "services", "password_env", "token_env"
_TABLE = re.compile(r"""^\s*\[\[?\s*["']?users?["']?\s*\]\]?""", re.IGNORECASE)
_Fault = Callable[[str, str], SourceError]  # from a key and the cause


def read_users(path: str) -> list[User]:
    lines = tomlfile.read_lines(path, MAX_BYTES)
    document = _parse(path, lines)
    starts = [number for number, line in enumerate(lines) if _TABLE.match(line)]
    tables = document.pop("user", [])
    for key in document:
        cause = "this is outside any [[user]] table, and the file can hold nothing else"
        raise _fault(path, lines, 0, len(lines), key, cause)
    if not starts or not isinstance(tables, list) or len(tables) != len(starts):
        raise tomlfile.fault("it needs a [[user]] line above each user's keys", path)
    users, seen = [], dict[tuple[str, str], int]()
    for table, start, end in zip(tables, starts, [*starts[1:], len(lines)], strict=True):
        fault = partial(_fault, path, lines, start, end)
        users.append(user := _user(table, fault))
        for key, value in ("name", user.name), ("token", user.token):
            if value is not None and seen.setdefault((key, value), start) != start:
                raise fault(key, f"the user at line {seen[key, value] + 1} has the same {key}")
    if any(key.lower() in ("password", "token") for table in tables for key in table):
        check_private(path, "name environment variables with password_env and token_env")
    check_protected(path)
    return users


def _parse(path: str, lines: list[str]) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(_TABLE.sub("[[user]]", line) for line in lines))
    except (RecursionError, ValueError) as error:
        place = re.search(r" \(at line (\d+), column (\d+)\)", str(error))
        number = int(place[1]) if place else len("\n".join(lines).rstrip().split("\n"))
        cause = re.split(r" \(| '|:", str(error))[0].lower()
        hint = "each line is [[user]] or KEY = VALUE, once a user, with text in straight quotes"
        raise tomlfile.fault(f"not valid TOML ({cause}): {hint}", path, number) from None


def _user(table: dict[str, Any], fault: _Fault) -> User:
    values: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() not in _KEYS:
            raise fault(key, f"unknown key; the keys are {', '.join(_KEYS)}")
        if key.lower() in values:
            raise fault(key, f"{key.lower()} is given twice, in different letter cases")
        if key.lower() != "services" and not (isinstance(value, str) and value.strip()):
            raise fault(key, f"{key.lower()} must be text in quotes, and not empty")
        values[key.lower()] = value
    for secret in "password", "token":
        if (variable := values.get(f"{secret}_env")) is not None:
            if secret in values or not os.environ.get(variable.strip()):
                cause = (
                    f"cannot go with {secret}"
                    if secret in values
                    else "names a variable that is empty or not set"
                )
                raise fault(f"{secret}_env", f"{secret}_env {cause}")
            values[secret] = os.environ[variable.strip()]
    if "name" not in values:
        raise fault("name", "this user has no name")
    if "password" in values and "token" in values:
        raise fault("token", "a user has a password or a token, not both")
    if "token" in values and len(values["token"].strip()) < SHORTEST_TOKEN:
        raise fault("token", f"a token needs {SHORTEST_TOKEN} characters or more")
    token = values["token"].strip() if "token" in values else None
    return User(
        values["name"].strip(), _services(values.get("services"), fault), values.get("password"), token
    )


def _services(given: object, fault: _Fault) -> frozenset[str] | None:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list) or not all(isinstance(each, str) and each.strip() for each in names):
        raise fault("services", 'each user needs services = ["NAME", ...], or ["*"] for all')
    if any("," in each for each in names):
        raise fault("services", 'put each service in its own quotes: ["ONE", "TWO"]')
    chosen = frozenset(each.strip() for each in names)
    return None if "*" in chosen else chosen


def _fault(path: str, lines: list[str], start: int, end: int, key: str, cause: str) -> SourceError:
    return SourceError(f"{tomlfile.place(path, lines, start, end, key)}: {cause}")
