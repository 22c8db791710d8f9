"""Posts and generic messages on their way up, and the acknowledgements that come back (RDM guide, 2.6.7)."""

from functools import partial

import attrs

from omm.consumer.context import Context
from omm.consumer.deadlines import Deadlines
from omm.consumer.events import Handle
from omm.domains.posts import bare
from omm.errors import UsageError
from omm.model.messages import Ack, NakCode, Post

MAX_AWAITED = 100_000
_LAST_ID = 2**32 - 1
_Key = tuple[int, int | None]  # a post's id and sequence number
_Awaited = tuple[Handle, Post, float]  # with when it was sent


class Posts:
    """A post that asks for an acknowledgement gets exactly one, on the handle that it was sent by."""

    def __init__(self, context: Context, deadlines: Deadlines) -> None:
        self._context = context
        self._deadlines = deadlines
        self._awaited: dict[int, dict[_Key, _Awaited]] = {}  # by stream id
        self._count = 0
        self._last_id = 0

    def submit(self, handle: Handle, post: Post, stream_id: int | None) -> int | None:
        """`stream_id` is None while the handle has no open stream. Return the post's id."""
        context = self._context
        if not context.login.supports_posts:
            raise UsageError("the provider does not take posts from this user")
        in_parts = not post.complete or post.part_number is not None
        if in_parts and (post.post_id is None or (post.ack and post.seq_num is None)):
            raise UsageError(
                "each part of a post needs the post_id, and to be acknowledged, a seq_num of its own"
            )
        if stream_id is None and not post.ack:
            raise UsageError(f"{handle!r} is not open now, so the post would be lost")
        awaited = self._awaited.get(stream_id or 0, {})
        post = attrs.evolve(post, stream_id=stream_id or 0)
        while post.ack and post.post_id is None:
            self._last_id = self._last_id % _LAST_ID + 1
            post.post_id = None if (self._last_id, post.seq_num) in awaited else self._last_id
        if post.ack:
            key = post.post_id or 0, post.seq_num
            if key in awaited:
                raise UsageError(f"post {post.post_id} is still waiting for its acknowledgement")
            if stream_id is None or self._count >= MAX_AWAITED:
                full = NakCode.NO_RESOURCES, f"{MAX_AWAITED} posts are waiting for acknowledgements"
                self._refuse(
                    handle,
                    post,
                    *((NakCode.NOT_OPEN, "The stream is not open") if stream_id is None else full),
                )
                return post.post_id
            self._awaited.setdefault(stream_id, awaited)[key] = handle, bare(post), context.timers.now
            self._count += 1
            self._deadlines.expect(
                (stream_id, key), context.settings.post_timeout, partial(self._timed_out, stream_id, key)
            )
        context.send(post)
        return post.post_id

    def receive(self, ack: Ack) -> None:
        awaited = self._awaited.get(ack.stream_id, {})
        for key in (ack.ack_id, ack.seq_num), (ack.ack_id, None):
            if key in awaited:
                self._deadlines.note_answer(awaited[key][2])
                handle, post = self._take(ack.stream_id, key)
                if ack.service is None:  # A provider need not repeat the key.
                    ack = attrs.evolve(ack, name=ack.name or post.name, service=post.service)
                if handle._open:
                    self._context.deliver(handle, ack)
                return

    def stream_ended(self, stream_id: int) -> None:
        for key in list(self._awaited.get(stream_id, ())):
            self._refuse(*self._take(stream_id, key), NakCode.NO_RESPONSE, "The stream ended first")

    def end_all(self) -> None:
        for stream_id in list(self._awaited):
            self.stream_ended(stream_id)

    def _timed_out(self, stream_id: int, key: _Key) -> None:
        self._context.fault("a post was not acknowledged", post_id=key[0])
        text = f"No acknowledgement came in {self._context.settings.post_timeout:g} seconds"
        self._refuse(*self._take(stream_id, key), NakCode.NO_RESPONSE, text)

    def _take(self, stream_id: int, key: _Key) -> tuple[Handle, Post]:
        self._context.timers.cancel((stream_id, key))
        self._count -= 1
        taken = self._awaited[stream_id].pop(key)
        if not self._awaited[stream_id]:
            del self._awaited[stream_id]
        return taken[:2]

    def _refuse(self, handle: Handle, post: Post, code: NakCode, text: str) -> None:
        if handle._open:
            ack = Ack(
                post.name, domain=post.domain, service=post.service, stream_id=post.stream_id, text=text
            )
            ack.ack_id, ack.seq_num, ack.nak_code = post.post_id or 0, post.seq_num, code
            self._context.deliver(handle, ack)
