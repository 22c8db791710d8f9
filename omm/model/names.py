"""These names have moved. Import them from `omm.model`."""

from omm.primitives import Named as Named
from omm.primitives import squash as squash
