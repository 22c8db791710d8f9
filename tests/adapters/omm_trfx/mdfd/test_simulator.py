"""What the simulator serves."""

import datetime
from decimal import Decimal
from itertools import pairwise

import pytest

import omm
from omm_trfx import mdfd
from tests.adapters.omm_trfx.mdfd.rig import Watch

TRADE_FIELDS = "PRIMACT_1", "ACT_TP_1", "VALUE_DT1", "VALUE_TS1"


def sides(watch):
    return [side for book in watch.books for side in (book.bids, book.asks)]


def test_the_services_have_the_guides_models(desk):
    offered = {name: set(service.capabilities) for name, service in desk.connect().services.items()}
    assert offered == {"TRFX_MDFD_Standard": {5, 8}, "TRFX_MDFD_Symbols": {5, 10, 147, 148, 149, 175}}


@pytest.mark.parametrize("name", ["FX_SPOT", "FX_FORWARD_SWAP", "FX_FOWARD_SWAP"])
def test_a_symbol_list_has_depths_only_if_the_service_is_named(desk, name):
    consumer = desk.connect()
    plain, deep = consumer.snapshot([name, f"{name}:TRFX_MDFD_Standard"], domain="SymbolList").values()
    assert {len(fields) for fields in plain.entries.values()} == {0}
    assert {mdfd.Symbol.parse(each).asset_class for each in plain.names} == {mdfd.AssetClassName.parse(name)}
    books = consumer.snapshot(plain.names, domain="MarketByPrice")
    assert {key: dict(fields) for key, fields in deep.entries.items()} == {
        key: {"BOOK_DEPTH": image.fields["BOOK_DEPTH"]} for key, image in books.items()
    }


@pytest.mark.parametrize("domain", [10, 147])
def test_the_swaps_come_in_parts(desk, domain):
    parts = Watch(desk.connect(), "FX_FORWARD_SWAP", domain).messages
    assert [(each.clear_cache, each.complete) for each in parts] == [
        (True, False),
        (False, False),
        (False, True),
    ]
    assert parts[0].payload.total_count_hint == sum(len(each.payload) for each in parts) == 70


@pytest.mark.parametrize(
    ("name", "domain"),
    [
        ("XYZ=", 8),
        ("GBP", 8),
        ("gbp=", 8),
        ("GBP/USD", 8),
        ("XYZ=ABCD", 8),
        ("FX_SPOT:OTHER", 10),
        ("PV5", 148),
    ],
)
def test_any_other_name_is_not_found(desk, name, domain):
    state = Watch(desk.connect(), name, domain).book.state
    assert (state.closed, state.code) == (True, omm.StateCode.NOT_FOUND)


def test_a_refresh_has_the_fields_of_appendix_a(desk):
    consumer = desk.connect()
    spot, swap = (Watch(consumer, name).messages[0] for name in ("GBP=", "GBP1M=ABCD"))
    common = {1, 2, 3, 517, 518, 15, 525, 53, 573, 4402, 393, 270, 875, 1010, 54, 55, 3386, 3855}
    common |= {6302, 6306, 6454, 6455, 3859}
    assert (set(spot.fields.by_id()), set(swap.fields.by_id())) == (common, common | {527, 22, 25})
    assert [str(spot.fields[name]) for name in ("DSPLY_NAME", "CURRENCY", "TENOR")] == [
        "gbp/usd",
        "USD",
        "SPOT",
    ]
    assert len(spot.payload) > 2
    for entry in spot.payload:
        assert set(entry.value.by_id()) == {3427, 3428, 3429, 6305, 3430}
        assert entry.key.decode() == f"{' BS'[entry.value['ORDER_SIDE']]}.{entry.value['ORDER_PRC']}"


@pytest.mark.parametrize(
    ("name", "near", "far"),
    [
        ("EUR=", "01 FEB 2027", None),
        ("CAD=", "29 JAN 2027", None),
        ("RUBT=", "28 JAN 2027", None),
        ("RUBTOM=", "29 JAN 2027", None),
        ("EURON=", "28 JAN 2027", "29 JAN 2027"),
        ("EURTN=", "29 JAN 2027", "01 FEB 2027"),
        ("EURCS=", "28 JAN 2027", "01 FEB 2027"),
        ("EURSN=", "01 FEB 2027", "02 FEB 2027"),
        ("EUR2W=", "01 FEB 2027", "15 FEB 2027"),
        ("EUR3M=", "01 FEB 2027", "03 MAY 2027"),
        ("CAD1M=", "29 JAN 2027", "26 FEB 2027"),
        ("EURIM2=", "01 FEB 2027", "16 JUN 2027"),
        ("EUR1Y=", "01 FEB 2027", "01 FEB 2028"),
    ],
)
def test_value_dates_on_a_thursday(desk, name, near, far):
    desk.clock.set("2027-01-28 12:00")
    fields = Watch(desk.connect(), name).image.fields
    assert (fields["VDATE_P1C1"], fields.get("VDATE_P2C1")) == (near, far)


