"""The posts and generic messages that a session's consumer submits."""

from collections.abc import Callable
from functools import partial

import attrs

from omm.model import Ack, Generic, Message, NakCode, Post
from omm.provider.hooks import HOOK_FAILED, call_hook
from omm.provider.login import SessionLogin
from omm.provider.registry import Registry
from omm.provider.stream import Stream

_ACK_KEY = "name", "domain", "service", "stream_id", "seq_num"


@attrs.define(eq=False)
class Posts:
    """Gives each message to the publisher's hook, or passes it on through a gateway, and sends the answer.

    A message comes with its stream, or with None if it is not on an item's stream.
    """

    _registry: Registry
    _login: SessionLogin
    _send: Callable[[Message], None]
    _most_unacknowledged: int | None
    _unacknowledged: int = 0

    def post(self, post: Post, stream: Stream | None) -> None:
        login, onward, hook = self._login.request, self._registry.onward, self._registry.hooks.post
        service = post.service if stream is None else stream.request.service
        if login is None or (stream is None and post.stream_id != login.stream_id):
            self._refuse(post, NakCode.NOT_OPEN, "The stream is not open")
        elif not self._login.terms.allows(service) or not self._is_permitted(post):
            self._refuse(post, NakCode.SOURCE_UNKNOWN, "There is no such service")
        elif not self._login.terms.agreed.supports_posts or (onward is None and hook is None):
            self._refuse(post, NakCode.ACCESS_DENIED, "The provider takes no posts")
        elif onward is None:
            failure = Ack(nak_code=NakCode.DENIED_BY_SRC, text=HOOK_FAILED.text)
            self._acknowledge(post, call_hook(hook, (Ack,), failure, post, login) or Ack())
        elif post.ack and self._unacknowledged == self._most_unacknowledged:
            text = f"The server allows {self._most_unacknowledged} posts to wait for acknowledgements"
            self._refuse(post, NakCode.NO_RESOURCES, text)
        else:
            self._unacknowledged += post.ack
            onward(post, stream, self, partial(self._on_answer, post.bare()))

    def generic(self, message: Generic, stream: Stream | None) -> None:
        login = self._login.request
        if login is None or not self._is_permitted(message):
            return
        if self._registry.onward is not None:
            self._registry.onward(message, stream, self, self._send)
        reply = call_hook(self._registry.hooks.generic, (Generic,), None, message, login)
        if reply is not None:
            self._send(attrs.evolve(reply, domain=message.domain, stream_id=message.stream_id))

    def _is_permitted(self, message: Message) -> bool:
        """Return whether the user may see every service that the message, or a message within it, names."""
        terms = self._login.terms
        if terms.services is None:
            return True
        if message.service_id is not None and self._login.service_named(message.service_id) is None:
            return False
        if message.service is not None and not terms.allows(message.service):
            return False
        return not isinstance(message.payload, Message) or self._is_permitted(message.payload)

    def _on_answer(self, post: Post, ack: Ack) -> None:
        self._unacknowledged -= post.ack
        self._acknowledge(post, ack)

    def _refuse(self, post: Post, code: NakCode, text: str) -> None:
        self._acknowledge(post, Ack(nak_code=code, text=text))

    def _acknowledge(self, post: Post, ack: Ack) -> None:
        if post.ack:
            key = {name: getattr(post, name) for name in _ACK_KEY}
            self._send(attrs.evolve(ack, ack_id=post.post_id or 0, **key))
