"""Newer and other schemas, and datagrams that are cut short or garbled."""

import random
import struct
from decimal import Decimal
from importlib.resources import files

import pytest

import omm
from tests.adapters.omm_trfx.packets import (
    HEARTBEAT,
    definition,
    delete,
    incremental,
    level,
    message,
    new,
    packet,
    snapshot,
    statistic,
    statistics,
    trade,
    trades,
)

JOINED, AFTER = "5@1.1 | 7@1.5", "1@1.2 | 7@1.5"
MOVE = incremental(1, 11, delete("B", "1.1"), new("B", "1.2", 1))
LINE_A = "239.255.1.1:30001"
OWN_SCHEMA = files("omm_trfx").joinpath("schema.xml").read_text("utf-8")


def with_length(payload):
    """The payload, with a packet length that agrees with it."""
    return payload[:18] + struct.pack("<H", len(payload)) + payload[20:]


def test_longer_headers_roots_and_entries_are_stepped_over(tape):
    newer = {"padding": b"\xee" * 3, "version": 2}
    tape.define(1, "EUR/USD", **newer)
    tape.send(incremental(2, 20, **newer))
    tape.snapshot(1, 10, 100, level("B", "1.1", 5), level("S", "1.5", 7), **newer)
    move = incremental(1, 11, delete("B", "1.1"), new("B", "1.2", 1), **newer)
    tape.send(incremental(2, 21, new("B", "150", 1), **newer), move, extra_header=b"\xee" * 4)
    tape.send(trades(1, trade("1.2"), trade("1.3"), **newer), feed="trades")
    assert tape.story() == [JOINED, AFTER]
    assert tape.image().fields["PRIMACT_1"] == Decimal("1.3")


@pytest.mark.parametrize("unknown", [message(99, b"\xee" * 12), message(21, b"\xee" * 12, schema=7)])
def test_an_unknown_template_that_ends_the_packet_is_harmless(tape, unknown):
    tape.join()
    tape.send(unknown, sealed=False)
    tape.send(MOVE, unknown, sealed=False)
    tape.settle()
    assert tape.story() == [JOINED, AFTER]


