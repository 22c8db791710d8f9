"""A server's clients, whatever their protocol: who may log in, what each may cost, and when one is dropped."""

from omm.server.clients.access import Access, LoginCheck
from omm.server.clients.client import Client, unencodable_state
from omm.server.clients.connection import CONNECTION_MOVES, ConnectionState
from omm.server.clients.delivery import DELIVERY_MOVES, Delivery
from omm.server.clients.pool import ClientPool

__all__ = [
    "CONNECTION_MOVES",
    "DELIVERY_MOVES",
    "Access",
    "Client",
    "ClientPool",
    "ConnectionState",
    "Delivery",
    "LoginCheck",
    "unencodable_state",
]
