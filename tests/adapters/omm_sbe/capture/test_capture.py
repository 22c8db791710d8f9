import bz2
import gzip
import io
import lzma
import os
import random
import socket
import struct
import threading
import tracemalloc
import zlib
from itertools import accumulate

import pytest
from hypothesis import given
from hypothesis import strategies as st

from omm import log
from omm.errors import SourceError, UsageError
from omm_sbe.capture import chunks, fragments, pcapng
from omm_sbe.capture.datagrams import Capture, CaptureError, read_capture, write_capture
from omm_sbe.capture.frames import Frames

LINE = ("239.255.1.1", 30001)
LINE6 = ("ff05::1", 30001)
SOURCE = bytes([10, 0, 0, 1])
both_orders = pytest.mark.parametrize("order", "<>")


def udp(payload, port=30001, size=None, checksum=0):
    return struct.pack(">HHHH", 4000, port, len(payload) + 8 if size is None else size, checksum) + payload


def ipv4(body, protocol=17, options=b"", fragment=0x4000, identification=0, host=LINE[0]):
    size = 20 + len(options)
    header = struct.pack(
        ">BxHHHBB2x", 0x40 + size // 4, size + len(body), identification, fragment, 9, protocol
    )
    return header + SOURCE + socket.inet_aton(host) + options + body


def ipv6(body, protocol=17):
    address = socket.inet_pton(socket.AF_INET6, LINE6[0])
    return struct.pack(">B3xHBB16x", 0x60, len(body), protocol, 9) + address + body


def tagged(packet, tags, protocol):
    return b"".join(struct.pack(">HH", tag, 100) for tag in tags) + struct.pack(">H", protocol) + packet


def ethernet(packet, tags=(), protocol=0x0800):
    return bytes(12) + tagged(packet, tags, protocol)


def cooked(packet, tags=(), protocol=0x0800):
    return struct.pack(">HHH8x", 2, 1, 6) + tagged(packet, tags, protocol)


def cooked2(packet, tags=(), protocol=0x0800):
    rest = tagged(packet, tags, protocol)
    return rest[:2] + struct.pack(">2xIHBB8x", 3, 1, 2, 6) + rest[2:]


def frame(payload):
    return ethernet(ipv4(udp(payload)))


def record(data, order="<", seconds=0, fraction=0, snap=None):
    return struct.pack(f"{order}IIII", seconds, fraction, len(data[:snap]), len(data)) + data[:snap]


def pcap(*frames, order="<", link=1, magic=0xA1B23C4D, major=2):
    header = struct.pack(f"{order}IHH8xII", magic, major, 4, 65535, link)
    return header + b"".join(record(data, order) for data in frames)


def padded(data):
    return data + bytes(-len(data) % 4)


def block(kind, body, order="<"):
    size = struct.pack(f"{order}I", len(padded(body)) + 12)
    return struct.pack(f"{order}I", kind) + size + padded(body) + size


def option(code, value, order="<"):
    return struct.pack(f"{order}HH", code, len(value)) + padded(value)


def section(order="<", major=1):
    return block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, major, 0, -1), order)


def interface(link=1, order="<", options=b"", snap=0):
    return block(1, struct.pack(f"{order}H2xI", link, snap) + options, order)


def enhanced(data, order="<", index=0, ticks=0, options=b"", snap=None):
    header = struct.pack(f"{order}5I", index, *divmod(ticks, 2**32), len(data[:snap]), len(data))
    return block(6, header + padded(data[:snap]) + options, order)


def pcapng_of(*frames, order="<", link=1):
    return section(order) + interface(link, order) + b"".join(enhanced(data, order) for data in frames)


def pieces(body, size=16, identification=7):
    """The frames of one UDP datagram, in fragments of `size` bytes."""
    return [
        ethernet(
            ipv4(
                body[at : at + size],
                fragment=at // 8 | (0x2000 if at + size < len(body) else 0),
                identification=identification,
            )
        )
        for at in range(0, len(body), size)
    ]


