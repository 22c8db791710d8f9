"""Posts on their way up, and the acknowledgements that come back (RDM guide, section 2.6.7)."""

from functools import partial

import attrs

from omm.consumer.watchlist.deadlines import Deadlines
from omm.consumer.watchlist.notifier import Notifier
from omm.consumer.watchlist.provider import ProviderState, Uplink
from omm.consumer.watchlist.subscription import Subscription
from omm.errors import UsageError
from omm.model import Ack, NakCode, Post

MAX_AWAITED = 100_000
_LAST_ID = 2**32 - 1
_Key = tuple[int, int | None]  # These are a post's id and its sequence number.


@attrs.define(eq=False)
class Posts:
    """A post that asks for an acknowledgement gets exactly one, on the subscription that it was sent by."""

    _uplink: Uplink
    _provider: ProviderState
    _notifier: Notifier
    _deadlines: Deadlines
    _timeout: float
    _by_stream: dict[int, dict[_Key, tuple[Subscription, Post]]] = attrs.Factory(dict)
    _count: int = 0
    _last_id: int = 0

    def submit(self, subscription: Subscription, post: Post, stream_id: int | None) -> int | None:
        """Send a post, and return its id. `stream_id` is None while the subscription has no open stream."""
        if not self._provider.login.supports_posts:
            raise UsageError("the provider does not take posts from this user")
        in_parts = not post.complete or post.part_number is not None
        if in_parts and (post.post_id is None or (post.ack and post.seq_num is None)):
            raise UsageError(
                "each part of a post needs the post_id, and to be acknowledged, a seq_num of its own"
            )
        if stream_id is None and not post.ack:
            raise UsageError(f"{subscription.handle!r} is not open now, so the post would be lost")
        post = attrs.evolve(post, stream_id=stream_id or 0)
        if not post.ack or self._await_ack(subscription, post):
            self._uplink.send(post)
        return post.post_id

    def _await_ack(self, subscription: Subscription, post: Post) -> bool:
        """Give the post an id if it has none. Return whether it can be sent, and if not, refuse it."""
        awaited = self._by_stream.get(post.stream_id, {})
        while post.post_id is None:
            self._last_id = self._last_id % _LAST_ID + 1
            post.post_id = None if (self._last_id, post.seq_num) in awaited else self._last_id
        key = post.post_id, post.seq_num
        if key in awaited:
            raise UsageError(f"post {post.post_id} is still waiting for its acknowledgement")
        if not post.stream_id:
            self._refuse(subscription, post, NakCode.NOT_OPEN, "The stream is not open")
            return False
        if self._count >= MAX_AWAITED:
            text = f"{MAX_AWAITED} posts are waiting for acknowledgements"
            self._refuse(subscription, post, NakCode.NO_RESOURCES, text)
            return False
        self._by_stream.setdefault(post.stream_id, awaited)[key] = subscription, post.bare()
        self._count += 1
        self._deadlines.expect(
            (post.stream_id, key), self._timeout, partial(self._time_out, post.stream_id, key)
        )
        return True

    def receive(self, ack: Ack) -> None:
        for key in (ack.ack_id, ack.seq_num), (ack.ack_id, None):
            if key in self._by_stream.get(ack.stream_id, ()):
                self._deadlines.note_progress((ack.stream_id, key))
                subscription, post = self._take(ack.stream_id, key)
                if ack.service is None:  # A provider need not repeat the key.
                    ack = attrs.evolve(ack, name=ack.name or post.name, service=post.service)
                if subscription.open:
                    self._notifier.deliver(subscription, ack)
                return

    def stream_ended(self, stream_id: int) -> None:
        for key in list(self._by_stream.get(stream_id, ())):
            self._refuse(*self._take(stream_id, key), NakCode.NO_RESPONSE, "The stream ended first")

    def refuse_all(self) -> None:
        for stream_id in list(self._by_stream):
            self.stream_ended(stream_id)

    def _time_out(self, stream_id: int, key: _Key) -> None:
        self._notifier.fault("a post was not acknowledged", post_id=key[0])
        text = f"No acknowledgement came in {self._timeout:g} seconds"
        self._refuse(*self._take(stream_id, key), NakCode.NO_RESPONSE, text)

    def _take(self, stream_id: int, key: _Key) -> tuple[Subscription, Post]:
        self._deadlines.cancel((stream_id, key))
        self._count -= 1
        taken = self._by_stream[stream_id].pop(key)
        if not self._by_stream[stream_id]:
            del self._by_stream[stream_id]
        return taken

    def _refuse(self, subscription: Subscription, post: Post, code: NakCode, text: str) -> None:
        if subscription.open:
            ack = Ack(
                post.name, domain=post.domain, service=post.service, stream_id=post.stream_id, text=text
            )
            ack.ack_id, ack.seq_num, ack.nak_code = post.post_id or 0, post.seq_num, code
            self._notifier.deliver(subscription, ack)
