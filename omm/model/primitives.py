"""These names have moved. Import them from `omm.model`."""

from omm.primitives import DataType as DataType
from omm.primitives import DateTime as DateTime
from omm.primitives import EnumValue as EnumValue
from omm.primitives import Misfit as Misfit
from omm.primitives import PartialDate as PartialDate
from omm.primitives import Qos as Qos
from omm.primitives import Rate as Rate
from omm.primitives import Time as Time
from omm.primitives import Timeliness as Timeliness
from omm.primitives import real_of as real_of
