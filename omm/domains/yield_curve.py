"""The Yield Curve domain (RDM guide, chapter 10): a field list whose vectors hold a curve and its inputs."""

from typing import NamedTuple

from omm.domains.image import Image
from omm.model import Array, Domain, FieldList, Vector

_TENORS, _YLD_CURVE = 30126, 30200


class CurvePoint(NamedTuple):
    """One entry of a curve: its `tenor`, or `None` if the summary names none, and all its `fields`."""

    tenor: str | None
    fields: FieldList


class YieldCurve(Image, domain=Domain.YIELD_CURVE):
    """The image of a YieldCurve item."""

    def points(self, field: str | int = _YLD_CURVE) -> list[CurvePoint]:
        """Return the points of the curve itself (`YLD_CURVE`), or of an input such as `CASH_RATES`."""
        vector = self.fields.get(field)
        if not isinstance(vector, Vector):
            return []
        tenors = vector.summary.get(_TENORS) if isinstance(vector.summary, FieldList) else None
        names = dict(enumerate(tenors)) if isinstance(tenors, Array) else {}
        return [CurvePoint(names.get(entry.index), entry.value or FieldList()) for entry in vector]