def test_a_book_is_conflated_at_its_instruments_period(desk):
    consumer = desk.connect()
    spot, swap = Watch(consumer, "EUR="), Watch(consumer, "EUR1M=")
    desk.clock.now += 0.125
    assert consumer.dispatch() == 0
    desk.step(12)
    for watch, count, ms in (spot, 13, 250), (swap, 4, 1000):
        assert len(watch.messages) == count
        gaps = {(later.time - book.time) for book, later in pairwise(watch.books)}
        assert gaps == {datetime.timedelta(milliseconds=ms)}
    steps = [later.seq_no - book.seq_no for book, later in pairwise(spot.books)]
    assert min(steps) >= 1 < max(steps)


def test_books_reach_their_depth_threshold_and_regular_amount_and_never_pass_them(desk):
    consumer = desk.connect()
    pound, aussie = Watch(consumer, "GBP="), Watch(consumer, "AUD=")
    desk.step(200)
    assert all(book.state.ok and book.best_bid.price < book.best_ask.price for book in pound.books)
    assert {len(side) for side in sides(aussie)} == {aussie.book.depth} == {3}
    assert min(map(len, sides(pound))) < max(map(len, sides(pound))) == pound.book.depth == 5
    spans = {abs(side[0].price - side[-1].price) for side in sides(pound)}
    assert max(spans) == pound.book.threshold == Decimal("0.0005")
    levels = [level for side in sides(pound) for level in side]
    assert max(level.size for level in levels) == pound.book.regular_amount == 20
    assert {(level.size == 20, level.exceeded) for level in levels} == {
        (False, False),
        (True, False),
        (True, True),
    }


def test_updates_omit_what_has_not_changed_in_each_way_of_the_last_trade_table(desk):
    watch = Watch(desk.connect(), "EUR=")
    desk.step(400)
    present = {tuple(name in each.fields for name in TRADE_FIELDS) for each in watch.messages[1:]}
    assert present == {(False,) * 4} | {(price, side, True, True) for price in (0, 1) for side in (0, 1)}
    entries = [entry for each in watch.messages[1:] for entry in each.payload]
    assert {str(entry.action) for entry in entries} == {"Add", "Update", "Delete"}
    assert not any("ORDER_PRC" in entry.value for entry in entries if entry.action == omm.MapAction.UPDATE)


@pytest.mark.parametrize("name", ["EUR=", "GBP=ABCD", "JPY1Y=ABCD"])
def test_the_updates_lead_to_the_book_that_a_fresh_server_has(desk, name):
    watch = Watch(desk.connect(), name)
    for _ in range(4):
        desk.step(21)
        assert watch.book == Watch(desk.connect(server=desk.serve()), name).book
    assert watch.book.state.ok


def test_screening_only_takes_orders_away_and_leaves_the_last_trade(desk):
    consumer = desk.connect()
    market, ours = Watch(consumer, "EUR="), Watch(consumer, "EUR=ABCD")
    theirs = Watch(desk.connect("WXYZ"), "EUR=WXYZ")
    desk.step(60)
    assert sides(market) != sides(ours) != sides(theirs)
    for whole, screened in zip(market.books, ours.books, strict=True):
        assert (whole.seq_no, whole.last_trade) == (screened.seq_no, screened.last_trade)
        assert (
            screened.best_bid.price <= whole.best_bid.price < whole.best_ask.price <= screened.best_ask.price
        )
        sizes = {level.price: level.size for level in whole.bids + whole.asks}
        assert all(
            level.size <= sizes.get(level.price, level.size) for level in screened.bids + screened.asks
        )


def test_worst_prices_are_those_of_the_screened_levels(desk):
    consumer = desk.connect()
    pair = mdfd.load_catalog(consumer).instruments["EUR="]
    market, ours = Watch(consumer, "EUR="), Watch(consumer, "EUR=ABCD")
    desk.step(200)
    assert not any({"BID", "ASK"} & set(message.fields) for message in market.messages)
    kinds = set()
    for book in ours.books:
        for side, worst in (book.bids, book.worst_bid), (book.asks, book.worst_ask):
            reach = pair.worst_price_pips * pair.pip_size
            assert worst == mdfd.worst_price(side, book.standard_quantity, threshold=reach)
            kinds.add(None if worst is None else worst == side[0].price)
    assert kinds == {None, True, False}


