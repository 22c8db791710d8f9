"""Reads RFA's configuration files for the compatibility layers. This package is private.

`text_format` and `preferences` parse the two formats into `entries`. `database` finds a session among them, and
`sessions` turns its settings into a source and the keywords of `omm.Consumer`.
"""

from omm.compat.config.database import Config, load
from omm.compat.config.logins import Keywords, Login
from omm.compat.config.sessions import Connection, SessionConfig

__all__ = ["Config", "Connection", "Keywords", "Login", "SessionConfig", "load"]