def word_sum(data):
    total = sum(struct.unpack(f">{(len(data) + 1) // 2}H", data + bytes(len(data) % 2)))
    while total > 0xFFFF:
        total = (total & 0xFFFF) + (total >> 16)
    return total


both_formats = pytest.mark.parametrize("form", [pcap, pcapng_of])


class Replay:
    """All that comes of reading `content` from a file."""

    def __init__(self, path, content):
        path.unlink(missing_ok=True)  # Some file systems flush a file that is overwritten.
        path.write_bytes(content)
        self.warnings = []
        with pytest.MonkeyPatch.context() as patch, Capture(path) as capture:
            patch.setattr(log, "warn", lambda _, **facts: self.warnings.append(facts))
            self.datagrams = list(capture)
        self.skipped = capture.skipped
        self.times = [time for time, _, _ in self.datagrams]
        self.payloads = [payload for _, _, payload in self.datagrams]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("capture") / "feed.pcap"


@pytest.fixture(scope="module")
def replay(path):
    return lambda content: Replay(path, content)


# Recognition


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


# Times and blocks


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


# Frames. Each is sent twice or after a good one, because a frame like an earlier one takes a shortcut.


@both_formats
@pytest.mark.parametrize(("link", "wrap"), [(1, ethernet), (113, cooked), (276, cooked2)])
def test_tags_and_cooked_headers_give_the_same_datagram(replay, form, link, wrap):
    tags = [(), (0x8100,), (0x88A8, 0x8100), (0x9100,), (0x8100,) * 11, (0x8100,) * 30]
    frames = [wrap(ipv4(udp(b"one")), each) for each in tags for _ in range(2)]
    frames.append(wrap(ipv6(udp(b"six")), (0x8100,), 0x86DD))
    assert replay(form(*frames, link=link)).datagrams == [(0, LINE, b"one")] * 12 + [(0, LINE6, b"six")]


@pytest.mark.parametrize(
    ("link", "before4", "before6"),
    [
        (101, b"", b""),
        (228, b"", b""),
        (229, b"", b""),
        (0, b"\2\0\0\0", b"\x1e\0\0\0"),
        (0, b"\0\0\0\2", b"\0\0\0\x1c"),
        (108, b"\0\0\0\2", b"\0\0\0\x18"),
    ],
)
def test_raw_ip_and_loopback(replay, link, before4, before6):
    frames = [before4 + ipv4(udp(b"one")), before6 + ipv6(udp(b"six"))] * 2
    assert replay(pcap(*frames, link=link)).datagrams == [(0, LINE, b"one"), (0, LINE6, b"six")] * 2


@both_formats
@pytest.mark.parametrize(
    "data",
    [
        frame(b"one") + b"padding, FCS and a timestamp",
        ethernet(ipv4(udp(b"one") + b"surplus")),
        ethernet(ipv4(udp(b"one"), options=b"\x94\x04\0\0")),
        ethernet(ipv6(b"\x2c\x01" + bytes(14) + b"\x11" + bytes(7) + udp(b"one"), 0), (), 0x86DD) + b"FCS!",
    ],
    ids=["trailer", "IP surplus", "IPv4 options", "IPv6 extensions"],
)
def test_only_the_payload_comes_out(replay, form, data):
    assert replay(form(frame(b"one"), data, data)).payloads == [b"one"] * 3


def test_the_fcs_bits_are_no_part_of_the_link_type(replay):
    assert replay(pcap(frame(b"") + b"FCS!", link=0x24000001)).payloads == [b""]


