"""The states of one instrument's recovery. docs/internals/venues.md shows the same table."""

from enum import auto

from omm.lifecycle import Key


class RecoveryState(Key):
    """How much is known of an instrument's book. It can be Ok only while it is `LIVE`.

    - `WAITING`: only a snapshot can give the book. Changes go to the backlog.
    - `STALE`: the book was true before a gap. Its next change may show that it missed nothing.
    - `RESTORING`: a starting point has been accepted, and the backlog has yet to be applied to it.
    - `LIVE`: the book has every change, and each new one is applied as it comes.
    - `REMOVED`: the venue has deleted the instrument, or has given its id to another.
    """

    WAITING = auto()
    STALE = auto()
    RESTORING = auto()
    LIVE = auto()
    REMOVED = auto()


class RecoveryEvent(Key):
    """What moves an instrument from one `RecoveryState` to another."""

    DOUBT = auto()  # A gap or a contradiction has made the book worthless.
    SUSPEND = auto()  # There is a gap, and the venue's numbers can show later whether it touched the book.
    RESTORE = auto()  # A snapshot, an empty book or the stale book is accepted as the starting point.
    CATCH_UP = auto()  # The backlog has been applied.
    REMOVE = auto()


_WAITING, _STALE, _RESTORING, _LIVE, _REMOVED = RecoveryState
_DOUBT, _SUSPEND, _RESTORE, _CATCH_UP, _REMOVE = RecoveryEvent
TRANSITIONS: dict[RecoveryState, dict[RecoveryEvent, RecoveryState]] = {
    _WAITING: {_DOUBT: _WAITING, _RESTORE: _RESTORING, _REMOVE: _REMOVED},
    _STALE: {_DOUBT: _WAITING, _RESTORE: _RESTORING, _REMOVE: _REMOVED},
    _RESTORING: {_DOUBT: _WAITING, _RESTORE: _RESTORING, _CATCH_UP: _LIVE, _REMOVE: _REMOVED},
    _LIVE: {_DOUBT: _WAITING, _SUSPEND: _STALE, _RESTORE: _RESTORING, _REMOVE: _REMOVED},
    _REMOVED: {},
}
