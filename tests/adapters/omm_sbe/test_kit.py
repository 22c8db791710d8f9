"""The public part of the kit, and the example venue that is made of it."""

import inspect
import re
import runpy

import attrs
import pytest

import omm
from omm.channels import LocalChannel
from omm.provider import Registry
from omm_sbe import kit
from tests import ROOT
from tests.support.helpers import START, capture
from tests.support.sessions import started_session

TINYX = ROOT / "examples/tinyx/omm_tinyx/__init__.py"
MEMBERS = {
    "Contradiction": "",
    "DecodeError": "",
    "Handler": "receive on_tick finish wants feed_stats lines add_line reject timer",
    "Instrument": "load apply is_usable changes_after take offer doubt remove is_live on_snapshot backlog floor",
    "Listing": "bids asks scale time publish refresh set_state publish_prices vouch_for_trades",
    "Market": "define delist report finish",
    "Options": "take take_path",
    "Reader": "read",
    "Recovery": "interrupt advance set_hold instruments recovering run recoveries",
    "RecoveryState": "LIVE",
    "Run": "proves covers distrust_loop",
    "SbeAdapter": "title make_market make_handler feeds needed_feeds timing make_simulator make_splitter",
    "Scale": "price",
    "Sequencer": "is_new admit offer tick flush gaps",
    "Side": "put remove get replace",
    "Snapshot": "position number",
    "Timing": "reorder silence",
    "Watchdog": "heard hear tick alarm revive",
    "Writer": "write",
    "last_trade": "",
    "load_schema": "",
    "one_service": "",
    "scale": "",
    "values": "",
}


def test_the_names_and_members_are_the_pinned_ones_and_the_manual_has_each():
    def words(page):
        return set(re.findall(r"\w+", (ROOT / "docs/reference" / page).read_text("utf-8")))

    handler = kit.Handler(kit.Timing())
    examples = {
        "Handler": handler,
        "Instrument": kit.Instrument(1, kit.Recovery()),
        "Listing": kit.Listing("A", counts_orders=False),
        "Recovery": kit.Recovery(),
        "Sequencer": kit.Sequencer("feed", kit.Timing(), handler.timer, print, print),
        "Watchdog": kit.Watchdog("feed", 1, handler.timer),
    }
    assert kit.__all__ == list(MEMBERS)
    assert set(MEMBERS) <= words("kit.md")
    for name, members in MEMBERS.items():
        owner, described = examples.get(name, getattr(kit, name)), documentation(getattr(kit, name))
        assert [each for each in members.split() if not hasattr(owner, each) or each not in described] == []
    assert all(each.kw_only for each in attrs.fields(kit.SbeAdapter))


def documentation(kind):
    """The names that a class's docstring describes, and those of its members that have a docstring."""
    members = inspect.getmembers(kind, lambda each: inspect.isroutine(each) or isinstance(each, property))
    return {
        *re.findall(r"`(\w+)", kind.__doc__),
        *(name for name, member in members if inspect.getdoc(member)),
    }


def test_a_listing_is_kept_through_the_public_members():
    market, listing = kit.one_service("X", "A vendor")(Registry()), kit.Listing("A", counts_orders=True)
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
    code = TINYX.read_text("utf-8")
    assert re.findall(r"^(?:from|import) omm.*", code, re.M) == ["from omm_sbe import kit"]
    assert set(re.findall(r"\bkit\.(\w+)", code)) <= set(kit.__all__)
    assert not re.search(r"\._[a-z]", code)


@pytest.mark.parametrize("restarts", [False, True])
def test_the_example_recovers_from_losses_and_shows_only_true_books(tmp_path, restarts):
    adapter = runpy.run_path(str(TINYX))["ADAPTER"]

    def books(lost):
        simulator, datagrams = adapter.simulator(1, START), []
        for step in range(200):
            if restarts and step == 95:
                simulator.restart()
            packets = [(simulator.now, ("239.255.1.1", 30001), payload) for _, payload in simulator.step()]
            datagrams += packets[1:] if step in lost else packets
        registry, path, events = Registry(), tmp_path / "tinyx.pcap", []
        capture(path, datagrams)
        feed = adapter.replay(registry, str(path), kit.Options({}, str))
        session = started_session(LocalChannel(registry, [feed]), dictionary=registry.dictionary)
        session.register(omm.Request("ACME", domain="MarketByPrice"), events.append)
        while not feed.ended:
            session.poll()
            session.deliver_all()
        session.close()
        builder = omm.BookBuilder()
        return [book for event in events if (book := builder.apply(event.message))]

    true, shown = books(lost=()), books(lost=(25, 61, 140))
    assert [book for book in shown if book.state.ok and book not in true] == []
    assert sum("were lost" in book.state.text for book in shown) == 3 + restarts
    assert shown[-1] == true[-1]
    assert shown[-1].state.ok
