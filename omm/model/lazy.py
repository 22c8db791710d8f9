"""The entries of a container, made only if somebody reads them."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar, overload

from omm.dictionary import Dictionary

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


class EncodedEntries(LazyEntries[Any]):
    """The entries of a table that came in RWF. This is not part of the API.

    Attributes:
        data: The bytes of the whole table, which have been checked. This is None once the entries have been made,
            since they may then be changed, and if the bytes would mean something else on another connection.
        start: Where `data` has the count of the entries, if the table is an ordinary map, and otherwise 0.
            docs/internals/rwf.md says what such a map can hold.
        dictionary: The dictionary of an ordinary map's field lists.
    """

    __slots__ = ("data", "dictionary", "start")
    data: bytes | None
    start: int
    dictionary: Dictionary
