"""Numbered constants that also have a name in messages, logs and commands."""

from enum import IntEnum
from typing import Self

from omm.errors import UsageError


class Named(IntEnum):
    """A constant that prints in the WebSocket API's spelling: `MARKET_BY_PRICE` as `MarketByPrice`."""

    def __str__(self) -> str:
        return self.name.title().replace("_", "")

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)

    def __repr__(self) -> str:
        return f"{type(self).__name__}.{self.name}"

    @classmethod
    def parse(cls, value: int | str) -> Self:
        """The member with this number, or with this name in any case, with or without underscores."""
        wanted = str(int(value)) if isinstance(value, int) else squash(str(value))
        for member in cls:
            if wanted in (squash(member.name), str(member.value)):
                return member
        raise UsageError(f"{value!r} is no {cls.__name__}; choose from {', '.join(map(str, cls))}")


def squash(name: str) -> str:
    return name.strip().lower().replace("_", "").replace("-", "")
