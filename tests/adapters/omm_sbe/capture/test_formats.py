"""Recognising a file, and reading the records of pcap and pcapng."""

import bz2
import gzip
import lzma
import random
import struct
import zlib

import pytest

from omm.errors import SourceError
from omm_sbe.capture import Capture, CaptureError, read_capture
from tests.adapters.omm_sbe.capture.files import (
    LINE,
    block,
    both_formats,
    both_orders,
    cooked,
    enhanced,
    frame,
    interface,
    ipv4,
    option,
    pcap,
    pcapng_of,
    record,
    section,
    udp,
)


@pytest.mark.parametrize(
    ("content", "found"),
    [
        (b"8=FIX.4.4\x019=5\x0135=0\x0110=163\x01\n", "found FIX text"),
        (b"", "found an empty file"),
        (random.Random(1).randbytes(999), "found unknown data that starts f5 b1"),
        (b"time,bid\n1,2\n", r"found text that starts 'time,bid\n"),
        (b"PK\x03\x04" + bytes(40), "zip archive"),
        (b"\x28\xb5\x2f\xfd" + bytes(40), "zstd"),
        (lzma.compress(pcap(), preset=0), "xz"),
        (bz2.compress(pcap()), "bzip2"),
        (gzip.compress(b"8=FIX.4.2\x01"), "gzip that holds FIX text"),
        (gzip.compress(bytes(257) + b"ustar"), "gzip that holds a tar archive"),
        (b"\x1f\x8b" + bytes(40), "gzip data is damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_refused_with_what_was_found_and_what_is_accepted(path, content, found):
    path.write_bytes(content)
    with pytest.raises(CaptureError) as caught:
        Capture(path)
    (text,) = str(caught.value).splitlines()
    assert text.startswith(f"{path}: ")
    assert found in text
    assert "pcap or pcapng" in text


@pytest.mark.parametrize(
    ("name", "found"), [("", "a directory"), ("no\nfile", "No such file"), ("\0", "null byte")]
)
def test_a_path_with_no_file_is_a_source_error_of_one_line(tmp_path, name, found):
    with pytest.raises(SourceError, match=found) as caught:
        Capture(tmp_path / name)
    assert str(caught.value).isprintable()


@both_formats
@pytest.mark.parametrize("wrap", [bytes, gzip.compress])
def test_the_form_is_recognised_by_content_not_by_name(replay, form, wrap):
    assert replay(wrap(form(frame(b"one")))).datagrams == [(0, LINE, b"one")]


@pytest.mark.parametrize("content", [pcap(major=3), section(major=3)], ids=["pcap", "pcapng"])
def test_an_unknown_version_is_refused(replay, content):
    with pytest.raises(CaptureError, match="version 3"):
        replay(content)


@both_formats
def test_an_unsupported_link_type_is_an_error_with_its_number(path, form):
    path.write_bytes(form(frame(b"one"), link=105))
    with pytest.raises(CaptureError, match=r"unsupported link type 105; expected .*Ethernet"):
        Capture(path)


def test_one_usable_interface_is_enough_however_late(replay):
    others = enhanced(bytes(1000)) * 200
    got = replay(section() + interface(105) + others + interface() + enhanced(frame(b"one"), index=1))
    assert (got.payloads, got.skipped) == ([b"one"], {"unsupported link type 105": 200})


@both_orders
@pytest.mark.parametrize(
    ("magic", "fraction", "time"),
    [(0xA1B23C4D, 123456789, 1700000000123456789), (0xA1B2C3D4, 123456, 1700000000123456000)],
)
def test_pcap_times_are_exact(replay, order, magic, fraction, time):
    content = pcap(order=order, magic=magic) + record(frame(b"one"), order, 1700000000, fraction) * 2
    assert replay(content).times == [time, time]


@both_orders
@pytest.mark.parametrize(
    ("resolution", "offset", "ticks", "time"),
    [
        (None, 0, 1700000000123456, 1700000000123456000),
        (9, 0, 1700000000123456789, 1700000000123456789),
        (12, 1700000000, 123456789999, 1700000000123456789),
        (0x80 | 10, 0, 1700000000 * 1024 + 1, 1700000000000976562),
        (3, -10, 1700000010123, 1700000000123000000),
    ],
)
def test_pcapng_times_follow_the_interface(replay, order, resolution, offset, ticks, time):
    options = option(2, b"eth10", order) + option(14, struct.pack(f"{order}q", offset), order)
    if resolution:
        options += option(9, bytes([resolution]), order)
    head = section(order) + interface(1, order, options + option(0, b"", order))
    assert replay(head + enhanced(frame(b"one"), order, ticks=ticks) * 2).times == [time, time]


def test_a_time_beyond_64_bits_is_skipped(replay):
    got = replay(pcapng_of(frame(b"one")) + enhanced(frame(b"two"), ticks=2**63))
    assert (got.payloads, got.skipped) == ([b"one"], {"time out of range": 1})


def test_each_section_has_its_own_byte_order_and_interfaces(replay):
    first = section() + interface(113) + interface(1, options=option(9, b"\x09"))
    first += (enhanced(cooked(ipv4(udp(b"a"))), ticks=1) + enhanced(frame(b"b"), index=1, ticks=2) * 2) * 2
    got = replay(first + pcapng_of(ipv4(udp(b"c")), order=">", link=101))
    assert got.datagrams == [(1000, LINE, b"a"), (2, LINE, b"b"), (2, LINE, b"b")] * 2 + [(0, LINE, b"c")]


@both_orders
def test_every_kind_of_packet_block_is_read_and_other_blocks_are_passed_over(replay, order):
    data, long = frame(b"one"), frame(bytes(9))
    got = replay(
        section(order)
        + interface(1, order, snap=len(long) - 1)
        + block(0xBAD, bytes(200_001), order)
        + enhanced(data, order, ticks=1, options=option(1, b"a comment", order))
        + block(2, struct.pack(f"{order}HH4I", 0, 5, 0, 2, len(data), len(data)) + data, order)
        + block(3, struct.pack(f"{order}I", len(data)) + data, order)
        + block(3, struct.pack(f"{order}I", len(long)) + long[:-1], order)
    )
    assert got.datagrams == [(time, LINE, b"one") for time in (1000, 2000, 2000)]
    assert (got.skipped, got.warnings) == ({"cut by snap length": 1}, [])


@both_orders
def test_interfaces_that_take_turns_keep_their_own_clocks(replay, order):
    head = section(order) + interface(order=order) + interface(1, order, option(9, b"\x09", order))
    turns = [(index, 2**63 // 1000 - 99 + at) for at, index in enumerate([0, 1, 0, 0, 1, 1, 0, 1, 0, 0])]
    content = head + b"".join(enhanced(frame(b"one"), order, *turn) for turn in turns)
    assert [time for time, _, _ in replay(content).datagrams] == [
        ticks if index else ticks * 1000 for index, ticks in turns
    ]


def test_five_forms_of_one_capture_agree(shared):
    first, *others = (list(read_capture(path)) for path in (shared / "captures/forms").glob("*.pcap*"))
    assert (len(first), len(others)) == (336, 4)
    for other in others:
        assert [(time // 1000, *rest) for time, *rest in other] == [(t // 1000, *rest) for t, *rest in first]


@pytest.mark.parametrize(
    ("name", "count", "line_count", "first_time", "crc", "skipped"),
    [  # The counts and the CRC-32 of all payloads are as dpkt 1.9.8 reads them.
        ("definitions-v5.pcap", 3, 1, 5017809031427000, 0xFB840C99, {}),
        ("many-channels-v9.pcap", 99, 18, 1536760535676700000, 0x7FC32956, {"not UDP": 1}),
        ("market-open-v6.pcapng", 10000, 2, 1478961025968272358, 0x5BDF51A6, {}),
    ],
)
def test_real_cme_captures(shared, caplog, name, count, line_count, first_time, crc, skipped):
    with Capture(shared / "captures/cme" / name) as capture:
        times, lines, payloads = zip(*capture, strict=True)
    assert (len(payloads), len(set(lines)), times[0]) == (count, line_count, first_time)
    assert (zlib.crc32(b"".join(payloads)), capture.file.skipped, caplog.messages) == (crc, skipped, [])
