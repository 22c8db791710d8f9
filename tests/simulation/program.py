"""An application with bad habits: its handles join, pause and leave, and its callbacks are slow or raise."""

import time

import omm
from tests.simulation.truth import Finding, Kind

PATIENCE = 15  # real seconds for data that is on its way through sockets
HABITS = "churn", "raising callbacks", "interrupts", "slow callbacks"


class Mistake(Exception):
    pass


class Program:
    """`wanted` has a function for each kind of handle, which makes its follower.

    `linger` moves the source on, as it would move during a slow callback.
    """

    def __init__(self, consumer, chance, habits, wanted, linger=None):
        self.consumer, self.chance, self.habits, self.wanted = consumer, chance, habits, wanted
        self.followers, self.finding, self.mistakes = [], None, 0
        self._linger, self._failed_last = linger, set()
        for make in wanted:
            self.join(make())

    def join(self, follower):
        request = omm.Request(follower.item, domain=follower.domain, view=follower.view)
        try:
            follower.handle = self.consumer.register_client(request, self._on_event, follower)
        except omm.UsageError:
            if follower.view is None:  # A view cannot name the fields of a dictionary that was refused.
                raise
        else:
            self.followers.append(follower)

    def _on_event(self, event):
        follower = event.closure
        try:
            self._misbehave(follower)
            self._apply(follower, event.message)
        finally:
            for each in self.followers:
                each.older_events = max(each.older_events - 1, 0)

    def _apply(self, follower, message):
        try:
            follower.apply(message)
        except Exception as error:  # The consumer would only log it.
            self.finding = self.finding or error

    def _misbehave(self, follower):
        """A callback that failed on every event could be told nothing, so none fails twice in a row."""
        roll = self.chance.random() if self.habits else 1
        if follower in self._failed_last:
            self._failed_last.remove(follower)
        elif roll < 0.01 and "raising callbacks" in self.habits:
            self._fail(follower, "a callback that raised", Mistake)
        elif 0.01 <= roll < 0.015 and "interrupts" in self.habits:
            self._fail(follower, "Ctrl-C in a callback", KeyboardInterrupt)
        elif 0.015 <= roll < 0.025 and "slow callbacks" in self.habits and self._linger:
            self._linger()

    def _fail(self, follower, failure, error):
        follower.failure = failure
        follower.counts["failed callbacks"] += 1
        self._failed_last.add(follower)
        self.mistakes += 1
        raise error(Mistake)

    def act(self):
        """Perhaps do something to a handle."""
        chance = self.chance
        if "churn" not in self.habits or chance.random() > 0.3:
            return
        follower, roll = chance.choice(self.followers), chance.random()
        follower.counts["changes of handles"] += 1
        if roll < 0.3:
            self.join(chance.choice(self.wanted)())
        elif roll < 0.45 and len(self.followers) > 2:
            self.consumer.unregister_client(follower.handle)
            self.followers.remove(follower)
        elif roll < 0.6:
            self.consumer.reissue_client(follower.handle)
        else:
            follower = next((each for each in self.followers if each.paused and roll < 0.85), follower)
            self._pause(follower, not follower.paused)

    def _pause(self, follower, pause):
        follower.paused, follower.aging = pause, True
        follower.failure = follower.failure or "a pause"
        self.consumer.reissue_client(follower.handle, pause=pause)
        follower.older_events = self.consumer.stats()["queue_depth"]

    def calm_down(self):
        self.habits = ()
        for follower in self.followers:
            if follower.paused:
                self._pause(follower, False)

    def dispatch(self, timeout=0):
        """Return whether there was anything to deliver."""
        try:
            busy = self.consumer.dispatch(timeout)
        except KeyboardInterrupt as interrupt:
            if interrupt.args != (Mistake,):
                raise
            busy = True
        if self.finding is not None:
            raise self.finding
        return bool(busy)

    def drain(self):
        while self.dispatch():
            pass

    @property
    def behind(self):
        return [each for each in self.followers if not (each.paused or each.current)]

    def wait(self, seconds):
        """Dispatch until every handle has what the source has, or these real seconds have passed."""
        give_up = time.monotonic() + seconds
        while self.behind and time.monotonic() < give_up:
            self.dispatch(0.002)

    def check_end(self):
        for follower in self.behind:
            follower.check_end()
            if follower.ok:
                raise follower.untrue("ended Ok, but not with what its source has")
            raise Finding(Kind.STUCK, f"{follower.item} ended {follower.state}")
        assert self.consumer.stats()["callback_errors"] <= self.mistakes, (
            "the simulation's own callback failed"
        )


def pick_habits(chance):
    return [habit for habit in HABITS if chance.random() < 0.3]
