"""RFA's configuration files, in the text format of C++ and pyrfa or as Java's preferences XML. Private."""

from omm.compat.config.database import Config, load
from omm.compat.config.entries import ConfigError
from omm.compat.config.sessions import Connection, SessionConfig
from omm.compat.config.tokens import is_token, with_token

__all__ = ["Config", "ConfigError", "Connection", "SessionConfig", "is_token", "load", "with_token"]
