"""The application's side of OMM: two front ends over one session. `docs/internals/consumer.md` is the guide."""

from omm.consumer.blocking import Consumer
from omm.consumer.books import Reader, listed_services
from omm.consumer.dispatch import SLICE, CallbackRecovery
from omm.consumer.queue import FELL_BEHIND
from omm.consumer.session import Session
from omm.consumer.settings import Settings
from omm.consumer.watchlist import Event, Handle
