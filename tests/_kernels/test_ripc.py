"""Cutting frames into messages and packing them: the native kernel does what the reference does."""

import random

import pytest

from omm import _kernels
from omm._kernels import ripc
from omm.channels.rssl.ripc.frames import Reader
from omm.channels.rssl.ripc.settings import Compression, Settings


def frame(flags, body):
    return (len(body) + 3).to_bytes(2) + bytes([flags]) + body


def outcome(split, data, at):
    messages = []
    return split(data, at, messages), messages


def test_plain_and_packed_frames_are_cut_up_to_the_first_that_is_neither():
    whole = frame(0x02, b"a") + frame(0x12, b"\0\2bc\0\0\0\1d")
    for rest in (
        b"",
        b"\0",
        frame(0x02, b""),
        frame(0x02, b"e")[:-1],
        frame(0x12, b"\0\1e\0"),
        frame(0x06, b"e"),
    ):
        for split in ripc.split_plain, _kernels.split_plain:
            assert outcome(split, whole + rest, 0) == (len(whole), [b"a", b"bc", b"d"])


def test_the_kernel_in_use_equals_the_reference_on_damaged_frames():
    chance = random.Random(1)
    for _ in range(3000):
        messages = [chance.randbytes(chance.choice((0, 1, 5, 300))) for _ in range(chance.randrange(4))]
        packed = frame(0x12, b"".join(len(each).to_bytes(2) + each for each in messages))
        data = bytearray(b"".join(chance.choices([packed, frame(0x02, b"abc")], k=3)))
        at = chance.randrange(len(data))
        data[at : at + chance.choice((0, 1, 1, 999))] = chance.choices(
            (0, 1, 2, 0x12, 0xFF), k=chance.randrange(2)
        )
        start = chance.choice((0, 0, 0, 0, -1, 1, len(data), len(data) + 1))
        assert outcome(_kernels.split_plain, bytes(data), start) == outcome(
            ripc.split_plain, bytes(data), start
        )


@pytest.mark.parametrize("room", [20, 300, 0xFFFF - 3])
def test_a_frame_takes_all_the_messages_that_fit(room):
    chance = random.Random(room)
    sizes = 1, 2, 7, room // 3, room // 2 - 2, room // 2 - 1, room - 2, room - 1, room, room + 1
    messages = [chance.randbytes(chance.choice(sizes)) for _ in range(300)]
    for start in range(len(messages)):
        frame, end = _kernels.pack_frame(messages, start, room)
        assert (frame, end) == ripc.pack_frame(messages, start, room)
        read = []
        Reader(14, Compression.NONE, Settings()).feed(frame, read)
        assert read == messages[start:end]
        assert len(frame) <= room + 3
        assert bool(frame) == (len(messages[start]) <= room)
        assert end == len(messages) or sum(len(each) + 2 for each in messages[start : end + 1]) > room
