"""An entry that is a trade or a statistic. Most are overtaken before anybody asks, so each is read only on demand."""

from typing import Any

from omm_cme import fields, protocol
from omm_sbe.codec import Record, present, record_of
from omm_sbe.market import Scale, Values
from omm_sbe.schema.model import Group, Template

NEEDED = protocol.SECURITY_ID, protocol.RPT_SEQ, protocol.ENTRY_TYPE
# A template may lack the action or a flag. The type stands between them, so one cannot pass for the other.
_KIND = protocol.ACTION, protocol.ENTRY_TYPE, protocol.OPEN_FLAG, protocol.SETTLEMENT_TYPE
KEYS = (
    *(
        protocol.SECURITY_ID,
        protocol.RPT_SEQ,
        *_KIND,
        protocol.PRICE,
        protocol.SIZE,
        protocol.ORDERS,
        protocol.AGGRESSOR,
        *protocol.TRADE_IDS,
    ),
    *(protocol.HIGH_LIMIT, protocol.LOW_LIMIT, protocol.BAND, protocol.REFERENCE_DATE),
)


class Form:
    """What one template's entries hold. They begin with the security id and the RptSeq."""

    __slots__ = ("factors", "keys", "kind_ends", "null_id", "null_rpt_seq", "null_time", "nulls", "type_at")

    def __init__(self, template: Template, group: Group, factors: dict[int, int]) -> None:
        self.nulls = present(group, KEYS)
        self.keys = [key for key, _ in self.nulls]
        (_, self.null_id), (_, self.null_rpt_seq) = self.nulls[:2]
        self.null_time = dict(present(template, [protocol.TIME])).get(protocol.TIME)
        self.factors = factors
        self.type_at = self.keys.index(protocol.ENTRY_TYPE)
        self.kind_ends = 2 + sum([key in self.keys for key in _KIND])


class Statistic:
    __slots__ = ("_form", "_time", "_values")

    def __init__(self, form: Form, values: tuple[Any, ...], time: int | None) -> None:
        self._form = form
        self._values = values
        self._time = time

    def kind(self) -> tuple[Any, ...]:
        """Its action, type and flags, which settle the fields that it sets."""
        return self._values[2 : self._form.kind_ends]

    def is_trade(self) -> bool:
        return bool(self._values[self._form.type_at] == b"2")

    def record(self) -> Record:
        record = record_of(self._form.nulls, self._values)
        rescale(record, self._form.factors)
        record[protocol.TIME] = None if self._time == self._form.null_time else self._time
        return record

    def changes(self, prices: Scale) -> list[Values]:
        return fields.statistic(self.record(), prices)


def rescale(record: Record, factors: dict[int, int]) -> None:
    for tag, factor in factors.items():
        if record.get(tag):
            record[tag] *= factor
