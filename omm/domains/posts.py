"""What both sides keep of a post while it waits for its acknowledgement."""

from omm.model.messages import Post

_KEPT = "name", "domain", "service", "stream_id", "post_id", "seq_num", "ack"


def bare(post: Post) -> Post:
    """Only what the acknowledgement repeats. The rest may be large."""
    return Post(**{name: getattr(post, name) for name in _KEPT})
