"""The frontends that connect out and push items: to an RTDS over RSSL, or to a NATS broker."""

from omm.server.publish.nats import NatsPublisher
from omm.server.publish.nats_broadcast import Broadcast
from omm.server.publish.rtds import RtdsPublisher
from omm.server.publish.rtds_items import Selection
