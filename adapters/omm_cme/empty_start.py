"""The user's word that a capture began before the open, and how far the capture has shown it to be untrue."""

DISPROVED = "Other books have contradicted start=empty, so this one may not have been empty at the start"
_NO_ENTRY = 2**32  # This stands for the first RptSeq of a book that has had no entry.
# Four entries need no order: the limits, the settlement, the cleared volume and the open interest.
_AFTER_STATISTICS = 5


class EmptyStart:
    """A book's first RptSeq tells how many entries it had before the capture.

    One contradicted book with a longer past may be an instrument that opens before the rest. The word then still
    covers the books that had no more entries than the statistics before an open. After any other contradiction it
    covers only those that had no entry.
    """

    def __init__(self) -> None:
        self._first_refuted: int | None = None  # It is the first RptSeq of the first contradicted book.
        self._highest_covered = _NO_ENTRY

    def covers(self, first_rpt_seq: int | None) -> bool:
        return (_NO_ENTRY if first_rpt_seq is None else first_rpt_seq) <= self._highest_covered

    def refute(self, first_rpt_seq: int) -> bool:
        """Take note of a book that began empty on the word, but was not. Return whether the word now covers less."""
        before = self._highest_covered
        if self._first_refuted is not None:
            both_had_a_past = self._first_refuted > 1 and first_rpt_seq > 1
            self._highest_covered = min(before, 1 if both_had_a_past else 0)
        else:
            self._first_refuted = first_rpt_seq
            if first_rpt_seq > 1:  # A book that had no past says nothing of the start.
                self._highest_covered = _AFTER_STATISTICS if first_rpt_seq > _AFTER_STATISTICS else 1
        return self._highest_covered < before
