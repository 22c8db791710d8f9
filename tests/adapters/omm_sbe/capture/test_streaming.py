"""Pipes, memory and closing."""

import gzip
import os
import threading
import tracemalloc

import pytest

from omm_sbe.capture import Capture, read_capture
from tests.adapters.omm_sbe.capture.files import PAYLOADS, both_parts, ethernet, frame, ipv4, pcap, udp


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
        assert (next(iter(capture))[2], capture.file.progress()[1]) == (b"one", None)
        taken.set()
        assert [payload for _, _, payload in capture] == PAYLOADS[1:]
    writer.join()


@pytest.mark.parametrize("wrap", [bytes, gzip.compress])
def test_position_climbs_to_the_size_in_flat_memory(path, wrap):
    path.write_bytes(wrap(pcap(*[frame(bytes(8000))] * 2000)))
    tracemalloc.start()
    try:
        with Capture(path) as capture:
            positions = [capture.file.progress()[0] for _ in capture]
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1_000_000
    assert positions == sorted(positions)
    assert len(set(positions)) > 100
    assert capture.file.progress() == (path.stat().st_size,) * 2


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
