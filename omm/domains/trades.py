from omm.domains.market_price import book_unknown, has_true_trades

__all__ = ["book_unknown", "has_true_trades"]
