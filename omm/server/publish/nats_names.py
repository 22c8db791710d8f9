"""The names that `omm.channels.nats` is about to offer."""

from typing import Any, NamedTuple

from omm.channels.nats import frames, source, subjects
from omm.channels.nats.frames import BEAT as HEARTBEAT
from omm.channels.nats.frames import LAST, MARK, PROBE_BEATS, digest, pack, pieces
from omm.channels.nats.subjects import Subjects, read_path

__all__ = ["HEARTBEAT", "LAST", "MARK", "PROBE_BEATS", "Subjects", "digest", "pack", "pieces", "read_path"]
PubSub = frames.Port
BrokerConnection = Any
subjects.Subjects.heartbeat, subjects.Subjects.request = Subjects.beat, Subjects.ask


class BrokerMessage(NamedTuple):
    subject: str
    reply: str
    data: bytes


class OverLimit(NamedTuple):
    subject: str


class Denied(NamedTuple):
    subject: str


class Broker(source.Broker):
    def connect(self, address, wake):
        from omm.channels.nats.pipe import DENIED, EXCESS, Pipe

        class Connection(Pipe):
            def take(self):
                if (news := super().take()) is None:
                    return None
                kind = {DENIED: Denied, EXCESS: OverLimit}.get(news[0])
                return kind(news[2].decode()) if kind else BrokerMessage(*news)

        return Connection(address, self.connecting(**self.keywords), wake)
