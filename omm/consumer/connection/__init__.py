"""The drivers, which join an engine to each kind of source, with fail-over and standby for servers."""

from omm.consumer.connection.drivers import new_driver
