"""RFA's configuration files, in the text format of C++ and pyrfa or as Java's preferences XML. Private."""

from omm.compat.config.database import Config, load
from omm.compat.config.entries import ConfigError
from omm.compat.config.sessions import Connection, SessionConfig

__all__ = ["Config", "ConfigError", "Connection", "SessionConfig", "load"]
