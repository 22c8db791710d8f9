"""Passes clients' posts on to a source, and its acknowledgements back."""

import itertools
from collections.abc import Callable
from typing import TypeVar

import attrs

from omm.consumer import Event, Handle, Session
from omm.domains import Service
from omm.errors import OmmError
from omm.model import Ack, Domain, Message, NakCode, Post, Request

M = TypeVar("M", bound=Message)
Reply = Callable[[Ack], None]

_POST_IDS = 2**32 - 1
_UNFINISHED_POSTS = 4096


class PostForwarder:
    """Sends posts to one source under ids of its own, since the ids of different clients collide."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._login = session.register(Request(domain=Domain.LOGIN), self.acknowledge)
        self._ids = itertools.count()
        # The parts of one post share an id. This is keyed by the sender, its stream id and its own post id.
        self._unfinished: dict[tuple[object, int, int], int] = {}
        # Each handle's replies are keyed by our post id and the sequence number.
        self._replies: dict[Handle, dict[tuple[int | None, int | None], Reply]] = {}

    def submit(self, handle: Handle | None, post: Post, sender: object, reply: Reply, to: Service) -> None:
        """Send a post on an item's handle, or with none on the login's."""
        handle = handle or self._login
        post_id = self._own_id(post, sender) if post.post_id is not None or post.ack else None
        if post.ack and (post_id, post.seq_num) in self._replies.get(handle, ()):
            reply(Ack(nak_code=NakCode.DENIED_BY_SRC, text="Each part of a post needs a seq_num of its own"))
            return
        try:
            own = attrs.evolve(readdressed(post, to), post_id=post_id, service=to.name)
            self._session.submit(handle, own)
        except OmmError as error:
            reply(Ack(nak_code=NakCode.DENIED_BY_SRC, text=str(error)))
            return
        if post.ack:
            self._replies.setdefault(handle, {})[post_id, post.seq_num] = reply

    def acknowledge(self, event: Event) -> None:
        ack, replies = event.message, self._replies.get(event.handle, {})
        if isinstance(ack, Ack):
            reply = replies.pop((ack.ack_id, ack.seq_num), None) or replies.pop((ack.ack_id, None), None)
            if reply is not None:
                reply(Ack(nak_code=ack.nak_code, text=ack.text))

    def forget(self, handle: Handle) -> None:
        """Refuse the posts of a closed handle that the source has not acknowledged."""
        for reply in self._replies.pop(handle, {}).values():
            reply(Ack(nak_code=NakCode.NO_RESPONSE, text="The stream ended first"))

    def _own_id(self, post: Post, sender: object) -> int:
        key = sender, post.stream_id, post.post_id or 0
        post_id = self._unfinished.pop(key, None) or next(self._ids) % _POST_IDS + 1
        if not post.complete:
            self._unfinished[key] = post_id
        if len(self._unfinished) > _UNFINISHED_POSTS:
            del self._unfinished[next(iter(self._unfinished))]
        return post_id


def readdressed(message: M, service: Service) -> M:
    """Return a copy with the source's id for the service, in any message within it too."""
    inner = message.payload
    payload = readdressed(inner, service) if isinstance(inner, Message) else inner
    names_service = message.service_id is not None or message.service is not None
    return attrs.evolve(message, service_id=service.id if names_service else None, payload=payload)
