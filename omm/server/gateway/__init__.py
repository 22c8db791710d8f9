"""The backend that offers the services of any sources again, as one directory."""

from omm.server.gateway.gateway import Gateway
from omm.server.gateway.upstream import Upstream, count_items
