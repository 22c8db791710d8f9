"""Serves a stream from one gateway at a time, and moves to another when that has better data."""

from omm.channels.nats.following import NO_GATEWAY, RETRY, Following, Scope
from omm.channels.nats.roster import Gateway
from omm.channels.nats.subjects import ItemKey
from omm.channels.nats.tap import Tap
from omm.model.messages import Generic, Message, Refresh, Status, Update
from omm.model.state import DataState, State, StateCode, StreamState
from omm.provider import Stream


class Follower(Following):
    """Gateways are tried in turn. The first to answer is followed, until another answers with an Ok refresh."""

    def __init__(self, stream: Stream, key: ItemKey, scope: Scope) -> None:
        super().__init__(stream, key, scope)
        self._tap: Tap | None = None
        self._trial: Tap | None = None
        self._untried: list[Gateway] = []
        self._outcomes: list[State] = []
        self._has_image = self._in_parts = self._ok = False  # of `_tap`
        self._lost_at = -RETRY

    def refresh(self) -> None:
        self.review() if self._tap is None else self._tap.ask()

    def review(self) -> None:
        if self._trial is None and not self._ok:
            self._untried = [
                each for each in self._ranked() if self._tap is None or each is not self._tap.gateway
            ]
            self._outcomes = []
            self._try_next()

    def close(self) -> None:
        super().close()
        self._untried = []
        for tap in filter(None, (self._tap, self._trial)):
            tap.close()
        self._tap = self._trial = None
        self._ok = True  # so that nothing more is tried

    def _try_next(self) -> None:
        self._trial, alive = None, self._scope.gateways()
        while self._untried:
            if (gateway := self._untried.pop(0)) in alive:
                self._trial = Tap(self._scope.exchange, gateway, self._key, self._on_message, self._on_lost)
                return
        passing = [each for each in self._outcomes if each.stream is not StreamState.CLOSED]
        if self._tap is None and self._outcomes and not passing and len(self._outcomes) >= len(alive):
            self._refuse(min(self._outcomes, key=lambda each: each.code == StateCode.NOT_FOUND))
            return
        if self._tap is not None and len(alive) < 2:
            return
        self._retry_later()
        if self._tap is None and (passing or self._told is None):
            self._doubt(passing[0] if passing else NO_GATEWAY)

    def _on_lost(self, tap: Tap, why: State) -> None:
        if tap is self._trial:
            self._outcomes.append(why)
            self._try_next()
        elif why.stream is StreamState.CLOSED:
            self._stream.status(why, exactly=True)
        else:
            self._follow(None)
            # At once, unless that would be a storm.
            self._timers.set(self, max(0.0, self._lost_at + RETRY - self._timers.now), self.review)
            self._lost_at = self._timers.now
            self._doubt(why)

    def _follow(self, tap: Tap | None) -> None:
        """No update flows until the new gateway's refresh, so two streams never mix."""
        if self._tap is not None:
            self._tap.close()
        self._tap = tap
        self._has_image = self._in_parts = self._ok = False
        self._stream.missed |= self._stream.has_image
        self._stream.review()

    def _on_message(self, tap: Tap, message: Message) -> None:
        stream = self._stream
        state = message.state if isinstance(message, Refresh | Status) else None
        if tap is self._trial:
            if state is not None:
                self._on_answer(tap, message, state)
        elif type(message) is Update:
            # A pause waits for the last part, or the image would lack the updates between them.
            if self._has_image and (stream.flowing or (self._in_parts and not stream.terms.standby)):
                stream.forward(message)
        elif state is not None and state.stream is StreamState.CLOSED_RECOVER:
            tap.fail(state)
        elif isinstance(message, Generic):
            stream.forward(message)
        elif isinstance(message, Refresh | Status):
            was_ok = self._ok
            self._pass_on(tap, message)
            if was_ok and not self._ok:
                self._retry_later()

    def _on_answer(self, tap: Tap, message: Message, state: State) -> None:
        assert isinstance(message, Refresh | Status)
        if state.closed and state.stream is not StreamState.REDIRECTED:
            tap.fail(state)
            return
        self._trial = None
        if self._tap is None or (state.ok and isinstance(message, Refresh)):
            self._follow(tap)
            self._pass_on(tap, message)
        else:
            tap.close()
        if not self._ok:
            self._try_next()

    def _pass_on(self, tap: Tap, message: Refresh | Status) -> None:
        state, stream = message.state, self._stream
        if isinstance(message, Refresh) and (message.clear_cache or self._has_image):
            self._has_image, self._in_parts = True, not message.complete
            self._scope.served.add(self._key.path)
        elif isinstance(message, Refresh) or (state is not None and state.ok and not self._has_image):
            tap.ask()
            return
        if state is not None and state.data is not DataState.NO_CHANGE:
            self._ok, self._told = state.ok, state
        if self._ok:
            self._failures = 0
            if self._trial is not None:
                self._trial.close()
                self._trial = None
        if isinstance(message, Refresh):
            message.service_id = None
            if stream.part(message) and message.complete and stream.wants_refresh:
                tap.ask()  # That was a new image for everyone, and a handle still awaits its answer.
            return
        members = {name: getattr(message, name) for name in ("clear_cache", "permission_data", "post_user")}
        if state is None:
            stream.send(Status(**stream.key(), **members))
            return
        if state.stream is StreamState.REDIRECTED:
            named = {each.id: each.name for each in tap.gateway.services.values()}
            members |= {
                "name": message.name,
                "service": named.get(message.service_id or -1, stream.request.service),
            }
        stream.status(state, exactly=state.closed, **members)
