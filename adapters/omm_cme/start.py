"""The user's word that a capture began before the open, and how far the capture has shown it to be untrue."""

DISPROVED = "Other books have contradicted start=empty, so this one may not have been empty at the start"
_NO_ENTRY = 2**32  # above any RptSeq
_OPENING = (
    4  # entries that need no order: the limits, the settlement, the cleared volume and the open interest
)


class EmptyStart:
    """A book's first RptSeq tells how many entries it had before the capture.

    One contradicted book with a longer past may be an instrument that opens before the rest. The word then still
    covers the books that had no more entries than the statistics before an open. After any other contradiction it
    covers only those that had no entry.
    """

    def __init__(self) -> None:
        self._refuted: list[int] = []  # the first RptSeq of each contradicted book
        self._most = _NO_ENTRY  # the highest first RptSeq that the word covers

    def covers(self, first_number: int | None) -> bool:
        return (_NO_ENTRY if first_number is None else first_number) <= self._most

    def refute(self, first_number: int) -> bool:
        """A book that began empty on the word was not. Return whether the word covers less for that."""
        self._refuted.append(first_number)
        before = self._most
        if len(self._refuted) > 1:
            self._most = min(before, int(self._refuted[0] > 1 and first_number > 1))
        elif first_number > 1:  # A book that had no past says nothing of the start.
            self._most = _OPENING + 1 if first_number > _OPENING + 1 else 1
        return self._most < before
