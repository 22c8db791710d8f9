"""CME on real sockets, and its file of channels."""

import codecs

import pytest

import omm
from omm.provider import Options
from omm_cme.channel_file import take_lines
from omm_cme.protocol import PACKET
from tests.adapters.omm_cme.packets import HEARTBEAT, packet
from tests.adapters.omm_sbe.sources.rig import Venue, everything, memberships, nothing, write_feeds
from tests.support.namespace import private

# Those of channel 901 in CME's file.
LINES = {
    "incremental": [("224.0.25.1", 17901), ("224.0.25.9", 18901)],
    "snapshot": [("224.0.25.126", 19901)],
    "definitions": [("224.0.25.126", 16901)],
}


@private
def test_the_loops_are_joined_only_for_recovery(listen):
    listener = listen(Venue("cme"))
    for lost in nothing, everything:
        listener.run(3, lost)
        listener.catch_up()
        listener.run(60)
        assert {group for _, group in memberships()} == {"239.255.1.1", "239.255.2.1"}
    assert listener.feed("cme incremental") == {"gaps": 1, "recoveries": 8, "mismatches": 0}


@private
def test_a_channel_may_be_quiet_between_heartbeats_but_not_for_longer(listen):
    listener = listen(Venue("cme"))
    listener.catch_up()
    listener.wait(31)
    assert listener.states() == {"Ok"}
    listener.wait(15)
    assert (listener.states(), listener.services_up()) == (
        {"No packet on any incremental line for 45 seconds"},
        set(),
    )
    listener.catch_up()
    assert listener.services_up() == {"CME"}


def not_incremental(feed, _side):
    return feed != "incremental"


@private
def test_a_silence_in_which_no_packet_was_lost_needs_no_snapshot(listen):
    listener = listen(Venue("cme"))
    listener.catch_up()
    listener.wait(46)
    assert "Ok" not in listener.states()
    listener.run(1, not_incremental)
    assert (listener.states(), listener.services_up()) == ({"Ok"}, {"CME"})


@pytest.mark.parametrize("doubt", ["a packet was lost", "the venue sent no heartbeats"])
@private
def test_any_other_silence_does(listen, doubt):
    listener = listen(venue := Venue("cme"))
    listener.catch_up()
    listener.wait(46)
    number, sent = PACKET.unpack_from(venue.sent["incremental"][-1])
    number, seconds = (number + 2, 46) if doubt == "a packet was lost" else (number + 1, 61)
    venue.send("incremental", packet(number, sent + seconds * 10**9, [HEARTBEAT]))
    listener.wait(1)
    assert "Ok" not in listener.states()


@private
def test_with_book_depth_a_book_does_not_wait_for_its_definition(listen):
    listener = listen(venue := Venue("cme"), book_depth=10)
    listener.run(25, lambda feed, _side: feed == "definitions")
    book = listener.consumer.snapshot(["4101"], domain="MarketByPrice")["4101"].book
    assert (book.state.ok, venue.levels(book)) == (True, venue.history["ESH7"][-1])


@private
def test_a_channel_id_stands_for_its_lines(listen, shared):
    venue, schema = Venue("cme", LINES), shared / "sbe/schemas/cme-mdp3-v13.xml"
    keys = {"channel": 901, "config": str(shared / "configs/cme-channels.xml"), "schema": str(schema)}
    venue.table = lambda: {"venue": "cme", "interface": "127.0.0.1"} | keys
    listener = listen(venue)
    listener.catch_up()
    assert all(listener.line(line)["feed"] == feed for feed, lines in LINES.items() for line in lines)


@pytest.mark.parametrize(
    ("mark", "encoding"), [(codecs.BOM_UTF8, "utf-8"), (codecs.BOM_UTF16_LE, "utf-16-le")]
)
def test_the_file_may_be_saved_on_windows(shared, tmp_path, mark, encoding):
    text = (
        (shared / "configs/cme-channels.xml").read_text().replace("\n", "\r\n").replace("<port>", "<port> ")
    )
    (tmp_path / "config.xml").write_bytes(mark + text.encode(encoding))
    assert take_lines(Options({"channel": "901", "config": "config.xml"}, str, tmp_path)) == LINES


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"channel": 901}, ":3: give both channel"),
        (
            {"channel": 310, "config": "{shared}/configs/cme-channels.xml"},
            ":3: .* has no channel 310; it has 901, 902",
        ),
        ({"channel": 901, "config": "none.xml"}, ":4: .*none.xml: cannot read the file of channels"),
        ({"channel": 901, "config": "{shared}/sbe/schemas/cme-mdp3-v9.xml"}, "not CME's file of channels"),
        ({"channel": 901, "config": "bad.xml"}, r"bad.xml:\d+: <connection>: .* with a port from 1 to 65535"),
        ({"channel": 901, "config": "{shared}/configs/cme-channels.xml"}, "name the interface"),
        ({"start": "empty"}, "unknown option 'start'"),
    ],
)
def test_a_mistake_names_its_place(shared, tmp_path, keys, cause):
    (tmp_path / "bad.xml").write_text((shared / "configs/cme-channels.xml").read_text().replace("17901", "x"))
    keys = {key: str(value).format(shared=shared) for key, value in keys.items()}
    with pytest.raises(omm.SourceError, match=cause):
        omm.Consumer(write_feeds(tmp_path, {"venue": "cme"} | keys))
