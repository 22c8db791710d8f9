"""Numbered constants that also have a name in messages, logs and commands."""

from enum import IntEnum
from typing import Self

from omm.errors import UsageError


class Named(IntEnum):
    """An `IntEnum` with OMM's numbers. It prints in the WebSocket API's spelling, such as `MarketByPrice`."""

    def __str__(self) -> str:
        return self.name.title().replace("_", "")

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)

    def __repr__(self) -> str:
        return f"{type(self).__name__}.{self.name}"

    @classmethod
    def parse(cls, value: int | str) -> Self:
        """Return the member with this number, or with this name in any case, with or without underscores.

        A constant of another class counts by its name, since the same number can mean something else here.
        Anything else raises `UsageError`.
        """
        if isinstance(value, cls):
            return value
        if isinstance(value, Named):
            value = value.name
        if isinstance(value, int) and value in cls._value2member_map_:
            return cls(value)
        wanted = str(value) if isinstance(value, int) else squash(str(value))
        for member in cls:
            if wanted in (squash(member.name), str(member.value)):
                return member
        raise UsageError(f"{value!r} is no {cls.__name__}; choose from {', '.join(map(str, cls))}")

    @classmethod
    def parse_or_keep(cls, value: int | str) -> int:
        """Do as `parse` does, but keep a number from 0 to 255 that has no name, since a peer may use one.

        This is not part of the API.
        """
        if type(value) is int and 0 <= value < 256 and value not in cls._value2member_map_:
            return value
        return cls.parse(value)


def squash(name: str) -> str:
    """Reduce a name to the form in which its spellings are compared."""
    return name.strip().lower().replace("_", "").replace("-", "")
