"""Joins the parts of a consumer's protocol logic. It has no I/O, no lock and no clock: a driver gives it those."""

from collections.abc import Callable, Collection, Hashable, Iterable

import attrs

from omm.consumer._kernels import UpdateRouter
from omm.consumer.admin import (
    Credentials,
    DictionaryInstaller,
    DictionaryLoader,
    DirectoryStream,
    LoginStream,
    initial_dictionaries,
)
from omm.consumer.queue import EventQueue
from omm.consumer.watchlist import (
    UNLISTED,
    Changes,
    ListFollower,
    Notifier,
    ProviderState,
    Stream,
    StreamIds,
    Subscription,
    Uplink,
    Validator,
    Watchlist,
)
from omm.errors import LoginError, UsageError
from omm.model import Ack, Domain, Generic, Message, Post, Request, View
from omm.primitives import State, StateCode, recoverable
from omm.timers import Timers


class Engine:
    """Nothing goes upstream for an item until `settle`, so that changes made together travel together."""

    def __init__(self, credentials: Credentials, uplink: Uplink, timers: Timers, queue: EventQueue) -> None:
        self.credentials, self.timers = credentials, timers
        self.settings = settings = credentials.settings
        self.ids = ids = StreamIds(self._is_open)
        self.provider = provider = ProviderState(initial_dictionaries(settings))
        self.notifier = notifier = Notifier(queue.events.append, settings, credentials.secrets)
        common = settings, uplink, ids, timers, provider, notifier
        self.watchlist = watchlist = Watchlist(*common, lambda service: self.dictionaries.admits(service))
        self.directory = DirectoryStream(*common, watchlist, self._on_directory)
        self.login = LoginStream(*common, watchlist, credentials, self.directory.open, self._on_logout)
        installer = DictionaryInstaller(uplink, provider, notifier, watchlist, self._on_dictionaries)
        self.dictionaries = DictionaryLoader(settings, timers, provider, notifier, watchlist, installer)
        self.route_updates = UpdateRouter(watchlist.upstream.by_id, queue.events, uplink.remote).route
        self._validator = Validator(uplink, provider, watchlist.chooser)
        self._uplink = uplink
        self._queue = queue

    @property
    def ready(self) -> bool:
        """Whether the consumer is logged in, and has the directory and the dictionaries."""
        return self.directory.whole and not self.provider.awaiting_dictionaries

    def receive(self, messages: list[Message]) -> bool:
        """Take a batch of messages. Return False if they were only updates, which leave nothing to `settle`."""
        eventful, start = False, 0
        while (start := self.route_updates(messages, start)) < len(messages):
            if (other := self.watchlist.router.route(messages[start])) is not None:
                eventful = True
                self._take(*other)
            self.notifier.run_postponed()
            start += 1
        return eventful or not self.watchlist.upstream.idle

    def _take(self, stream: Stream | None, message: Message) -> None:
        if isinstance(message, Ack):
            self.watchlist.posts.receive(message)
        elif message.stream_id == self.login.stream_id != 0:
            self.login.receive(message)
        elif message.stream_id == self.directory.stream_id != 0:
            self.directory.receive(message)
        else:
            self.watchlist.receive(stream, message)

    def recover_unreadable(self, stream_id: int | None, cause: str) -> bool:
        """Recover the stream of a message that did not decode. Return False if any stream may have missed it."""
        self.notifier.fault("a message could not be decoded", stream=stream_id, why=cause)
        why = recoverable(f"A message could not be decoded: {cause}", StateCode.GAP_DETECTED)
        if stream_id is None or stream_id == self.login.stream_id or not self.ids.has_issued(stream_id):
            return False
        if (stream := self.watchlist.upstream.by_id.get(stream_id)) is not None:
            self.watchlist.recover(stream, why)
        elif stream_id == self.directory.stream_id:
            self.directory.recover(why)
        self.notifier.run_postponed()
        return True

    def settle(self) -> None:
        """Send all that the changes since the last call require."""
        upstream = self.watchlist.upstream
        while self.notifier.postponed or not upstream.idle:
            self.notifier.run_postponed()
            upstream.flush()
        if self.ready:
            upstream.close_unclaimed()

    def close(self) -> None:
        """Closing the login closes every stream (section 3.2.8)."""
        self.timers.clear()
        self.login.close()

    # How the parts affect each other

    def _is_open(self, stream_id: int) -> bool:
        is_admin = stream_id in (self.login.stream_id, self.directory.stream_id)
        return is_admin or stream_id in self.watchlist.upstream.by_id

    def _on_logout(self, why: State) -> None:
        self.dictionaries.login_lost()
        self.directory.lose(why)
        self.watchlist.upstream.forget_login()

    def _on_directory(self) -> None:
        self.login.note_directory()
        self.dictionaries.review()

    def _on_dictionaries(self) -> None:
        """Another dictionary can give a view's names other ids."""
        for each in self.watchlist.subscriptions():
            if (view := self._validator.view_or_all(each.request)) != each.view:
                self.watchlist.change(each, each.request, view, refresh=False)

    # After an interrupt

    def inherit_choices(self, old: "Engine") -> None:
        """Repeat what the application had set on another engine. A token function gives its own new token."""
        self.login.set_standby(old.provider.standby)
        if old.credentials.renewed is not None and old.credentials.source is None:
            self.login.renew(old.credentials.renewed)
        for service, mode in old.directory.mirroring.items():
            self.directory.set_mirroring(service, mode)

    def adopt(self, subscriptions: Iterable[Subscription], why: State) -> None:
        """Take over another engine's open subscriptions before the login, and tell each why it has to wait."""
        self.directory.lose(why)
        for subscription in subscriptions:
            subscription.told = None
            subscription.tried = ()
            if subscription.request.private:
                self.notifier.tell(subscription, why)
            else:
                self.add([subscription])

    # What the application does. Each method checks everything before it changes anything.

    def prepare(self, subscriptions: Iterable[Subscription]) -> None:
        self._check_login()
        for subscription in subscriptions:
            self._validator.prepare(subscription)

    def add(self, subscriptions: Iterable[Subscription]) -> None:
        """Open subscriptions that have been prepared."""
        for each in subscriptions:
            self._queue.subscriptions[each] = None
            if (template := each.template) is not None and (children := each.children) is not None:
                each.observer = ListFollower(each, template, children, self._add_listed, self._drop_listed)
            self._holder(each).place(each)

    def remove(self, subscriptions: Iterable[Subscription]) -> None:
        for subscription in subscriptions:
            subscription.unregister()
            self._queue.subscriptions.pop(subscription, None)
            self._holder(subscription).remove(subscription)
            if subscription.children:
                self.remove(subscription.children.values())

    def reissue(self, subscriptions: Iterable[Subscription], changes: Changes, refresh: bool) -> None:
        checked = [(each, *self._validator.reissued(each, changes)) for each in subscriptions]
        for subscription, request, view in checked:
            if subscription.open:  # The provider may have closed it, which the caller has yet to hear.
                if request.domain == Domain.LOGIN and "pause" in changes:
                    self.pause_all(request.pause)
                self._change(subscription, request, view, refresh)
        if changes.get("pause"):
            self._queue.drop_paused(self.watchlist.stream_of)

    def refresh_after(
        self,
        seconds: float,
        key: Hashable,
        subscription: Subscription,
        is_needed: Callable[[], bool] = lambda: True,
    ) -> None:
        """Get a subscription a new refresh later, if it then still needs one. A capture's comes at once."""

        def refresh() -> None:
            if subscription.open and is_needed():
                self._change(subscription, subscription.request, subscription.view, refresh=True)

        if seconds and self.timers.running:
            self.timers.set(key, seconds, refresh)
        else:
            refresh()

    def restart(self, subscriptions: Collection[Subscription], why: State) -> None:
        """Drop the queued events of open subscriptions, tell each why, and get each a new refresh."""
        self._queue.drop_data(subscriptions)
        for each in subscriptions:
            each.told = None
            if (holder := self._holder(each)) is self.watchlist:
                self.watchlist.restart(each, why)
            else:
                self.notifier.tell(each, why)
                holder.place(each)

    def pause_all(self, pause: bool) -> None:
        was_sent = self.login.set_paused(pause)
        for each in self.watchlist.subscriptions():
            if each.request.domain != Domain.DICTIONARY:
                self.watchlist.change(each, attrs.evolve(each.request, pause=pause), each.view, refresh=False)
        for stream in self.watchlist.item_streams() if was_sent else ():
            stream.note_login_pause(pause)
        self._queue.drop_paused(self.watchlist.stream_of)

    def submit(self, subscription: Subscription, message: Post | Generic) -> int | None:
        """Send a post or a generic message. Return a post's id."""
        self._check_login()
        handle, stream = subscription.handle, self.watchlist.stream_of(subscription)
        if not subscription.open and not (isinstance(message, Post) and message.ack and handle.active):
            raise UsageError(f"{handle!r} is closed")
        domain = subscription.request.domain
        if domain == Domain.LOGIN:
            stream_id = self.login.stream_id if self.login.accepted else None
        elif domain == Domain.SOURCE:
            stream_id = self.directory.stream_id if self.directory.whole else None
        else:
            stream_id = stream.id if stream is not None and stream.opened else None
        if isinstance(message, Post):
            key = subscription.placed_target if stream is None else stream.request
            post = self._validator.addressed(message, key)
            self._validator.check_sendable(post)
            return self.watchlist.posts.submit(subscription, post, stream_id)
        self._validator.check_sendable(message)
        if stream_id is None:
            raise UsageError(f"{handle!r} is not open now, so the message would be lost")
        self._uplink.send(attrs.evolve(message, domain=domain, stream_id=stream_id))
        return None

    def renew_token(self, token: str) -> None:
        self._check_login()
        self.login.renew(token)
        self._uplink.on_new_token()

    def set_standby(self, standby: bool) -> None:
        self._check_login()
        if standby and not self.provider.login.supports_standby:
            raise UsageError("the provider does not support standby")
        if standby != self.provider.standby:
            self.login.set_standby(standby)
            self.watchlist.set_standby(standby)

    def _check_login(self) -> None:
        if self.login.error is not None:
            raise LoginError("the provider ended the login", self.login.error.state)

    def _holder(self, subscription: Subscription) -> LoginStream | DirectoryStream | Watchlist:
        domain = subscription.request.domain
        if domain == Domain.LOGIN:
            return self.login
        return self.directory if domain == Domain.SOURCE else self.watchlist

    def _change(self, subscription: Subscription, request: Request, view: View | None, refresh: bool) -> None:
        if request.domain == Domain.SOURCE:
            refresh = refresh or request.filter != subscription.request.filter
            subscription.change(request, None)
        if (holder := self._holder(subscription)) is self.watchlist:
            self.watchlist.change(subscription, request, view, refresh)
        elif refresh:
            holder.place(subscription)

    def _add_listed(self, subscription: Subscription) -> None:
        subscription.change(subscription.request, self._validator.view_or_all(subscription.request))
        self.add([subscription])

    def _drop_listed(self, subscription: Subscription) -> None:
        self.watchlist.remove(subscription)
        self.notifier.tell(subscription, UNLISTED)