@pytest.mark.parametrize("name", ["EURSEK=ABCD", "MXN=ABCD"], ids=["no standard quantity", "the minimum"])
def test_some_instruments_never_have_a_worst_price(desk, name):
    watch = Watch(desk.connect(), name)
    desk.step(20)
    assert {(book.state.ok, book.worst_bid, book.worst_ask) for book in watch.books} == {(True, None, None)}


def test_without_credit_the_screened_book_is_empty_and_trades_go_on(desk):
    consumer = desk.connect()
    market, ours = Watch(consumer, "EUR="), Watch(consumer, "EUR=ABCD")
    desk.server.set_credit("ABCD", False)
    desk.step(20)
    assert (ours.book.state.ok, ours.book.bids, ours.book.asks, ours.book.worst_bid) == (True, (), (), None)
    assert market.book.bids
    assert ours.books[0].last_trade != ours.book.last_trade == market.book.last_trade
    desk.server.set_credit("ABCD", True)
    desk.step()
    assert ours.book.bids


def test_the_book_is_empty_before_and_after_trading_and_numbers_start_again(desk):
    desk.clock.set("2027-01-10 12:00")
    watch = Watch(desk.connect(), "EUR=")
    desk.step(3)
    (early,) = watch.books
    assert (early.state.ok, early.bids, early.asks, early.last_trade, early.seq_no) == (True, (), (), None, 0)
    desk.leap("2027-01-10 19:00")
    assert watch.book.bids
    assert 0 < watch.book.seq_no < 10
    desk.leap("2027-01-15 22:30")
    desk.step(3)
    _, _, late = watch.books
    assert (late.state.ok, late.bids, late.asks) == (True, (), ())
    assert str(late.last_trade.time).startswith("2027-01-15 21:59")


def test_an_outage_is_suspect_and_ends_with_the_present_book(desk):
    watch, steady = Watch(desk.connect(), "EUR="), Watch(desk.connect(server=desk.serve()), "EUR=")
    desk.server.set_up(False)
    desk.step(10)
    late = Watch(desk.connect(), "GBP=")
    desk.step(10)
    assert [(book.state.ok, book.state.closed) for book in watch.books] == [(True, False), (False, False)]
    desk.server.set_up(True)
    desk.step()
    assert [book for book in watch.books[1:] if book.state.ok] == [steady.book]
    assert [book.time for book in late.books if book.state.ok] == [steady.book.time]


def test_a_book_that_nobody_watched_is_not_served_stale(desk):
    consumer = desk.connect()
    first = Watch(consumer, "EUR=")
    consumer.unregister_client(first.handle)
    desk.step(8)
    assert Watch(consumer, "EUR=").books[0].time - first.book.time == datetime.timedelta(seconds=2)


def test_a_paused_book_resumes_with_the_present_one(desk):
    consumer = desk.connect()
    watch, steady = Watch(consumer, "EUR="), Watch(desk.connect(server=desk.serve()), "EUR=")
    consumer.reissue_client(watch.handle, pause=True)
    desk.step(8)
    consumer.reissue_client(watch.handle, pause=False)
    desk.step()
    assert watch.books[1:] == steady.books[-len(watch.books) + 1 :]
    assert len(watch.books) <= 3


def test_the_seed_decides_the_market(desk):
    def agrees(source, other_seed, **options):
        book = Watch(desk.open(source, **options), "EUR=").books[0]
        desk.clock.now = book.time.timestamp()
        same_time = Watch(desk.connect(server=desk.serve(seed=other_seed)), "EUR=").book
        return book == same_time

    assert agrees("sim:mdfd?seed=7", 7)
    assert agrees("sim:mdfd", 7, seed=7)
    assert not agrees("sim:mdfd?seed=8", 7)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("sim:mdfd?seed=x", "seed must be a whole number, not 'x'"),
        ("sim:mdfd?loss=0.1", "loss.*seed"),
        ("mdfd:day.pcap", "no captures; its simulator is sim:mdfd"),
    ],
)
def test_a_wrong_source_is_named(source, words):
    with pytest.raises(omm.SourceError, match=words):
        omm.Consumer(source)


@pytest.mark.parametrize(
    "options", [{"seed": "1"}, {"clock": 5}, {"clock": datetime.datetime.now}, {"clock": lambda: 1.8e18}]
)
def test_a_wrong_option_is_named(options):
    with pytest.raises(omm.UsageError, match=f"{next(iter(options))} must"):
        mdfd.Simulator(**options)


def test_a_consumer_that_recovers_for_itself_sees_an_outage_as_closed_recover(desk):
    keywords = mdfd.login(desk.server.issue_token("ABCD"))
    consumer = desk.open(desk.server.provider, single_open=False, allow_suspect_data=False, **keywords)
    watch = Watch(consumer, "EUR=")
    desk.server.set_up(False)
    desk.step()
    assert [str(book.state.stream) for book in watch.books] == ["Open", "ClosedRecover"]
