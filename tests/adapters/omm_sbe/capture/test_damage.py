"""Files that are cut off or damaged."""

import gzip
import struct
import zlib
from itertools import accumulate

import pytest
from hypothesis import given
from hypothesis import strategies as st

from omm_sbe.capture import CaptureError, chunks, file, pcapng, read_capture
from tests.adapters.omm_sbe.capture.files import (
    MIXED,
    PAYLOADS,
    PCAP_PARTS,
    block,
    both_parts,
    enhanced,
    frame,
    interface,
    option,
    pcap,
    pcapng_of,
    record,
    section,
)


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
def test_a_mutated_file_raises_only_capture_error_and_the_kernel_changes_nothing(replay, content, edits):
    mutated = bytearray(content)
    for at, data in edits:
        mutated[at % len(content) : at % len(content) + len(data)] = data

    def outcome():
        try:
            return vars(replay(mutated))
        except CaptureError as error:
            return str(error)

    with pytest.MonkeyPatch.context() as patch:
        scan = file.scan
        patch.setattr(file, "scan", lambda buffer, at, plan: scan(buffer, at, plan._replace(interfaces=[])))
        in_full = outcome()
    assert outcome() == in_full
