"""Notices a feed that has gone silent."""

from omm import log
from omm_sbe.datagram import SECOND
from omm_sbe.feed.handler import Timer


class Watchdog:
    """The feed sets `heard` at each packet, and calls `revive` if `alarm` is set."""

    __slots__ = ("_feed", "_limit", "_name", "_timer", "alarm", "heard")

    def __init__(self, name: str, limit: int, timer: Timer, feed: str = "incremental") -> None:
        self.heard: int | None = None
        self.alarm: str | None = None  # while silent, the status text
        self._name = name
        self._feed = feed
        self._limit = limit
        self._timer = timer
        timer.wake_at(0)

    def tick(self, now: int) -> bool:
        """Whether the silence begins now."""
        if self.heard is None:
            self.heard = now
        if self.alarm is not None:
            return False
        if now < self.heard + self._limit:
            self._timer.wake_at(self.heard + self._limit)
            return False
        self.alarm = f"No packet on any {self._feed} line for {self._limit / SECOND:g} seconds"
        log.warn("the feed is silent", feed=self._name)
        return True

    def revive(self, now: int) -> None:
        self.alarm = None
        self._timer.wake_at(now + self._limit)
