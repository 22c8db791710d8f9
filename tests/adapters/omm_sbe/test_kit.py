"""The public part of the kit, as docs/how-to/add-a-venue.md describes it."""

import re

import attrs

from omm.provider import Hub
from omm_sbe import kit
from tests import ROOT

MEMBERS = {
    "DecodeError": "",
    "Handler": "receive on_tick finish wants feed_stats lines add_line reject timer",
    "Listing": "bids asks scale time publish refresh set_state publish_prices vouch_for_trades",
    "Market": "define delist report finish",
    "Options": "take take_path",
    "Reader": "read",
    "SbeAdapter": "title make_market make_handler feeds needed_feeds timing make_simulator make_splitter",
    "Sequencer": "is_new admit offer tick flush gaps",
    "Timing": "reorder silence",
    "Watchdog": "heard tick alarm revive",
    "Writer": "write",
    "load_schema": "",
    "one_service": "",
    "scale": "",
    "values": "",
}


def test_the_names_and_members_are_the_pinned_ones_and_the_guide_has_each():
    guide = set(re.findall(r"\w+", (ROOT / "docs/how-to/add-a-venue.md").read_text("utf-8")))
    assert kit.__all__ == list(MEMBERS)
    for name, members in MEMBERS.items():
        owner = kit.Handler(kit.Timing()) if name == "Handler" else getattr(kit, name)
        assert [each for each in members.split() if not hasattr(owner, each)] == []
        assert {name, *members.split()} <= guide
    assert all(each.kw_only for each in attrs.fields(kit.SbeAdapter))


def test_a_listing_is_kept_through_the_public_members():
    market, listing = kit.one_service("X", "A vendor")(Hub()), kit.Listing("A", counts_orders=True)
    listing.scale = kit.scale(-3, 2)
    market.define(listing, kit.values(PROV_SYMB="A"))
    listing.bids.replace({1000: (1, 1), 900: (2, 1)})
    listing.bids.put(1100, 3, 2)
    listing.bids.remove(900)
    assert [listing.bids.get(price) for price in (900, 1000, 1100)] == [None, (1, 1), (3, 2)]
    assert str(listing.scale.price(1100)) == "1.10"


def test_admit_notices_a_new_start_and_counts_a_straggler_as_a_duplicate():
    handler, second, delivered = kit.Handler(kit.Timing()), 10**9, []
    line = handler.add_line(("239.255.1.1", 30001), "incremental")
    sequencer = kit.Sequencer(
        "feed", kit.Timing(), handler.timer, lambda packet, *_: delivered.append(packet), lambda *_: None
    )
    for number, sent in (100, 1), (1, 5), (101, 2), (2, 6):
        if sequencer.admit(number, sent * second, line, second):
            sequencer.offer(number, 1, number, line, second)
    assert (delivered, line.packets, line.duplicates) == ([100, 1, 2], 4, 1)


def test_the_example_uses_only_the_public_names():
    code = (ROOT / "examples/tinyx/omm_tinyx/__init__.py").read_text("utf-8")
    assert re.findall(r"^(?:from|import) omm.*", code, re.M) == ["import omm", "from omm_sbe import kit"]
    assert set(re.findall(r"\bkit\.(\w+)", code)) <= set(kit.__all__)
    assert not re.search(r"\._[a-z]", code)
