"""Written captures."""

import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from omm.errors import UsageError
from omm_sbe.capture import write_capture
from tests.adapters.omm_sbe.capture.files import LINE, LINE6, word_sum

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
