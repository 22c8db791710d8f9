"""What Market By Price and Market By Order share: reading an entry, and ranking prices and orders."""

from omm.domains.books.book import Book, Level, Order
from omm.domains.books.entries import (
    ASK,
    ASKSIZE,
    BID,
    BIDSIZE,
    BLANK,
    BUY,
    NO_ORD,
    ORDER_PRC,
    ORDER_SIDE,
    ORDER_SIZE,
    SELL,
    BookEntry,
    read_entry,
)
from omm.domains.books.ladder import Ladder
from omm.domains.books.order_queue import OrderQueue
from omm.domains.books.rules import PR_RNK_RUL, has_price_rule, order_ranking, price_ranking, ranking_fields

__all__ = [
    "ASK",
    "ASKSIZE",
    "BID",
    "BIDSIZE",
    "BLANK",
    "BUY",
    "NO_ORD",
    "ORDER_PRC",
    "ORDER_SIDE",
    "ORDER_SIZE",
    "PR_RNK_RUL",
    "SELL",
    "Book",
    "BookEntry",
    "Ladder",
    "Level",
    "Order",
    "OrderQueue",
    "has_price_rule",
    "order_ranking",
    "price_ranking",
    "ranking_fields",
    "read_entry",
]
