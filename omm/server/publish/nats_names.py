"""The names that `omm.channels.nats` offers."""

from omm.channels.nats import (
    HEARTBEAT,
    LAST,
    MARK,
    PROBE_BEATS,
    Broker,
    BrokerConnection,
    BrokerMessage,
    Denied,
    OverLimit,
    PubSub,
    Subjects,
    digest,
    pack,
    pieces,
    read_path,
)

__all__ = [
    "HEARTBEAT",
    "LAST",
    "MARK",
    "PROBE_BEATS",
    "Broker",
    "BrokerConnection",
    "BrokerMessage",
    "Denied",
    "OverLimit",
    "PubSub",
    "Subjects",
    "digest",
    "pack",
    "pieces",
    "read_path",
]
