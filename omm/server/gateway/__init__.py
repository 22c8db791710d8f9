"""The backend that offers the services of any sources again, as one directory."""

from omm.server.gateway.gateway import Gateway

__all__ = ["Gateway"]