@both_formats
@both_orders
def test_skipped_frames_are_counted_by_reason(replay, form, order):
    good = frame(b"one")
    bad = {
        "not IP": [ethernet(ipv4(udp(b"one")), protocol=0x0806)],
        "not UDP": [ethernet(ipv4(udp(b"one"), 6)), ethernet(ipv6(bytes(8), 58), (), 0x86DD)],
        "malformed": [
            good[:5],
            good[:-1],
            good[:14] + b"\x44" + good[15:],
            ethernet(ipv4(udp(b"one", size=7))),
            ethernet(ipv4(udp(b"one", size=12))) + b"padding",
            ethernet(ipv4(udp(b"one"), fragment=0x2000)),
            ethernet(ipv4(udp(b"one"), fragment=0x1FFF)),
        ],
        "incomplete fragments": [ethernet(ipv4(udp(b"one"), fragment=1))],
        "IPv6 fragment": [ethernet(ipv6(b"\x11\0\0\1" + bytes(12), 44), (), 0x86DD)],
    }
    got = replay(form(good, *(data for frames in bad.values() for data in frames), good, order=order))
    assert got.payloads == [b"one"] * 2
    assert got.skipped == {reason: len(frames) for reason, frames in bad.items()}


@pytest.mark.parametrize(("form", "wrap"), [(pcap, record), (pcapng_of, enhanced)])
def test_a_snap_length_loses_a_datagram_only_if_it_cuts_into_it(replay, form, wrap):
    data = frame(b"one")
    got = replay(form(data) + b"".join(wrap(data + b"FCS!", snap=snap) for snap in range(1, len(data) + 1)))
    assert (got.payloads, got.skipped) == ([b"one"] * 2, {"cut by snap length": len(data) - 1})


def test_lines_are_told_apart_and_their_tuples_shared(replay):
    lines = [(host, port) for host in ("239.255.1.1", "239.255.2.1") for port in (1, 256)] * 2
    got = replay(pcap(*(ethernet(ipv4(udp(b"", port), host=host)) for host, port in lines)))
    assert [line for _, line, _ in got.datagrams] == lines
    assert got.datagrams[0][1] is got.datagrams[4][1]


# Fragments


@given(st.permutations(pieces(udp(b"a" * 41)) + pieces(udp(b"b" * 24), identification=8)))
def test_fragments_are_joined_in_any_order(replay, frames):
    got = replay(pcap(*frames))
    assert (sorted(got.payloads), got.skipped) == ([b"a" * 41, b"b" * 24], {})


def test_a_joined_datagram_has_the_time_of_its_last_fragment(replay):
    first, last = pieces(udp(bytes(20)))
    got = replay(pcap(first, first) + record(last, fraction=5))
    assert (got.datagrams, got.skipped) == ([(5, LINE, bytes(20))], {"duplicate fragment": 1})


def test_fragments_wait_within_bounds(replay):
    first, last = pieces(udp(bytes(20)))
    late = replay(pcap(first) + record(last, seconds=1, fraction=1))
    assert (late.payloads, late.skipped) == ([], {"incomplete fragments": 2})
    others = [pieces(udp(bytes(20)), identification=100 + n)[0] for n in range(fragments.MAX_PENDING)]
    assert replay(pcap(first, *others[1:], last)).payloads == [bytes(20)]
    assert replay(pcap(first, *others, last)).payloads == []


def test_fragments_of_two_datagrams_with_one_identification_are_not_mixed(replay):
    def checked(payload):
        covered = SOURCE + socket.inet_aton(LINE[0]) + struct.pack(">HH", 17, len(payload) + 8) + udp(payload)
        return pieces(udp(payload, checksum=0xFFFF - word_sum(covered)))

    old, new = checked(b"a" * 21), checked(b"b" * 21)
    got = replay(pcap(old[0], *new))
    assert (got.payloads, got.skipped) == ([b"b" * 21], {"incomplete fragments": 1})
    got = replay(pcap(old[0], new[1]))
    assert (got.payloads, got.skipped) == ([], {"bad checksum after reassembly": 1})


# Checksums


