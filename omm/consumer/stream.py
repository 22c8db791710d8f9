"""One upstream stream: the handles that share it, and the one request that covers them all."""

from collections import Counter
from collections.abc import Mapping
from types import MappingProxyType

from omm.consumer.events import Handle
from omm.consumer.router import Audience
from omm.domains.login import Login
from omm.model.messages import Request, Status, replaced
from omm.model.state import State
from omm.model.views import View

_DEFAULT_PRIORITY = 1, 1
_IN_UPDATES = "key_in_updates", "conflation_in_updates"  # The provider is asked if any handle has ever asked.
NO_RIPPLES: Mapping[int, int] = MappingProxyType({})


class _Wishes:
    """Sums over the handles that want anything but every update of every field, at the default priority."""

    __slots__ = ("fields", "handles", "in_updates", "named", "paused", "priorities", "snapshots", "viewed")

    def __init__(self) -> None:
        self.handles = self.named = self.paused = self.snapshots = self.viewed = 0
        self.fields: Counter[int | str] = Counter()
        self.in_updates: Counter[str] = Counter()
        self.priorities: dict[int, list[int]] = {}  # for each class, its handles and the sum of their counts

    def count(self, handle: Handle, sign: int) -> None:
        self.handles += sign
        self.paused += sign * handle._paused
        self.snapshots += sign * (not handle._request.streaming)
        for member in _IN_UPDATES:
            self.in_updates[member] += sign * getattr(handle._request, member)
        if handle._view is not None:
            self.viewed += sign
            self.named += sign * isinstance(next(iter(handle._view)), str)
            for field in handle._view:
                self.fields[field] += sign
                if not self.fields[field]:
                    del self.fields[field]
        rank, count = handle._request.priority or _DEFAULT_PRIORITY
        sums = self.priorities.setdefault(rank, [0, 0])
        sums[0] += sign
        sums[1] += sign * count
        if not sums[0]:
            del self.priorities[rank]

    def view(self, handles: int) -> tuple[int | str, ...] | None:
        if self.viewed < handles or 0 < self.named < handles:  # One view cannot have both ids and names.
            return None
        return tuple(sorted(self.fields))

    def priority(self, handles: int) -> tuple[int, int]:
        others = handles - self.handles  # of class 1, and each with a count of 1
        rank = max(*self.priorities, 1 if others else 0)
        return rank, self.priorities.get(rank, (0, 0))[1] + (others if rank == 1 else 0)


