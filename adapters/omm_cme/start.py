"""The user's word that a capture began before the open, and how far the capture has shown it to be untrue."""

DISPROVED = "Other books have contradicted start=empty, so this one may not have been empty at the start"
_NO_ENTRY = 2**32  # above any RptSeq


class EmptyStart:
    """A book's first RptSeq tells how many entries it had before the capture.

    One contradicted book may be an instrument that opens before the rest, as in real captures. The word then still
    covers the books that had far fewer entries than that one. After a second, it covers only those that had none.
    """

    def __init__(self) -> None:
        self._refuted: list[int] = []  # the first RptSeq of each contradicted book
        self._limit = _NO_ENTRY + 1

    def covers(self, first_number: int | None) -> bool:
        return (_NO_ENTRY if first_number is None else first_number) < self._limit

    def refute(self, first_number: int) -> bool:
        """A book that began empty on the word was not. Return whether the word covers less for that."""
        self._refuted.append(first_number)
        before = self._limit
        if len(self._refuted) > 1:
            self._limit = min(before, 2, self._refuted[0], first_number)
        elif first_number > 1:
            self._limit = max(2, first_number // 2)
        return self._limit < before
