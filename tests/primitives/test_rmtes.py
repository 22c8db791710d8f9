import copy
import json
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from omm.primitives import cns
from omm.primitives.rmtes import REACH, Rmtes, encode

# Where the vendor's library fails or has a defect, what we give instead.
OURS = {
    "c1_control": "A\ufffdB",
    "basic2_a0": "A\ufffdB",
    "basic2_ff": "A\ufffdB",
    "utf8_four_byte": "a📈b",
    "katakana_g0": "ｱｲｳabc",
    "katakana_single_shift": "AｱB",
    "jis_latin": "¥100‾",
    "kanji_g0": "ひらがなカタカナ漢字!",
    "kanji_single_shift": "A日B",
    "designate_without_shift": "中文",
    "partial_csi_9b": "abXdef",
    "bad_escape": "a\ufffdb",
    "bad_truncated_escape": "ab\ufffd",
    "bad_csi_final": "\ufffda",
}
PIECES = [b"\x1b", b"\x1b[", b"\x9b", b"\x1b%0", b"\x1b$", b"\x1bo", b"\x8f", b"\x0e", b"`", b"b", b"7", b"("]
nearly_rmtes = st.lists(st.sampled_from(PIECES) | st.binary(max_size=3), max_size=20).map(b"".join)


def test_text_agrees_with_the_vendors_library(shared):
    cases = [json.loads(line) for line in (shared / "rssl/rmtes.jsonl").read_text().splitlines()]
    assert len(cases) >= 60
    assert set(OURS) <= {case["name"] for case in cases}
    for case in cases:
        value = Rmtes()
        for step in case["steps"]:
            update = Rmtes(bytes.fromhex(step["hex"]))
            value = value.apply(update)
            if case["name"] not in OURS:
                assert (update.partial, value.raw.hex()) == (step["partial"], step["cache"]), case["name"]
        assert value == OURS.get(case["name"], case["text"]), case["name"]


def test_a_single_shift_takes_one_chinese_character():
    assert Rmtes(b"\x1b$*5A\x8eDcB") == "A中B"


def test_the_chinese_planes_have_every_ideograph_once():
    first, second = (
        [each for each in cns.plane(number).values() if "\u4e00" <= each <= "\u9fff"] for number in (1, 2)
    )
    assert len(set(first)) >= 5401
    assert len(set(second)) == len(second) == 7650


def test_the_utf8_switch_leaves_no_trace():
    assert Rmtes(b"\x1b%0" + "Zürich 東京".encode()) == "Zürich 東京"


@pytest.mark.parametrize(
    ("before", "edit", "after"),
    [
        (b"abcdef", b"\x1b[1`X\x9b4`Y", "aXcdYf"),
        (b"abcdef", b"\x9b1`X\x1b[2b", "aXXXef"),
        (b"\x1b%0abcdef", b"\x1b[3`" + "é".encode() + b"\x9b8`Y", "écdeY"),
    ],
)
def test_one_edit_may_have_both_forms_of_a_command(before, edit, after):
    assert Rmtes(before).apply(Rmtes(edit)) == after


def test_byte_9b_inside_a_utf8_character_moves_no_cursor():
    value = Rmtes(b"\x1b%0" + "ě2`x".encode())
    assert (value, value.partial) == ("ě2`x", False)
    assert value.apply(Rmtes(b"\x1b[3`" + "ě3b".encode())) == "ě3bx"


def test_a_partial_update_overwrites_the_cached_text():
    cached = Rmtes(b"ABCDEFGHIJ")
    after = cached.apply(Rmtes(b"\x1b[3`xy"))
    assert (after, after.partial, cached) == ("ABCxyFGHIJ", False, "ABCDEFGHIJ")


def test_a_partial_update_prints_safely_and_says_what_it_is():
    update = Rmtes(b"\x1b[3`xy\x1b[9`\x07")
    assert str(update) == f"{update:5}" == "<partial: 'xy' at 3, '\\x07' at 9>"


def test_a_partial_with_nothing_before_it_changes_an_empty_value():
    assert Rmtes(b"-\x1b[4b").apply(Rmtes(b"\x1b[2`+")) == "--+--"


@pytest.mark.parametrize("number", [b"4096", b"999999999999", b"9" * 5000], ids=len)
def test_repeats_and_offsets_are_capped(number):
    assert Rmtes().apply(Rmtes(b"x\x1b[" + number + b"b")) == "x" * REACH
    assert Rmtes(b"abc").apply(Rmtes(b"\x1b[" + number + b"`lost\x1b[1`B")) == "aBc"


def test_each_high_byte_decodes_and_stays_available():
    for byte in range(0x80, 0x100):
        value = Rmtes(bytes([65, byte]))
        assert (value[0], value.raw) == ("A", bytes([65, byte]))


@given(nearly_rmtes, nearly_rmtes)
def test_any_bytes_give_text_with_no_escape_in_it(first, second):
    cached, update = Rmtes(first), Rmtes(second)
    after = cached.apply(update)
    assert not after.partial
    assert len(after.raw) <= REACH + len(first) + len(second)
    assert b"\x1b" not in (cached + update + after).encode()


@given(nearly_rmtes, nearly_rmtes)
def test_pickles_and_copies_keep_text_and_bytes(first, second):
    for value in Rmtes(first), Rmtes(first).apply(Rmtes(second)):
        for twin in pickle.loads(pickle.dumps(value)), copy.deepcopy(value):
            assert (type(twin), twin, twin.raw, twin.partial) == (Rmtes, value, value.raw, value.partial)


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0\x1b\x1c")))
def test_encoded_text_decodes_to_itself(text):
    assert Rmtes(encode(text).raw) == text


def test_encoding_prefers_the_basic_sets():
    assert encode("£5 ⇧").raw == b"\xa35 \xde"
    assert encode("€").raw == b"\x1b%0\xe2\x82\xac"
