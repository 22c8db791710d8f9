"""The drivers, which join an engine to each kind of source, with fail-over and standby for servers."""

from omm.consumer.connection.driver import Driver, Sink
from omm.consumer.connection.factory import new_driver

__all__ = ["Driver", "Sink", "new_driver"]
