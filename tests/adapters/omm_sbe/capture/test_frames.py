"""The link, IP and UDP layers, with fragments and checksums."""

import socket
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from omm_sbe.capture import chunks, fragments
from tests.adapters.omm_sbe.capture.files import (
    LINE,
    LINE6,
    SOURCE,
    both_formats,
    both_orders,
    cooked,
    cooked2,
    enhanced,
    ethernet,
    frame,
    ipv4,
    ipv6,
    pcap,
    pcapng_of,
    pieces,
    record,
    summed,
    udp,
    word_sum,
)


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


@both_formats
def test_more_sizes_and_lines_than_are_remembered(replay, form):
    sent = [(port, bytes([port]) * size) for size in range(170) for port in range(100)]
    found = replay(form(*(ethernet(ipv4(udp(payload, port))) for port, payload in sent))).datagrams
    assert [(line[1], payload) for _, line, payload in found] == sent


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
