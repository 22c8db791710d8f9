"""TCP reassembly, on recordings that are cut and shuffled."""

import random

import pytest

from omm_sbe.capture import tcp as reassembly
from omm_sbe.capture.tcp import TcpCapture
from tests.channels.rssl.ripc.packets import Tcp, write

DATA = random.Random(1).randbytes(5000)


def read(path):
    """Each end's bytes, and its hole, by connection and sender."""
    data, holes = {}, {}
    for piece in TcpCapture(path):
        key = piece.connection, piece.ends[piece.end]
        if piece.data:
            data[key] = data.get(key, b"") + piece.data
        elif piece.hole is not None:
            holes[key] = piece.hole
    return data, holes


@pytest.mark.parametrize("first", [1000, 2**32 - 2000])
@pytest.mark.parametrize(("host", "name"), [("192.0.2.1", "192.0.2.1"), ("2001:db8::1", "[2001:db8::1]")])
def test_reordered_repeated_and_overlapping_segments(tmp_path, first, host, name):
    tcp, chance = Tcp(host, first=first), random.Random(first)
    cuts = [(at, at + 100) for at in range(0, 5000, 100)]
    cuts += [(at, at + chance.randint(1, 400)) for at in chance.sample(range(5000), 40)]
    chance.shuffle(cuts)
    frames = [*tcp.opening(), *(tcp.frame("client", start, DATA[start:end]) for start, end in cuts)]
    frames += [
        tcp.frame("client", 5000, flags=0x11),
        tcp.frame("client", 5001),
        tcp.frame("client", 4999, b"\0"),
    ]
    assert read(write(tmp_path, frames)) == ({(1, f"{name}:50000"): DATA}, {})


def test_ports_that_are_used_again_make_a_new_connection(tmp_path):
    frames = [frame for first in (5, 90_000) for frame in Tcp(first=first).talk([("client", b"%d" % first)])]
    assert list(read(write(tmp_path, frames))[0].values()) == [b"5", b"90000"]


@pytest.mark.parametrize("sign", ["later data", "an acknowledgement", "the snap length"])
def test_a_hole_ends_its_direction(tmp_path, sign):
    tcp = Tcp()
    frames = [*tcp.opening(), tcp.frame("client", 0, DATA[:100])]
    if sign == "later data":
        frames.append(tcp.frame("client", 200, DATA[200:300]))
    elif sign == "an acknowledgement":
        frames.append(tcp.frame("server", 0, acknowledged=200))
    else:
        frames[-1] = tcp.frame("client", 0, DATA[:300])
    key = 1, "192.0.2.1:50000"
    assert read(write(tmp_path, frames, snap=140)) == ({key: DATA[:100]}, {key: 100})


def test_what_waits_behind_a_gap_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(reassembly, "MAX_WAITING", 1000)
    tcp = Tcp()
    frames = [*tcp.opening(), tcp.frame("client", 1, DATA[1:]), tcp.frame("client", 0, DATA[:1])]
    assert read(write(tmp_path, frames)) == ({}, {(1, "192.0.2.1:50000"): 0})


def test_mutated_frames_never_raise(tmp_path):
    chance = random.Random(2)
    frames = [*Tcp().talk([("client", DATA[:50])]), *Tcp("2001:db8::1").talk([("server", DATA[:50])])]
    mutated = []
    for _ in range(3000):
        frame = bytearray(chance.choice(frames))
        frame[chance.randrange(len(frame))] = chance.randrange(256)
        mutated.append(bytes(frame[: chance.choice([200, 200, chance.randint(1, 70)])]))
    read(write(tmp_path, mutated))
