"""An inverted book is ranked alike by every reader, on every transport and under a view."""

import json

import pytest

from omm import frames
from omm.cli.main import main
from tests.consumer.watchlist.rig import ADD, BUY, SELL, fields, level, rows


@pytest.fixture(params=["rssl", "ws"])
def source(request, provider, serve):
    levels = [(ADD, b"%d" % price, level(BUY if price > 2 else SELL, price, 7)) for price in (1, 2, 3, 4)]
    provider.feed.publish("X", rows(*levels, summary=fields(PR_RNK_RUL="INV")), domain="MarketByPrice")
    orders = [(ADD, b"%d" % time, level(BUY, 1, 7, QUOTIM_MS=time)) for time in (2, 1)]
    provider.feed.publish("X", rows(*orders, summary=fields(OR_RNK_RUL="PT")), domain="MarketByOrder")
    return f"{request.param}://{getattr(serve(provider, rssl=0), f'{request.param}_address')}"


def test_a_view_keeps_what_ranks(source, connect):
    consumer, view = connect(source), ["ORDER_SIDE", "ORDER_PRC", "ORDER_SIZE"]
    book = consumer.snapshot(["X"], domain="MarketByPrice", view=view)["X"].book
    orders = consumer.snapshot(["X"], domain="MarketByOrder", view=view)["X"]
    assert (book.state.ok, book.best_bid.price, book.best_ask.price) == (True, 3, 2)
    assert (orders.state.ok, [each.id for each in orders.bids]) == (True, ["1", "2"])


def test_the_command_line_and_frames(source, capsys):
    main(["book", source, "X", "--json", "--depth", "1", "--seconds", "0.5"])
    book = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert (book["state"], book["bids"], book["asks"]) == ("Ok", [["3", "7"]], [["2", "7"]])
    row = frames.levels(source, "X", depth=1, seconds=0.5).iloc[-1]
    assert (row["state"], row["bid_1"], row["ask_1"]) == ("Ok", 3, 2)
