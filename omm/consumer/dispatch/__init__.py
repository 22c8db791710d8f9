"""The event queue and its conflation, the calling of callbacks, and the threads that poll and wait."""

from omm.consumer.dispatch.blocking_loop import BATCH, SLICE, BlockingLoop
from omm.consumer.dispatch.dispatcher import Call, Dispatcher
from omm.consumer.dispatch.poller import BackgroundPoller
from omm.consumer.dispatch.queue import FELL_BEHIND, EventQueue
from omm.consumer.dispatch.recovery import CALLBACK_FAILED, CallbackRecovery
from omm.consumer.dispatch.supervisor import Supervisor
from omm.consumer.dispatch.waiting import deadline_in, passed

__all__ = [
    "BATCH",
    "CALLBACK_FAILED",
    "FELL_BEHIND",
    "SLICE",
    "BackgroundPoller",
    "BlockingLoop",
    "Call",
    "CallbackRecovery",
    "Dispatcher",
    "EventQueue",
    "Supervisor",
    "deadline_in",
    "passed",
]