DAMAGE = {
    "an unknown template in the middle": lambda good: with_length(good + message(99, b"\xee") + HEARTBEAT),
    "an unknown template with a group": lambda good: with_length(good + message(99, b"", [b"\xee"])),
    "a message of another feed": lambda good: with_length(good + snapshot(1, 11, 101)),
    "only a message of another feed": lambda good: with_length(good[:20] + trades(1, trade("1.3"))),
    "a cut second message": lambda good: with_length(good + incremental(2, 21, new("B", "150", 1))[:-1]),
    "a root that is too short": lambda good: with_length(good + message(21, b"\0" * 8, [])),
    "entries that are too short": lambda good: with_length(good + incremental(2, 21, b"\0" * 17)),
    "too many entries": lambda good: good[:66] + b"\xff\xff" + good[68:],
    "too few entries": lambda good: good[:66] + b"\1\0" + good[68:],
    "a short header length": lambda good: good[:16] + b"\x13" + good[17:],
    "a header length past the end": lambda good: good[:16] + b"\xff" + good[17:],
    "bytes after the packet length": lambda good: good + b"\0",
    "no message": lambda good: with_length(good[:20]),
    "a number of 2**62": lambda good: struct.pack("<Q", 2**62) + good[8:],
    "the highest number": lambda good: b"\xff" * 8 + good[8:],
    "no bytes": lambda good: b"",
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_bad_packet_is_counted_and_lost_whole(tape, damage):
    tape.join()
    tape.raw(damage(tape.pack(MOVE)))
    tape.settle()
    tape.snapshot(1, 11, 101, level("B", "1.2", 1), level("S", "1.5", 7))
    assert tape.story() == [JOINED, "Suspect", AFTER]
    stats = tape.stats()
    assert (stats["lines"][LINE_A]["malformed"], stats["feeds"]["trfx incremental"]["gaps"]) == (1, 1)


def test_a_packet_cut_at_any_byte_does_not_keep_out_the_good_copy(tape):
    tape.join()
    good = tape.pack(MOVE)
    cuts = [good[:size] for size in range(len(good))]
    cuts += map(with_length, cuts[20:])
    for cut in cuts:
        tape.raw(cut, lines="A")
    tape.raw(good, lines="B")
    tape.settle()
    assert tape.story() == [JOINED, AFTER]
    assert tape.stats()["lines"][LINE_A]["malformed"] == len(cuts)


@pytest.mark.parametrize("number", [2**60, 2**62 - 1, 2**63])
def test_a_garbled_packet_number_on_one_line_costs_nothing(tape, number):
    tape.join()
    good = tape.pack(MOVE)
    tape.raw(struct.pack("<Q", number) + good[8:], lines="A")
    tape.raw(good, lines="B")
    tape.settle()
    assert tape.story() == [JOINED, AFTER]


@pytest.mark.parametrize("sent", [2**63, 2**64 - 1])
def test_a_garbled_sending_time_on_a_copy_shows_no_wrong_book_and_passes(tape, sent):
    tape.join()
    good = tape.send(MOVE, lines="A")
    tape.raw(good[:8] + struct.pack("<Q", sent) + good[16:], lines="B")
    for _ in range(15):
        tape.wait(1)
        tape.send()
        tape.define(1, "EUR/USD")
        tape.snapshot(1, 11, tape.next["incremental"] - 1, level("B", "1.2", 1), level("S", "1.5", 7))
    assert tape.story() in ([JOINED, AFTER], [JOINED, AFTER, "Suspect", AFTER])


def test_other_traffic_in_a_capture_is_counted_and_skipped(tape):
    tape.emit(("127.0.0.1", 53), b"not market data")
    tape.raw(packet(99, tape.now, [HEARTBEAT]), lines="A")
    tape.join()
    assert tape.story() == [JOINED]
    assert tape.stats()["skipped_frames"] == {"not of this venue": 1, "heartbeat on a line not yet known": 3}


@pytest.mark.parametrize("seed", range(10))
def test_random_damage_to_every_feed_never_raises(tape, seed):
    chance = random.Random(seed)
    tape.join()
    for number in range(60):
        bodies = {
            "incremental": incremental(1, 11 + number, new("B", "1.2", 1 + number)),
            "snapshot": snapshot(1, 11 + number, 101 + number, level("B", "1.2", 1 + number)),
            "trades": trades(1, trade("1.3")),
            "definitions": definition(1, "EUR/USD"),
            "statistics": statistics(statistic(1, "7", "1.3", 4)),
        }
        for feed, body in bodies.items():
            payload = bytearray(tape.pack(body, feed=feed))
            payload[chance.randrange(16, len(payload))] = chance.choice([0, 127, 255, chance.randrange(256)])
            tape.raw(bytes(payload), feed=feed)
        tape.wait(0.03)
    for name, domain in ("EUR=", "MarketByPrice"), ("EUR=", "MarketPrice"), ("*", "ReferenceData"):
        assert all(map(str, tape.messages(name, domain)))
    assert sum(line["malformed"] for line in tape.stats()["lines"].values()) > 0


def test_the_venues_own_schema_reads_the_same_packets(tape, shared):
    tape.join()
    tape.send(MOVE)
    tape.send(trades(1, trade("1.3", 2)), feed="trades")
    requests = ("EUR=", "MarketByPrice"), ("EUR=", "MarketPrice"), ("*", "ReferenceData")
    ours = [list(map(str, tape.messages(*request))) for request in requests]
    tape.options = f"?schema={shared}/sbe/schemas/tr-fx-matching-v1.xml"
    assert [list(map(str, tape.messages(*request))) for request in requests] == ours


def test_a_users_schema_replaces_the_provisional_statistics_by_fix_tag(tape, tmp_path):
    own = OWN_SCHEMA[: OWN_SCHEMA.index('<sbe:message id="65000"')]
    (tmp_path / "newer.xml").write_text(f"""{own}
        <sbe:message id="30" name="Highs" semanticType="X">
          <field id="48" name="Pair" type="int32"/>
          <group id="268" name="Rows">
            <field id="270" name="Rate" type="Scaled9OrNull"/>
            <field id="269" name="Kind" type="EntryKind"/>
          </group>
        </sbe:message></sbe:messageSchema>""")
    tape.options = f"?schema={tmp_path}/newer.xml"
    tape.join()
    tape.send(message(30, struct.pack("<i", 1), [struct.pack("<qc", 1_300_000_000, b"7")]), feed="statistics")
    assert tape.image(domain="MarketPrice").fields["HIGH_1"] == Decimal("1.3")


@pytest.mark.parametrize(
    ("old", "cause"), [('id="55"', "no template for the definitions feed"), ('id="83"', "has no field 83")]
)
def test_a_schema_that_lacks_what_books_need_is_refused(tape, tmp_path, old, cause):
    (tmp_path / "other.xml").write_text(OWN_SCHEMA.replace(old, 'id="9999"'))
    tape.join()
    with pytest.raises(omm.OmmError, match=f"no FX Matching schema.*{cause}"):
        omm.Consumer(tape.source, schema=tmp_path / "other.xml")
