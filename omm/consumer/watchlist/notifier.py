"""The engine's only way out: events for subscriptions, and log lines for the provider's faults."""

from collections import deque
from collections.abc import Callable, Iterable
from functools import partial

from omm import log
from omm.consumer.settings import Settings
from omm.consumer.watchlist.subscription import Event, Subscription
from omm.domains.login import Secrets, converted
from omm.model import Ack, Message, Refresh, Status, replaced
from omm.primitives import State


class Notifier:
    """It hides the login's secrets, which a provider may echo in any text."""

    def __init__(self, emit: Callable[[Event], None], settings: Settings, secrets: Secrets) -> None:
        self.faults = 0
        self.hide = secrets.hide
        # An observer may change the watchlist, so it runs only once the present message has been dealt with.
        self.postponed: deque[Callable[[], None]] = deque()
        self._emit = emit
        self._settings = settings

    def forward(self, subscription: Subscription, message: Message, last: bool = False) -> None:
        """Give a subscription a message that has no text to hide."""
        event = Event(subscription.handle, subscription.closure, message)
        if last:
            subscription.end_with(event)
        if subscription.callback is not None:
            self._emit(event)
        if subscription.observer is not None:
            self.postponed.append(partial(_observe, subscription, message))

    def deliver(self, subscription: Subscription, message: Message, last: bool = False) -> None:
        """Give a subscription any message. With `last`, the message ends the subscription."""
        if isinstance(message, Refresh | Status) and (state := self.hide(message.state)) is not message.state:
            message = replaced(message, state=state)
        elif isinstance(message, Ack):
            message = replaced(message, text=self.hide(message.text))
        self.forward(subscription, message, last)

    def broadcast(self, subscriptions: Iterable[Subscription], message: Message, last: bool = False) -> None:
        for subscription in subscriptions:
            self.deliver(subscription, message, last)

    def tell(self, subscription: Subscription, state: State, service: str | None = None) -> None:
        """Give a subscription a state of the consumer's own making, unless that is what it last heard."""
        if state != subscription.told:
            subscription.told = state
            self.deliver(subscription, subscription.status(state, service), state.closed)

    def tell_converted(self, subscription: Subscription, state: State, service: str | None = None) -> None:
        self.tell(subscription, self.converted(subscription, state), service)

    def converted(self, subscription: Subscription, state: State) -> State:
        """The state as the application asked to hear it (RDM guide, Table 15), whatever the provider offers."""
        if subscription.internal:
            return converted(state, True, True)
        return converted(state, self._settings.single_open, self._settings.allow_suspect_data)

    def fault(self, event: str, **facts: object) -> None:
        """Count and log something that the provider did wrong. `event` must be a fixed text."""
        self.faults += 1
        log.warn(event, **{name: self.hide(fact) for name, fact in facts.items()})

    def run_postponed(self) -> None:
        while self.postponed:
            self.postponed.popleft()()


def _observe(subscription: Subscription, message: Message) -> None:
    if subscription.observer is not None:
        subscription.observer(message)
