"""These names have moved. Import them from `omm.model`."""

from omm.primitives import OK as OK
from omm.primitives import DataState as DataState
from omm.primitives import State as State
from omm.primitives import StateCode as StateCode
from omm.primitives import StreamState as StreamState
from omm.primitives import closed as closed
from omm.primitives import following as following
from omm.primitives import recoverable as recoverable
from omm.primitives import suspect as suspect
from omm.primitives import word as word
