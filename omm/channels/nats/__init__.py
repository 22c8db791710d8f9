"""NATS: what gateways and consumers share, and the consumer's side. See docs/internals/nats.md."""

from omm.channels.nats.broker import Broker
from omm.channels.nats.connection import BrokerConnection, BrokerMessage, OverLimit
from omm.channels.nats.consumer import NatsChannel
from omm.channels.nats.frames import HEARTBEAT, LAST, MARK, PROBE_BEATS, digest, pack, pieces
from omm.channels.nats.subjects import Subjects, read_path
