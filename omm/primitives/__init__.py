"""The primitive values of OMM that Python has no type for. A blank value of any type is `None`.

Dictionaries are built on these, and `omm.model` on both.
"""

from omm.primitives import rmtes
from omm.primitives.data_types import (
    TEXT_TYPES,
    DataType,
    EnumValue,
    Misfit,
    Primitive,
    Qos,
    Rate,
    Timeliness,
    real_of,
)
from omm.primitives.names import Named, squash
from omm.primitives.rmtes import Rmtes
from omm.primitives.state import (
    OK,
    DataState,
    State,
    StateCode,
    StreamState,
    closed,
    following,
    recoverable,
    suspect,
    word,
)
from omm.primitives.times import DateTime, PartialDate, Time
