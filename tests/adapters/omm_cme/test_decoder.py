"""Each message is read by its own header and dimensions, whatever came before it."""

import random
import struct

import pytest

from tests.adapters.omm_cme.conftest import Tape
from tests.adapters.omm_cme.packets import (
    BID,
    CHANGE,
    END_OF_EVENT,
    HEARTBEAT,
    NEW,
    OFFER,
    book,
    entry,
    group,
    message,
    packet,
    status,
    volume,
)
from tests.support.helpers import START


def resize(size, **how):
    return book(entry(CHANGE, BID, 1, "9", size), **how)


def with_orders(entries, orders, flags=END_OF_EVENT):
    """Three entries take as many bytes as four orders."""
    root, tail = struct.pack("<QB2x", START, flags), struct.pack("<H5xB", 24, orders) + b"\1" * 24 * orders
    return message(46, root, group(32, entries), tail)


def test_messages_of_one_size_with_other_groups_are_each_read_as_they_are(tape):
    changes = [entry(CHANGE, OFFER, 1, "11", size) for size in (1, 2, 3)]
    four, one = [entry(CHANGE, BID, 1, "9", 4), *changes], [entry(CHANGE, BID, 1, "9", 8)]
    assert len(with_orders(four, 0)) == len(with_orders(one, 4))
    tape.open()
    for _ in range(2):
        tape.send(with_orders(four, 0))
        tape.send(with_orders(one, 4))
    assert tape.story()[1:] == ["4@9 | 3@11", "8@9 | 3@11"] * 2


def test_a_wrong_count_is_malformed_under_a_known_header_too(tape):
    tape.open()
    tape.send(resize(6))
    wrong = bytearray(resize(7))
    wrong[10 + 11 + 2] = 2
    tape.send(bytes(wrong))
    tape.settle()
    assert tape.story()[1:] == ["6@9 | 7@11", "Suspect"]
    assert [line["malformed"] for line in tape.stats()["lines"].values()] == [1, 1]


def test_a_message_with_no_entries_ends_its_event(tape):
    tape.open()
    for size in 1, 2:
        tape.send(resize(9, flags=0), book(flags=0), resize(size, flags=0), book())
    assert tape.story()[1:] == ["1@9 | 7@11", "2@9 | 7@11"]


def test_an_entry_that_passes_for_padding_is_malformed_under_a_known_header_too(tape):
    root, padded_order = struct.pack("<QB2x", START, END_OF_EVENT), struct.pack("<H5xB", 32, 1) + bytes(32)
    hidden = message(46, root, group(32), padded_order)
    assert len(hidden) == len(resize(7))
    tape.open()
    tape.send(resize(6), book())
    tape.send(hidden)
    tape.settle()
    assert tape.story()[1:] == ["6@9 | 7@11", "Suspect"]


@pytest.mark.parametrize("template", [46, 32], ids=["known header", "new header"])
def test_a_message_with_no_room_for_an_entry_hides_none(tape, template):
    root, no_padded_orders = struct.pack("<QB2x", START, END_OF_EVENT), struct.pack("<H5xB", 32, 0)
    tape.open()
    tape.send(resize(6, flags=0), message(template, root, group(32), no_padded_orders))
    tape.settle()
    assert tape.story()[1:] == ["6@9 | 7@11"]


def test_known_messages_in_one_packet_keep_their_events_and_exponents_apart(tape):
    old = book(entry(CHANGE, OFFER, 1, "11", 2, exponent=-7), template=32, flags=0)
    tape.open()
    for _ in range(2):
        tape.send(resize(1, flags=0), old, resize(2), resize(3, flags=0), resize(4), resize(9, flags=0))
        tape.send(resize(5, time=START + 7))
    assert tape.story()[1:] == ["2@9 | 2@11", "4@9 | 2@11", "5@9 | 2@11"] * 2
    assert tape.messages()[-1].fields["QUOTIM_NS"].nanosecond == 7


def test_each_message_is_read_by_its_own_version(tape):
    sizes = [*range(1, 100), 1, 2]
    tape.open()
    for size in sizes:
        tape.send(resize(size, version=9 + size), lines="A")
    assert tape.story()[1:] == [f"{size}@9 | 7@11" for size in sizes]


def any_message(dice):
    flags = dice.choice((0, END_OF_EVENT))
    if dice.random() < 0.2:
        return dice.choice((HEARTBEAT, status(flags), volume(3, flags=flags)))
    entries = [entry(CHANGE, BID, 1, "9", dice.randint(1, 9)) for _ in range(dice.choice((0, 1, 4)))]
    return with_orders(entries, dice.choice((0, 4)), flags)


@pytest.mark.parametrize("seed", range(5))
def test_a_packet_that_is_cut_short_on_one_line_changes_no_book(tmp_path, shared, seed):
    def story(damage):
        tape, dice = Tape(tmp_path / "cme.pcap", shared / "sbe/schemas/cme-mdp3-v9.xml"), random.Random(seed)
        tape.send(book(entry(NEW, BID, 1, "9", 5)))
        for number in range(2, 200):
            whole = packet(number, START + number, [any_message(dice) for _ in range(dice.randint(1, 4))])
            cut = whole[: dice.randrange(12, len(whole))]
            if damage and number > 100:
                tape.raw(cut, lines="A")
            tape.raw(whole)
        return tape.story()

    whole = story(damage=False)
    assert story(damage=True) == whole
    assert len(whole) > 50