def summed(payload, six=False, finished=True):
    """A frame whose UDP checksum is right, or is as a host leaves it for its network card."""
    packet = ipv6(udp(payload)) if six else ipv4(udp(payload))
    pseudo_header = (packet[8:40] if six else packet[12:20]) + struct.pack(">HH", 17, len(payload) + 8)
    field = 0xFFFF - word_sum(pseudo_header + udp(payload)) or 0xFFFF if finished else word_sum(pseudo_header)
    body = udp(payload, checksum=field)
    return ethernet(ipv6(body), (), 0x86DD) if six else ethernet(ipv4(body))


@both_formats
@given(
    sent=st.lists(st.tuples(st.binary(min_size=1), st.booleans(), st.booleans()), min_size=2, max_size=9),
    victim=st.integers(0, 8),
)
def test_of_right_unfinished_and_wrong_checksums_only_the_wrong_is_dropped(replay, form, sent, victim):
    frames, victim = [summed(*each) for each in sent], victim % len(sent)
    whole = summed(*sent[victim][:2])
    frames[victim] = whole[:-1] + bytes([whole[-1] ^ 1])
    got = replay(form(*frames))
    assert got.payloads == [payload for at, (payload, *_) in enumerate(sent) if at != victim]
    assert got.skipped == {"bad checksum": 1}


