"""Serves an item from one gateway at a time, and fails over to another that has better data."""

import math

import attrs

from omm.channels.nats.consumer.gateway_stream import GatewayStream
from omm.channels.nats.consumer.gateways import Gateway
from omm.channels.nats.consumer.item import BACK_OFF, NO_GATEWAY, Item
from omm.model import (
    DataState,
    Generic,
    Message,
    Refresh,
    State,
    StateCode,
    Status,
    StreamState,
    Update,
    suspect,
)


@attrs.define
class _Active:
    """The stream that the consumer's messages come from, and what that stream has given so far."""

    source: GatewayStream
    has_image: bool = False
    in_parts: bool = False
    ok: bool = False


class FailoverItem:
    """Gateways are tried in turn. The first to answer is active, until another answers with an Ok refresh."""

    def __init__(self, item: Item) -> None:
        self._item, self._stream = item, item.stream
        self._active: _Active | None = None
        self._lost_at = -math.inf
        # One round of tries: the stream that awaits its answer, the gateways after it, and why earlier ones failed.
        self._trial: GatewayStream | None = None
        self._untried: list[Gateway] = []
        self._failures: list[State] = []

    def refresh(self) -> None:
        """The consumer has asked for a refresh."""
        if self._active is None:
            self.try_gateways()
        else:
            self._active.source.refresh()

    def try_gateways(self) -> None:
        """Begin a round of tries, unless the item is Ok or a round is under way."""
        if self._trial is None and self._needs_better:
            active = self._active and self._active.source.gateway
            self._untried = [each for each in self._item.gateways() if each is not active]
            self._failures = []
            self._try_next()

    def sources(self) -> list[GatewayStream]:
        return [each for each in (self._trial, self._active and self._active.source) if each]

    def close(self) -> None:
        self._item.close()
        for source in self.sources():
            source.close()
        self._active = self._trial = None

    @property
    def _needs_better(self) -> bool:
        return not self._item.closed and not (self._active and self._active.ok)

    def _try_next(self) -> None:
        self._trial, usable = None, self._item.gateways()
        while self._untried:
            if (gateway := self._untried.pop(0)) in usable:
                self._trial = self._item.open(gateway, self._on_message, self._on_lost)
                return
        if self._active is None:
            self._report_no_gateway(len(usable))
        elif len(usable) > 1:
            self._item.retry_later(self.try_gateways)

    def _report_no_gateway(self, usable: int) -> None:
        item, failures = self._item, self._failures
        passing = [each for each in failures if each.stream is not StreamState.CLOSED]
        if failures and not passing and len(failures) >= usable:
            # Any other refusal says more than NotFound.
            item.refuse(min(failures, key=lambda each: each.code == StateCode.NOT_FOUND), self.try_gateways)
            return
        item.retry_later(self.try_gateways)
        if passing:
            item.report(suspect(passing[0].text, passing[0].code))
        elif item.reported is None:
            item.report(NO_GATEWAY)

    def _activate(self, active: _Active | None) -> None:
        """No update flows until the new gateway's refresh, so two gateways' streams never mix."""
        if self._active is not None:
            self._active.source.close()
        self._active = active
        self._stream.miss()

    def _on_lost(self, source: GatewayStream, why: State) -> None:
        if source is self._trial:
            self._failures.append(why)
            self._try_next()
        elif why.stream is StreamState.CLOSED:
            self._stream.status(why, exactly=True)
        else:
            self._activate(None)
            # The item is tried again at once, unless it was lost only a moment ago too.
            now = self._item.timers.now
            self._item.retry_in(max(0.0, self._lost_at + BACK_OFF.first - now), self.try_gateways)
            self._lost_at = now
            self._item.report(suspect(why.text, why.code))

    def _on_message(self, source: GatewayStream, message: Message) -> None:
        active, stream = self._active, self._stream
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
                self._item.retry_later(self.try_gateways)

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
            self._item.history.served.add(self._item.path)
        elif isinstance(message, Refresh) or (state is not None and state.ok and not active.has_image):
            # A later part of a refresh, or an Ok status, is of no use without the image before it.
            active.source.refresh()
            return
        if state is not None and state.data is not DataState.NO_CHANGE:
            active.ok, self._item.reported = state.ok, state
        if active.ok:
            self._item.reset_back_off()
            if self._trial is not None:
                self._trial.close()
                self._trial = None
        if isinstance(message, Status):
            self._pass_status(message, active.source.gateway)
            return
        message.service_id = None
        # If that was a new image for everyone, a handle may still await its own answer.
        if self._stream.part(message) and message.complete and self._stream.wants_refresh:
            active.source.refresh()

    def _pass_status(self, status: Status, gateway: Gateway) -> None:
        stream, state = self._stream, status.state
        members = {name: getattr(status, name) for name in ("clear_cache", "permission_data", "post_user")}
        if state is None:
            stream.send(Status(**stream.key(), **members))
            return
        if state.stream is StreamState.REDIRECTED:
            names = {each.id: each.name for each in gateway.services.values()}
            members |= {
                "name": status.name,
                "service": names.get(status.service_id or -1, stream.request.service),
            }
        stream.status(state, exactly=state.closed, **members)
