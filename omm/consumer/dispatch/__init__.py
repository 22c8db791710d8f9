"""The calling of callbacks, and the threads that poll and wait."""

from omm.consumer._kernels import Call
from omm.consumer.dispatch.dispatcher import Dispatcher
from omm.consumer.dispatch.failed_callbacks import CallbackRecovery
from omm.consumer.dispatch.supervisor import Supervisor
from omm.consumer.dispatch.waiting import BATCH, SLICE, BlockingLoop, deadline_in, passed
