"""The kernels of the books. Each is native code if it has been compiled, and otherwise its reference."""

from pathlib import Path
from typing import TYPE_CHECKING

from omm.native import why_plain
from omm_sbe.market._kernels.orders import ABSENT, Order, OrderChange
from omm_sbe.market._kernels.side import PriceLevel, Quantity
from omm_sbe.market._kernels.steady import FeedPlan, MessagePlan

if TYPE_CHECKING or why_plain(Path(__file__).parent):
    from omm_sbe.market._kernels.book import Publisher, quote_time
    from omm_sbe.market._kernels.orders import Orders
    from omm_sbe.market._kernels.side import Side
    from omm_sbe.market._kernels.steady import Lane, SteadyState, Track
else:
    from omm_sbe.market._kernels.book_native import Orders, Publisher, Side, quote_time
    from omm_sbe.market._kernels.steady_native import Lane, SteadyState, Track
