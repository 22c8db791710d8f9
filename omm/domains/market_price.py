from omm.domains.chain import read as read_links
from omm.domains.trades import book_unknown, has_true_trades

__all__ = ["book_unknown", "has_true_trades", "read_links"]
