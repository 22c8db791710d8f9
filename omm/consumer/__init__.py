"""The application's side: handles, the watchlist, the event queue and the two front ends."""

from omm.consumer.blocking import Consumer
from omm.consumer.books import Reader, check_service, listed_services
from omm.consumer.events import Event, Handle
from omm.consumer.front import SLICE
from omm.consumer.session import Session
from omm.consumer.settings import Settings

__all__ = [
    "SLICE",
    "Consumer",
    "Event",
    "Handle",
    "Reader",
    "Session",
    "Settings",
    "check_service",
    "listed_services",
]
