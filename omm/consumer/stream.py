"""One upstream stream: the handles that share it, and the one request that covers them all."""

from collections import Counter

import attrs

from omm.consumer.events import Handle
from omm.consumer.router import Audience
from omm.domains.login import Login
from omm.model.messages import Request, Status
from omm.model.state import State
from omm.model.views import View

_DEFAULT_PRIORITY = 1, 1


class Stream(Audience):
    """Keeps sums over its handles, so that adding one costs the same however many there are."""

    __slots__ = (
        "_fields",
        "_named",
        "_paused",
        "_priorities",
        "_streaming",
        "_whole",
        "asked",
        "covers",
        "group",
        "handles",
        "id",
        "inherited",
        "key",
        "next_part",
        "opened",
        "overtaken",
        "put_off",
        "receivers",
        "reissued",
        "ripples",
        "sent",
        "service",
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
        self.reissued = False
        self.inherited = False  # It was opened on a standby server, and has had no image since.
        self.asked = False  # A refresh has been requested, and has not begun.
        self.put_off = False  # Its answer was a status, so the next refresh of any kind is the one.
        self.overtaken = False  # An unsolicited refresh has come since that request.
        self.covers: View | None = None  # the fields that the provider is surely sending, or None for all
        self.next_part: int | None = None  # the number that continues the refresh, if its parts have numbers
        self.ripples: dict[int, int] = {}  # for a field, how many earlier values the provider's image has
        self.opened = False  # It has had a refresh or an Ok status, so group status applies (Table 25).
        self.standby = False  # It is not being kept up to date.
        self.state: State | None = None
        self.group = b""
        self.handles: dict[Handle, None] = {}
        self.wanting: dict[Handle, None] = {}  # those that are owed a refresh
        self.receivers: dict[Handle, None] | None = None  # those that get the refresh that is under way
        self._fields: Counter[int | str] = Counter()
        self._priorities: dict[int, list[int]] = {}  # for each class, its handles and the sum of their counts
        self._whole = self._named = self._paused = self._streaming = 0

    def attach(self, handle: Handle) -> None:
        handle._stream = self
        self.handles[handle] = self.wanting[handle] = None
        self.count(handle, 1)

    def detach(self, handle: Handle) -> None:
        handle._stream = None
        del self.handles[handle]
        for each in self.wanting, self.listeners, self.receivers or {}:
            each.pop(handle, None)
        self.count(handle, -1)

    def count(self, handle: Handle, sign: int) -> None:
        """Put a handle into the sums, or take it out of them so that it can change."""
        self._paused += sign * handle._paused
        self._streaming += sign * handle._request.streaming
        if handle._view is None:
            self._whole += sign
        else:
            self._named += sign * isinstance(next(iter(handle._view)), str)
            for field in handle._view:
                self._fields[field] += sign
                if not self._fields[field]:
                    del self._fields[field]
        rank, count = handle._request.priority or _DEFAULT_PRIORITY
        sums = self._priorities.setdefault(rank, [0, 0])
        sums[0] += sign
        sums[1] += sign * count
        if not sums[0]:
            del self._priorities[rank]

    @property
    def streaming(self) -> bool:
        return self._streaming > 0 if self.sent is None else self.sent.streaming

    def status(self, state: State | None) -> Status:
        key = self.request
        return Status(key.name, domain=key.domain, service=key.service, stream_id=self.id, state=state)

    def serves(self, handle: Handle) -> bool:
        """Whether a refresh that begins now is all that the handle asked for."""
        if handle._request.streaming and not self.streaming:
            return False
        return self.covers is None or (handle._view is not None and handle._view <= self.covers)

    def next_request(self, login: Login) -> Request | None:
        """What to send so that the provider's stream is what the handles want, if anything."""
        sent = self.sent
        if sent is not None and not sent.streaming:
            return None
        view = self._view() if login.supports_views else None
        pause = login.supports_pause and self._paused == len(self.handles)
        rank = max(self._priorities)
        priority = rank, min(self._priorities[rank][1], 0xFFFF)
        wishes = priority if priority != _DEFAULT_PRIORITY or (sent and sent.priority) else None
        if sent is None:
            return attrs.evolve(
                self.request, streaming=self.streaming, view=view, pause=pause, priority=wishes
            )
        busy = self.asked or self.receivers is not None
        if busy:  # A refresh must be made by one view, and no update between its parts may be lost.
            view, pause = sent.view, pause and sent.pause
        refresh = bool(self.wanting) and not busy
        if not refresh and (view, pause, wishes) == (sent.view, sent.pause, sent.priority):
            return None
        return attrs.evolve(sent, refresh=refresh, view=view, pause=pause, priority=wishes)

    def note_sent(self, request: Request) -> None:
        view = None if request.view is None else frozenset(request.view)
        if self.sent is None or self.covers is None:
            self.covers = view
        elif view is not None:  # More fields are not there until the provider has answered.
            self.covers &= view
        self.reissued, self.sent = self.sent is not None, request
        if request.refresh:
            self.asked, self.put_off, self.overtaken = True, False, False

    def note_answered(self) -> None:
        if self.sent is not None:
            self.covers = None if self.sent.view is None else frozenset(self.sent.view)

    def _view(self) -> tuple[int | str, ...] | None:
        if self._whole or 0 < self._named < len(self.handles):  # One view cannot have both ids and names.
            return None
        return tuple(sorted(self._fields))
