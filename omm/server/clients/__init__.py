"""A server's clients, whatever their protocol: who may log in, what each may cost, and when one is dropped."""

from omm.server.clients.access import Access, LoginCheck
from omm.server.clients.client import Client, unencodable_state
from omm.server.clients.pool import ClientPool
