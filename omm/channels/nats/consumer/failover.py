"""Serves an item from one gateway at a time, and fails over to another that has better data."""

import math

import attrs

from omm.channels.nats.consumer.gateway_stream import GatewayStream
from omm.channels.nats.consumer.gateways import Gateway
from omm.channels.nats.consumer.item import BACK_OFF, NO_GATEWAY, Item, Offer
from omm.channels.nats.subjects import ItemKey
from omm.model import Generic, Message, Refresh, Status, Update
from omm.primitives import DataState, State, StateCode, StreamState, suspect
from omm.provider import Stream


@attrs.define
class _Active:
    """The stream that the consumer's messages come from, and what that stream has given so far."""

    source: GatewayStream
    has_image: bool = False
    in_parts: bool = False
    ok: bool = False


class FailoverItem(Item):
    """Gateways are tried in turn. The first to answer is active, until another answers with an Ok refresh."""

    def __init__(self, stream: Stream, key: ItemKey, has_usual_qos: bool, offer: Offer) -> None:
        super().__init__(stream, key, has_usual_qos, offer)
        self._active: _Active | None = None
        self._lost_at = -math.inf
        # One round of tries: the stream that awaits its answer, the gateways after it, and why earlier ones failed.
        self._trial: GatewayStream | None = None
        self._untried: list[Gateway] = []
        self._failures: list[State] = []

    def refresh(self) -> None:
        if self._active is None:
            self.try_gateways()
        else:
            self._active.source.refresh()

    def try_gateways(self) -> None:
        """Begin a round of tries, unless the item is Ok or a round is under way."""
        if self._trial is None and self._needs_better:
            active = self._active and self._active.source.gateway
            self._untried = [each for each in self.gateways() if each is not active]
            self._failures = []
            self._try_next()

    def on_lost(self, source: GatewayStream, why: State) -> None:
        if source is self._trial:
            self._failures.append(why)
            self._try_next()
        elif why.stream is StreamState.CLOSED:
            self.stream.status(why, exactly=True)
        else:
            self._activate(None)
            # The item is tried again at once, unless it was lost only a moment ago too.
            now = self.timers.now
            self.retry_in(max(0.0, self._lost_at + BACK_OFF.first - now))
            self._lost_at = now
            self.report(suspect(why.text, why.code))

    def on_message(self, source: GatewayStream, message: Message) -> None:
        active, stream = self._active, self.stream
        if active is None or source is not active.source:
            if isinstance(message, Refresh | Status) and message.state is not None:
                self._on_trial_answer(source, message, message.state)
        elif isinstance(message, Update):
            # A pause waits for a refresh's last part, or the image would lack the updates between the parts.
            if active.has_image and (stream.flowing or (active.in_parts and not stream.terms.standby)):
                stream.forward(message)
        elif isinstance(message, Generic):
            stream.forward(message)
        elif isinstance(message, Refresh | Status):
            if message.state is not None and message.state.stream is StreamState.CLOSED_RECOVER:
                source.fail(message.state)
                return
            was_ok = active.ok
            self._pass_on(active, message)
            if was_ok and self._needs_better:
                self.retry_later()

    def close(self) -> None:
        super().close()
        self._close_trial()
        if self._active is not None:
            self._active.source.close()

    @property
    def _needs_better(self) -> bool:
        return not self.closed and not (self._active and self._active.ok)

    def _try_next(self) -> None:
        self._trial, usable = None, self.gateways()
        while self._untried:
            if (gateway := self._untried.pop(0)) in usable:
                self._trial = self.open(gateway)
                return
        if self._active is None:
            self._report_no_gateway(len(usable))
        elif len(usable) > 1:
            self.retry_later()

    def _close_trial(self) -> None:
        if self._trial is not None:
            self._trial.close()
            self._trial = None

    def _report_no_gateway(self, usable: int) -> None:
        failures = self._failures
        passing = [each for each in failures if each.stream is not StreamState.CLOSED]
        if failures and not passing and len(failures) >= usable:
            # Any other refusal says more than NotFound.
            self.refuse(min(failures, key=lambda each: each.code == StateCode.NOT_FOUND))
            return
        self.retry_later()
        if passing:
            self.report(suspect(passing[0].text, passing[0].code))
        elif self.reported is None:
            self.report(NO_GATEWAY)

    def _activate(self, active: _Active | None) -> None:
        """No update flows until the new gateway's refresh, so two gateways' streams never mix."""
        if self._active is not None:
            self._active.source.close()
        self._active = active
        self.stream.miss()

    def _on_trial_answer(self, source: GatewayStream, message: Refresh | Status, state: State) -> None:
        if state.closed and state.stream is not StreamState.REDIRECTED:
            source.fail(state)
            return
        self._trial = None
        if self._active is None or (state.ok and isinstance(message, Refresh)):
            self._activate(active := _Active(source))
            self._pass_on(active, message)
        else:
            source.close()
        if self._needs_better:
            self._try_next()

    def _pass_on(self, active: _Active, message: Refresh | Status) -> None:
        state = message.state
        if isinstance(message, Refresh) and (message.clear_cache or active.has_image):
            active.has_image, active.in_parts = True, not message.complete
            self.history.served.add(self.key.path)
        elif isinstance(message, Refresh) or (state is not None and state.ok and not active.has_image):
            # A later part of a refresh, or an Ok status, is of no use without the image before it.
            active.source.refresh()
            return
        if state is not None and state.data is not DataState.NO_CHANGE:
            active.ok, self.reported = state.ok, state
        if active.ok:
            self.retries = 0
            self._close_trial()
        if isinstance(message, Status):
            self._pass_status(message, active.source.gateway)
            return
        message.service_id = None
        # If that was a new image for everyone, a handle may still await its own answer.
        if self.stream.part(message) and message.complete and self.stream.wants_refresh:
            active.source.refresh()

    def _pass_status(self, status: Status, gateway: Gateway) -> None:
        stream, state = self.stream, status.state
        members = {name: getattr(status, name) for name in ("clear_cache", "permission_data", "post_user")}
        if state is None:
            stream.send(Status(**stream.key(), **members))
            return
        if state.stream is StreamState.REDIRECTED:
            names = {each.id: each.name for each in gateway.services.values()}
            service = names.get(status.service_id or -1, self.service)
            members |= {"name": status.name, "service": service}
        stream.status(state, exactly=state.closed, **members)
