"""Which of a service's qualities of service answers a request (RDM guide, Table 23)."""

import math
from collections.abc import Sequence

from omm.model.primitives import Qos, Rate, Timeliness


def best_match(offered: Sequence[Qos], best: Qos | None, worst: Qos | None) -> Qos | None:
    """The best on offer from `best` to `worst`. With only `best` it must be that, and with neither, any will do."""
    if len(offered) == 1 and worst is None and (best is None or best is offered[0] or best == offered[0]):
        return offered[0]
    lowest = (0.0, 0.0) if best is None else _rank(best)
    highest = _rank(worst) if worst else (math.inf, math.inf) if best is None else lowest
    within = [
        qos
        for qos in offered
        if all(low <= own <= high for low, own, high in zip(lowest, _rank(qos), highest, strict=True))
    ]
    return min(within, key=_rank, default=None)


def _rank(qos: Qos) -> tuple[float, float]:
    """Lower is better. An unspecified part counts as the best, and an unknown delay or period as the worst."""
    delays = {Timeliness.DELAYED: qos.time_info + 1.0, Timeliness.DELAYED_UNKNOWN: math.inf}
    periods = {Rate.TIME_CONFLATED: qos.rate_info + 1.0, Rate.JIT_CONFLATED: math.inf}
    return delays.get(qos.timeliness, 0.0), periods.get(qos.rate, 0.0)
