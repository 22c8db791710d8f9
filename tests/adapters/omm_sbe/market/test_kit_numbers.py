"""A float that a venue's author passes is published as the decimal that it stands for, or is refused."""

import random
import struct
from decimal import Decimal

import pytest

import omm
from omm.channels import LocalChannel
from omm.consumer import Session, Settings
from omm.provider import Registry
from omm_sbe import kit
from tests.support.helpers import START, capture

NOISY = [0.1 + 0.2, struct.unpack("f", struct.pack("f", 0.1))[0], float("nan"), float("inf")]


def published(tmp_path, change, then=lambda _listing: None):
    """The data of MarketByPrice and MarketPrice, from a venue whose one packet makes these changes."""

    class OneBook(kit.Handler):
        def __init__(self, market, timing, _options):
            super().__init__(timing)
            self.market = market

        def receive(self, _payload, line, _now):
            self.add_line(line, "incremental")
            listing = kit.Listing("ACME", counts_orders=True)
            listing.scale = kit.scale(-2, 2)
            self.market.define(listing, {})
            change(listing)
            listing.refresh()
            then(listing)

    adapter, registry, events = (
        kit.SbeAdapter(title="X", make_market=kit.one_service("X", "X"), make_handler=OneBook),
        Registry(),
        [],
    )
    path = capture(tmp_path / "one.pcap", [(START, ("239.255.1.1", 30001), b"x")])
    feed = adapter.replay(registry, str(path), kit.Options({}, str))
    session = Session(LocalChannel(registry, [feed]), Settings(dictionary=registry.dictionary))
    try:
        session.start()
        for domain in "MarketByPrice", "MarketPrice":
            session.register(omm.Request("ACME", domain=domain), events.append)
        for _ in range(3):
            session.poll()
            session.deliver_all()
    finally:
        session.close()
    return [event.message for event in events if not isinstance(event.message, omm.Status)]


@pytest.mark.parametrize(("size", "text"), [(0.1, "0.1"), (500.0, "500"), (Decimal("0.25"), "0.25")])
def test_a_size_reaches_both_items_with_no_noise(tmp_path, size, text):
    def change(listing):
        listing.bids.put(101.0, size, 2.0)
        listing.asks.replace({102: (size, None)})

    book, top = published(tmp_path, change)
    assert [(entry.key, str(entry.value["ORDER_SIZE"])) for entry in book.payload] == [
        (b"B.1.01", text),
        (b"S.1.02", text),
    ]
    assert [str(top.fields[name]) for name in ("BID", "BIDSIZE", "NO_BIDORD1", "ASKSIZE")] == [
        "1.01",
        text,
        "2",
        text,
    ]


def test_a_new_field_comes_blank_in_a_refresh_that_has_no_half_of_a_transaction(tmp_path):
    def trade(listing):
        listing.bids.remove(101)
        for size in 0.1, 0.2:
            listing.publish_prices(kit.values(TRDVOL_1=size), omm.UpdateType.TRADE)

    *_, refresh, first, second = published(tmp_path, lambda listing: listing.bids.put(101, 5, 1), trade)
    assert (type(refresh), refresh.fields["TRDVOL_1"], refresh.fields["BIDSIZE"]) == (omm.Refresh, None, 5)
    assert [(type(each), str(each.fields["TRDVOL_1"])) for each in (first, second)] == [
        (omm.Update, "0.1"),
        (omm.Update, "0.2"),
    ]


def test_a_new_scale_sends_the_whole_book_so_that_no_level_keeps_its_old_key(tmp_path):
    def rescale(listing):
        listing.scale = kit.scale(-3, 3)
        listing.bids.put(100, 2, 1)
        listing.publish()

    messages = published(tmp_path, lambda listing: listing.bids.put(101, 5, 1), rescale)
    *_, last = (each for each in messages if each.domain == omm.Domain.MARKET_BY_PRICE)
    assert (type(last), [entry.key for entry in last.payload]) == (omm.Refresh, [b"B.0.101", b"B.0.100"])


def test_any_decimal_of_up_to_fifteen_digits_comes_back_from_its_float():
    chance = random.Random(1)
    for _ in range(500):
        number = Decimal(chance.randrange(-(10**15) + 1, 10**15)).scaleb(chance.randint(-20, 10))
        (made,) = kit.values(TRDVOL_1=float(number)).values()
        assert (type(made), made) == (Decimal, number)


@pytest.mark.parametrize("number", NOISY)
def test_a_float_with_noise_is_refused_by_name(number):
    with pytest.raises(omm.UsageError, match=r"a size is the float .*Decimal"):
        kit.Listing("ACME", counts_orders=False).bids.put(100, number, None)
    with pytest.raises(omm.UsageError, match="TRDPRC_1 is the float"):
        kit.values(TRDPRC_1=number)


@pytest.mark.parametrize("number", [1.5, 1.8e18, float("nan")])
def test_a_float_that_is_no_exact_whole_number_is_no_mantissa_count_or_time(number):
    listing = kit.Listing("ACME", counts_orders=True)
    listing.time = number
    for mistake in (
        lambda: listing.bids.put(number, 1, 1),
        lambda: listing.bids.put(100, 1, number),
        lambda: kit.scale(-3, 1).price(number),
        lambda: kit.values(QUOTIM_MS=number),
        listing.publish,
        listing.refresh,
    ):
        with pytest.raises(omm.UsageError, match="give an int"):
            mistake()
