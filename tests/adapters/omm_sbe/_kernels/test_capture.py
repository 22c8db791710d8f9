"""The native capture kernel against its reference, on sound and malformed input."""

import random
from collections import deque
from importlib import import_module
from pathlib import Path

import pytest

from omm.native import why_plain
from omm_sbe.feed import Handler, Timing
from tests.adapters.omm_sbe.capture import files

reference = import_module("omm_sbe._kernels.capture")
LINKS = [(files.ethernet, 12, 14), (files.cooked, 14, 16), (files.cooked2, 0, 20)]


@pytest.fixture(scope="module")
def native():
    if reason := why_plain(Path(reference.__file__).parent):
        pytest.skip(reason)
    return import_module("omm_sbe._kernels.capture_native")


def ordinary_records(chance):
    """Return the records of some ordinary frames, and the plan for them."""
    pcapng, order = chance.random() < 0.5, chance.choice("<>")
    links = chance.choices(LINKS, k=1 + pcapng)
    records = []
    for _ in range(chance.randint(1, 6)):
        index, payload = chance.randrange(len(links)), chance.randbytes(chance.randrange(20))
        plain = files.ipv4(files.udp(payload, chance.randrange(65536)))
        packet = chance.choice((plain, files.summed(payload, finished=chance.random() < 0.8)[14:]))
        tags = chance.choices((0x8100, 0x88A8, 0x9100), k=chance.choice((0, 0, 1, 3)))
        frame = links[index][0](packet, tags) + bytes(chance.choice((0, 0, 4)))
        if pcapng:
            records.append(files.enhanced(frame, order, index, chance.randrange(2**63 // 1000)))
        else:
            records.append(files.record(frame, order, chance.getrandbits(32), chance.getrandbits(32)))
    interfaces = [reference.InterfacePlan(*link[1:], chance.choice((1, 1000))) for link in links]
    return records, reference.ScanPlan(pcapng, order, interfaces)


def test_the_reference_takes_every_ordinary_record():
    chance = random.Random(1)
    for _ in range(200):
        records, plan = ordinary_records(chance)
        run, end = reference.scan(b"".join(records), 0, plan)
        assert end == sum(map(len, records))
        assert len(run.datagrams) == len(run.interfaces) == run.senders[files.SOURCE] == len(records)


@pytest.mark.parametrize("seed", range(4))
def test_both_scans_agree_on_mutated_and_cut_records(native, seed):
    chance = random.Random(seed)
    for _ in range(1000):
        records, plan = ordinary_records(chance)
        buffer = bytearray(b"".join(records))
        for _ in range(chance.choice((0, 1, 1, 2, 5))):
            at = chance.randrange(len(buffer))
            buffer[at] = chance.choice((0, 255, buffer[at] ^ 1 << chance.randrange(8), chance.randrange(256)))
        del buffer[chance.randrange(4 * len(buffer)) :]
        if chance.random() < 0.1:
            plan.interfaces[-1:] = chance.choice(([], [None]))
        start = chance.choice((0, 0, 0, len(records[0]), chance.randint(-9, len(buffer) + 9)))
        assert native.scan(bytes(buffer), start, plan) == reference.scan(bytes(buffer), start, plan)


def test_both_scans_agree_wherever_a_snap_length_cuts_the_last_frame(native):
    frame = files.ethernet(files.summed(b"payload")[14:], (0x8100, 0x8100))
    for pcapng, wrap in (False, files.record), (True, files.enhanced):
        plan = reference.ScanPlan(pcapng, "<", [reference.InterfacePlan(12, 14, 1)])
        for snap in range(len(frame) + 1):
            assert native.scan(wrap(frame, snap=snap), 0, plan) == reference.scan(
                wrap(frame, snap=snap), 0, plan
            )


def test_both_checksums_agree(native):
    chance = random.Random(1)
    for size in [*range(40), 1399, 65_000] * 10:
        six = chance.random() < 0.5
        frame = files.summed(
            chance.choice((chance.randbytes(size), b"\xff" * size)), six, chance.random() < 0.7
        )
        addresses, segment = (frame[22:54], frame[54:]) if six else (frame[26:34], frame[34:])
        assert not native.is_checksum_wrong(addresses, segment)
        assert not reference.is_checksum_wrong(addresses, segment)
        for field in b"\0\0", b"\xff\xff", chance.randbytes(2):
            changed = segment[:6] + field + segment[8:]
            assert native.is_checksum_wrong(addresses, changed) == reference.is_checksum_wrong(
                addresses, changed
            )


def timed_datagrams(chance):
    """Return datagrams whose times mostly rise, and sometimes go back or leave the range of a C integer."""
    time, made = chance.choice((0, 10**18, 2**62 - 2 * 10**15)), []
    for number in range(200):
        time += chance.choice((0, 1, 10**8, 10**8, -(10**7), -2 * 10**9))
        time += chance.choice((2 * 10**15, 2**63, -(2**63))) if chance.random() < 0.01 else 0
        made.append((time, ("239.0.0.1", chance.randrange(3)), b"%d" % number))
    return made


@pytest.mark.parametrize("seed", range(20))
def test_both_hold_the_same_times(native, seed):
    chance = random.Random(seed)
    datagrams, timelines, at = timed_datagrams(chance), (reference.Timeline(), reference.Timeline()), 0
    interfaces = [chance.random() < 0.2 for _ in datagrams]
    while at < len(datagrams):
        stop = reference.hold(datagrams, interfaces, at, timelines[0])
        assert native.hold(datagrams, interfaces, at, timelines[1]) == stop
        assert timelines[0] == timelines[1]
        for each in timelines if (at := stop) < len(datagrams) else ():
            each.clocks[interfaces[at]].shift = each.newest - datagrams[at][0]
            each.released, each.is_sorted = each.newest + seed % 2, True


@pytest.mark.parametrize("seed", range(20))
def test_both_play_the_same_datagrams_and_ticks(native, seed):
    def calls(base):
        made, outbox = [], []

        class Recorder(Handler):
            def receive(self, payload, line, now):
                made.append((payload, line, now))
                outbox.extend(payload if payload.endswith(b"7") else ())
                self.timer.wake_at(now + 10**8)

            def on_tick(self, now):
                made.append(now)

        class Player(base):
            def on_end(self):
                made.append("end")

        player = Player(Recorder(Timing()), iter(timed_datagrams(random.Random(seed))))
        for _ in range(25):
            player.poll(outbox)
            made.append(player.ended)
            outbox.clear()
        return made

    assert calls(native.Player) == calls(reference.Player)
    assert calls(native.Player).count("end") == 1


@pytest.mark.parametrize("seed", range(20))
def test_both_pass_on_datagrams_up_to_the_first_of_another_line(native, seed):
    chance = random.Random(seed)
    lines = [("239.0.0.1", port) for port in range(12)]
    datagrams = [
        (time, chance.choice((line, (*line,))), b"") for time, line in enumerate(chance.choices(lines, k=300))
    ]

    def runs(kernel):
        source, settled, rest, found = iter(datagrams), set(), deque(), []
        while True:
            run = kernel.while_on(settled, source, rest)
            found += [list(run), list(run), list(rest)]
            if not rest:
                return found
            settled.add(rest.pop()[1])

    assert runs(native) == runs(reference)
    assert [datagram for run in runs(native) for datagram in run] == datagrams