class Stream(Audience):
    """Keeps sums over its handles, so that adding one costs the same however many there are."""

    __slots__ = (
        "_wishes",
        "asked",
        "asked_at",
        "asked_held",
        "counted",
        "covers",
        "group",
        "handles",
        "held",
        "id",
        "inherited",
        "key",
        "marks_answers",
        "next_part",
        "opened",
        "overtaken",
        "put_off",
        "receivers",
        "reissued",
        "ripples",
        "sent",
        "service",
        "solicited",
        "standby",
        "state",
        "wanting",
    )

    def __init__(self, key: object, request: Request) -> None:
        super().__init__(request)
        self.key = key
        self.service = request.service or ""
        self.id = 0  # until it is sent
        self.sent: Request | None = None  # the latest request
        self.counted = False  # towards its service's open limit
        self.reissued = False
        self.inherited = False  # It was opened on a standby server, and has had no image since.
        self.asked = False  # A refresh has been requested, and has not begun.
        self.asked_at: float | None = None  # while it, or its next part, is awaited
        self.held = (
            False  # The provider may be leaving out updates: it was paused, and no image has followed.
        )
        self.asked_held = False  # The refresh that is awaited may be made while it is paused.
        self.marks_answers = False  # The provider has marked an answer as solicited.
        self.solicited = False  # The latest refresh is passed on as an answer.
        self.put_off = False  # Its answer was a status, so the next refresh of any kind is the one.
        self.overtaken = False  # An unsolicited refresh has come since that request.
        self.covers: View | None = None  # the fields that the provider is surely sending, or None for all
        self.next_part: int | None = None  # the number that continues the refresh, if its parts have numbers
        self.ripples = NO_RIPPLES  # for a field, how many earlier values the provider's image has
        self.opened = False  # It has had a refresh or an Ok status, so group status applies (Table 25).
        self.standby = False  # It is not being kept up to date.
        self.state: State | None = None
        self.group = b""
        self.handles: tuple[Handle, ...] | dict[Handle, None] = ()  # Most have one, and a dict is large.
        self.wanting: dict[Handle, None] = {}  # those that are owed a refresh
        self.receivers: dict[Handle, None] | None = None  # those that get the refresh that is under way
        self._wishes: _Wishes | None = None

    def attach(self, handle: Handle) -> None:
        handle._stream = self
        if isinstance(self.handles, dict):
            self.handles[handle] = None
        else:
            self.handles = dict.fromkeys((*self.handles, handle)) if self.handles else (handle,)
        self.wanting[handle] = None
        self.count(handle, 1)

    def detach(self, handle: Handle) -> None:
        handle._stream = None
        if isinstance(self.handles, dict):
            del self.handles[handle]
        else:
            self.handles = ()
        for each in self.wanting, self.listeners, self.receivers:
            if each:
                each.pop(handle, None)
        self.count(handle, -1)

    def count(self, handle: Handle, sign: int) -> None:
        """Put a handle into the sums, or take it out of them so that it can change."""
        request = handle._request
        options = request.priority or request.key_in_updates or request.conflation_in_updates
        if handle._paused or handle._view is not None or options or not request.streaming:
            wishes = self._wishes or _Wishes()
            wishes.count(handle, sign)
            self._wishes = wishes if wishes.handles else None

    @property
    def streaming(self) -> bool:
        if self.sent is not None:
            return self.sent.streaming
        return len(self.handles) > (self._wishes.snapshots if self._wishes else 0)

    @property
    def reissue_due(self) -> bool:
        """False only where `next_request` would surely give nothing."""
        sent = self.sent
        if sent is None or self.wanting or self._wishes or len(self.handles) != 1:
            return True
        return sent.pause or sent.view is not None or sent.priority is not None

    def status(self, state: State | None) -> Status:
        key = self.request
        return Status(key.name, domain=key.domain, service=key.service, stream_id=self.id, state=state)

    def serves(self, handle: Handle) -> bool:
        """Whether a refresh that begins now is all that the handle asked for."""
        if (handle._request.streaming and not self.streaming) or (self.held and not handle._paused):
            return False
        return self.covers is None or (handle._view is not None and handle._view <= self.covers)

    def next_request(self, login: Login) -> Request | None:
        """What to send so that the provider's stream is what the handles want, if anything."""
        sent = self.sent
        if sent is not None and not sent.streaming:
            return None
        sums, handles = self._wishes, len(self.handles)
        if sent is None and sums is None and handles == 1:
            return self.request
        view = sums.view(handles) if sums and login.supports_views else None
        pause = login.supports_pause and sums is not None and sums.paused == handles
        rank, count = sums.priority(handles) if sums else (1, handles)
        priority = rank, min(count, 0xFFFF)
        wishes = priority if priority != _DEFAULT_PRIORITY or (sent and sent.priority) else None
        more = {
            name: True
            for name in _IN_UPDATES
            if sums and sums.in_updates[name] and not getattr(sent, name, 0)
        }
        if sent is None:
            return replaced(
                self.request, streaming=self.streaming, view=view, pause=pause, priority=wishes, **more
            )
        busy = self.asked or self.receivers is not None
        if busy:  # A refresh must be made by one view, and no update between its parts may be lost.
            view, pause = sent.view, sent.pause
        refresh = bool(self.wanting) and not busy
        if not (refresh or more) and (view, pause, wishes) == (sent.view, sent.pause, sent.priority):
            return None
        return replaced(sent, refresh=refresh, view=view, pause=pause, priority=wishes, **more)

    def note_sent(self, request: Request) -> None:
        view = None if request.view is None else frozenset(request.view)
        if self.sent is None or self.covers is None:
            self.covers = view
        elif view is not None:  # More fields are not there until the provider has answered.
            self.covers &= view
        self.reissued, self.sent = self.sent is not None, request
        if request.refresh:
            self.asked, self.put_off, self.overtaken, self.asked_held = True, False, False, False
        if request.pause:
            self.note_paused()

    def note_paused(self) -> None:
        self.held = self.asked_held = True

    def note_answered(self) -> None:
        self.held = self.asked_held
        if self.sent is not None:
            self.covers = None if self.sent.view is None else frozenset(self.sent.view)
