"""The entries of a container, made only if somebody reads them."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TypeVar, overload

T = TypeVar("T")


class LazyEntries(Sequence[T]):
    """A subclass keeps its own compact form, and gives `__len__` and `expand`. It compares and pickles as a list."""

    @abstractmethod
    def expand(self) -> list[T]:
        """Make the entries. This is called at most once."""

    @cached_property
    def _entries(self) -> list[T]:
        return self.expand()

    @overload
    def __getitem__(self, index: int) -> T: ...

    @overload
    def __getitem__(self, index: slice) -> list[T]: ...

    def __getitem__(self, index: int | slice) -> T | list[T]:
        return self._entries[index]

    def __iter__(self) -> Iterator[T]:
        return iter(self._entries)

    def __eq__(self, other: object) -> bool:
        return self._entries == other

    def __repr__(self) -> str:
        return repr(self._entries)

    def __reduce__(self) -> tuple[object, ...]:
        return list, (self._entries,)
