"""These names have moved. Import them from `omm.model`."""

from omm.primitives.rmtes import REACH as REACH
from omm.primitives.rmtes import Rmtes as Rmtes
from omm.primitives.rmtes import as_text as as_text
from omm.primitives.rmtes import covers as covers
from omm.primitives.rmtes import encode as encode
from omm.primitives.rmtes import looks_partial as looks_partial
from omm.primitives.rmtes import writes as writes