def test_a_first_packet_is_judged_by_those_in_later_chunks(replay, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_SIZE", 7)
    assert replay(pcap(summed(b"one")[:-1] + b"!", summed(b"two"))).payloads == [b"two"]


# Cuts and damage

PAYLOADS = [b"one", b"two", b"three"]
PCAP_PARTS = [pcap(), *(record(frame(payload)) for payload in PAYLOADS)]
PCAPNG_PARTS = [section(), interface(), *(enhanced(frame(payload)) for payload in PAYLOADS)]
both_parts = pytest.mark.parametrize("parts", [PCAP_PARTS, PCAPNG_PARTS], ids=["pcap", "pcapng"])


@both_parts
def test_a_cut_at_any_offset_gives_what_is_whole_and_one_warning(replay, path, parts):
    content, ends = b"".join(parts), list(accumulate(map(len, parts)))
    for cut in range(len(content) + 1):
        if cut < ends[0]:
            with pytest.raises(CaptureError, match="cut off" if cut >= 4 else "found"):
                replay(content[:cut])
            continue
        got = replay(content[:cut])
        assert got.payloads == PAYLOADS[: sum(end <= cut for end in ends[-3:])]
        places = [] if cut in ends else [(str(path), max(end for end in ends if end < cut))]
        assert [(facts["file"], facts["offset"]) for facts in got.warnings] == places


@both_parts
def test_gzip_cut_at_any_offset_gives_what_is_whole_and_one_warning(replay, parts):
    content, ends = gzip.compress(b"".join(parts)), list(accumulate(map(len, parts)))
    for cut in range(len(content)):
        whole = len(zlib.decompressobj(31).decompress(content[:cut]))
        if whole < ends[0]:
            with pytest.raises(CaptureError):
                replay(content[:cut])
            continue
        got = replay(content[:cut])
        assert got.payloads == PAYLOADS[: sum(end <= whole for end in ends[-3:])]
        assert [facts["gzip_offset"] for facts in got.warnings] == [cut]


def test_damaged_gzip_gives_all_that_comes_before_the_damage(replay):
    content, packer = pcap(*[frame(bytes(100))] * 1000), zlib.compressobj(wbits=31)
    flushed = packer.compress(content) + packer.flush(zlib.Z_FULL_FLUSH)
    whole = gzip.compress(content)
    for damaged in (flushed + b"\xff" * 9, whole[:-8] + bytes(8), whole + b"trailing text"):
        got = replay(damaged)
        assert len(got.payloads) == 1000
        assert ["gzip data is damaged" in facts["cause"] for facts in got.warnings] == [True]


@both_parts
@pytest.mark.parametrize("size", [1, 7, 65536])
def test_chunk_and_gzip_member_boundaries_make_no_difference(replay, monkeypatch, parts, size):
    monkeypatch.setattr(chunks, "CHUNK_SIZE", size)
    content = b"".join(parts)
    members = gzip.compress(content[:70]) + gzip.compress(b"") + gzip.compress(content[70:]) + bytes(9)
    for got in (replay(content), replay(members)):
        assert (got.payloads, got.warnings) == (PAYLOADS, [])


@pytest.mark.parametrize(
    ("form", "damage", "cause"),
    [
        (pcap, bytes(64), "claims 0 bytes"),
        (pcap, record(frame(b"one").ljust(262145)), "262145 bytes, outside the limits of 1 to 262144"),
        (pcapng_of, struct.pack("<III", 6, 2**24 + 4, 0), "over the limit of 16777216"),
        (pcapng_of, bytes(64), "cannot have 0 bytes"),
        (pcapng_of, block(6, bytes(4)), "cannot have 16 bytes"),
        (pcapng_of, enhanced(frame(b"one"))[:-1] + b"\1", "two lengths"),
        (pcapng_of, enhanced(frame(b"one"), index=1), "interface 1"),
        (pcapng_of, block(6, struct.pack("<5I", 0, 0, 0, 49, 49) + frame(b"one")), "overruns"),
        (pcapng_of, interface(options=option(9, b"")), "option 9"),
        (pcapng_of, section(major=2), "version 2"),
        (pcapng_of, pcapng.MAGIC + bytes(24), "byte-order mark"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_reading_stops_at_damage(replay, form, damage, cause):
    good = form(frame(b"one"))
    got = replay(good + damage + good[len(form()) :])
    (facts,) = got.warnings
    assert (got.payloads, facts["offset"]) == ([b"one"], len(good))
    assert cause in facts["cause"]


def test_a_section_has_a_limit_on_interfaces(replay):
    (facts,) = replay(section() + interface() * (pcapng.MAX_INTERFACES + 1)).warnings
    assert "limit of 4096" in facts["cause"]


def test_the_warning_follows_the_last_datagram(path, caplog):
    path.write_bytes(b"".join(PCAP_PARTS)[:-1])
    datagrams = read_capture(path)
    assert [next(datagrams)[2], next(datagrams)[2], caplog.messages] == [b"one", b"two", []]
    assert list(datagrams) == []
    (message,) = caplog.messages
    assert f"file='{path}' offset=146" in message


MIXED = [frame(b"one")] * 3 + [ethernet(ipv4(udp(b"two")), (0x8100,))] * 3 + pieces(udp(bytes(20)))
MIXED.append(ethernet(ipv6(udp(b"six")), (), 0x86DD))


@pytest.mark.parametrize(
    "content",
    [
        pcap(*MIXED),
        pcapng_of(*MIXED),
        pcapng_of(*MIXED, order=">"),
        gzip.compress(pcapng_of(*MIXED), mtime=0),
    ],
    ids=["pcap", "pcapng", "big-endian pcapng", "gzip"],
)
@given(edits=st.lists(st.tuples(st.integers(0, 999), st.binary(min_size=1, max_size=4)), min_size=1))
def test_a_mutated_file_raises_only_capture_error_and_shortcuts_change_nothing(replay, content, edits):
    mutated = bytearray(content)
    for at, data in edits:
        mutated[at % len(content) : at % len(content) + len(data)] = data

    def outcome():
        try:
            return vars(replay(mutated))
        except CaptureError as error:
            return str(error)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Frames, "learn", lambda *_: None)
        in_full = outcome()
    assert outcome() == in_full


@both_orders
def test_interfaces_that_take_turns_keep_their_own_clocks(replay, order):
    head = section(order) + interface(order=order) + interface(1, order, option(9, b"\x09", order))
    turns = [(index, 2**63 // 1000 - 99 + at) for at, index in enumerate([0, 1, 0, 0, 1, 1, 0, 1, 0, 0])]
    content = head + b"".join(enhanced(frame(b"one"), order, *turn) for turn in turns)
    assert [time for time, _, _ in replay(content).datagrams] == [
        ticks if index else ticks * 1000 for index, ticks in turns
    ]


@both_formats
def test_more_sizes_and_lines_than_are_remembered(replay, form):
    sent = [(port, bytes([port]) * size) for size in range(170) for port in range(100)]
    found = replay(form(*(ethernet(ipv4(udp(payload, port))) for port, payload in sent))).datagrams
    assert [(line[1], payload) for _, line, payload in found] == sent


# Streaming


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@both_parts
@pytest.mark.parametrize("wrap", [bytes, gzip.compress])
def test_a_pipe_gives_each_datagram_as_it_arrives(tmp_path, parts, wrap):
    os.mkfifo(pipe := tmp_path / "pipe")
    taken = threading.Event()

    def write():
        with pipe.open("wb", buffering=0) as file:
            file.write(wrap(b"".join(parts[:-2])))
            if taken.wait(10):
                file.write(wrap(b"".join(parts[-2:])))

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    with Capture(pipe) as capture:
        assert (next(iter(capture))[2], capture.size) == (b"one", None)
        taken.set()
        assert [payload for _, _, payload in capture] == PAYLOADS[1:]
    writer.join()


@pytest.mark.parametrize("wrap", [bytes, gzip.compress])
def test_position_climbs_to_the_size_in_flat_memory(path, wrap):
    path.write_bytes(wrap(pcap(*[frame(bytes(8000))] * 1000)))
    tracemalloc.start()
    try:
        with Capture(path) as capture:
            positions = [capture.position for _ in capture]
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1_000_000
    assert positions == sorted(positions)
    assert len(set(positions)) > 100
    assert capture.position == capture.size == path.stat().st_size


def test_lines_that_are_mirrored_on_two_vlans_take_flat_memory(path):
    tags = [0x8100], [0x88A8]
    turn = [ethernet(ipv4(udp(bytes(100), port)), each) for port in (30001, 30002) for each in tags]
    path.write_bytes(pcap(*turn * 5000))
    tracemalloc.start()
    try:
        count = sum(1 for _ in read_capture(path))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert (count, peak < 1_000_000) == (20_000, True)


def test_closing_ends_the_iteration_in_silence(path, caplog):
    path.write_bytes(pcap(*[frame(bytes(1000))] * 100))
    capture = Capture(path)
    datagrams = iter(capture)
    next(datagrams)
    capture.close()
    capture.close()
    assert (list(datagrams), caplog.messages) == ([], [])


# Writing

lines = st.tuples(st.ip_addresses(v=4).map(str), st.integers(0, 65535))


@given(st.lists(st.tuples(st.integers(0, 2**32 * 10**9 - 1), lines, st.binary()), max_size=4))
def test_what_is_written_reads_back(replay, datagrams):
    file = io.BytesIO()
    assert write_capture(file, iter(datagrams)) == len(datagrams)
    assert replay(file.getvalue()).datagrams == datagrams


def test_a_written_frame_has_a_multicast_mac_and_a_right_checksum(replay):
    file = io.BytesIO()
    write_capture(file, [(0, LINE, bytes(65507))])
    data = file.getvalue()[40:]
    assert (data[:6].hex(), word_sum(data[14:34])) == ("01005e7f0101", 0xFFFF)
    assert replay(file.getvalue()).payloads == [bytes(65507)]


@pytest.mark.parametrize(
    ("time", "line", "size", "cause"),
    [
        (-1, LINE, 0, "1970"),
        (0, LINE6, 0, "IPv4"),
        (0, (LINE[0], 65536), 0, "port"),
        (0, LINE, 65508, "65507"),
    ],
)
def test_what_pcap_cannot_hold_is_refused(time, line, size, cause):
    with pytest.raises(UsageError, match=cause):
        write_capture(io.BytesIO(), [(time, line, bytes(size))])


# Reference files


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
    assert (zlib.crc32(b"".join(payloads)), capture.skipped, caplog.messages) == (crc, skipped, [])
