"""Time-outs of requests and posts, which leave out the time spent waiting behind earlier ones."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Hashable
from functools import partial

from omm.timers import Timers


class Deadlines:
    """A message's time counts from when it was sent, or from the latest answer to one that was sent no later.

    Answers to later messages give it no more time, so one that the provider has lost still times out.
    """

    def __init__(self, timers: Timers, longest: float) -> None:
        """`longest` is the most seconds that `expect` is ever given."""
        self._timers = timers
        self._longest = longest
        self._awaited: dict[Hashable, float] = {}  # This says when each message was sent.
        # These say when some messages were sent and answered. Both rise, since only the latest answer matters.
        self._sent: list[float] = []
        self._answered: list[float] = []
        self.leaving: float | None = (
            None  # The latest messages were made at this time, and have yet to leave.
        )

    def expect(self, key: Hashable, seconds: float, on_timeout: Callable[[], None]) -> None:
        """Await the answer to a message that is being sent, or the next part of an answer that has begun."""
        if self._timers.running:
            self.leaving = now = self._timers.now
            self._awaited.setdefault(key, now)
            self._timers.set(key, seconds, partial(self._review, key, now, seconds, on_timeout))

    def cancel(self, key: Hashable) -> None:
        self._timers.cancel(key)
        if self._awaited.pop(key, None) is not None and not self._awaited:
            self._awaited.clear()  # This frees the dict's table.

    def note_progress(self, key: Hashable) -> None:
        """The provider has got as far as this message, so the later ones are still waiting their turn."""
        if key in self._awaited:
            self._note_answer(self._awaited[key])

    def note_departures(self) -> None:
        """Count from now for the latest messages, since making very many can take longer than any time-out."""
        if self.leaving is not None:
            self._note_answer(self.leaving)
        self.leaving = None

    def _note_answer(self, sent: float) -> None:
        now, place = self._timers.now, bisect_left(self._sent, sent)
        self._sent[place:], self._answered[place:] = [sent], [now]
        expired = bisect_left(self._answered, now - self._longest)
        if 2 * expired > len(self._sent):
            del self._sent[:expired], self._answered[:expired]

    def _review(self, key: Hashable, sent: float, seconds: float, on_timeout: Callable[[], None]) -> None:
        place, now = bisect_right(self._sent, sent), self._timers.now
        left = self._answered[place - 1] + seconds - now if place else 0
        if now + left > now:
            self._timers.set(key, left, partial(self._review, key, sent, seconds, on_timeout))
        else:
            on_timeout()
