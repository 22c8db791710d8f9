"""The fault simulation passes with the handlers as they are, and fails when one is broken on purpose."""

import re
import subprocess
import sys
from collections import Counter

import pytest

import fault_simulation
from omm_sbe.sequencer import JOINED, Sequencer
from omm_smallx import instruments, wire
from omm_trfx import books, parts

SEEDS = 300
BATCH = 50
SMALLX, TRFX = range(0, SEEDS, 2), range(1, SEEDS, 2)
WRONG, STUCK = "is Ok with a book that .* never had", "did not come back"


def run_all(seeds):
    return sum(map(fault_simulation.run, seeds), Counter())


@pytest.mark.parametrize("first", range(0, SEEDS, BATCH))
def test_every_ok_book_is_true_and_all_come_back(first):
    counts = run_all(range(first, first + BATCH))
    assert min(counts[name] for name in ("Ok books", "Suspect books", "gaps", "malformed packets")) > BATCH


@pytest.mark.parametrize("seed", [2543, 3948])
def test_a_garbled_block_length_that_happens_to_fit_its_packet_hides_no_change(seed):
    assert fault_simulation.run(seed)["malformed packets"]


def test_a_seed_gives_the_same_run_every_time():
    assert [fault_simulation.run(seed) for seed in range(4)] == [
        fault_simulation.run(seed) for seed in range(4)
    ]


def test_the_program_counts_its_seeds():
    result = subprocess.run(
        [sys.executable, fault_simulation.__file__, "5", "8"], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert re.match(r"3 passed, 0 failed, [\d,]+ Ok books", result.stdout)


def test_a_skipped_trim_is_caught(monkeypatch):
    apply = books.apply_entries
    monkeypatch.setattr(
        books, "apply_entries", lambda book, entries, _depth, *rest: apply(book, entries, 0, *rest)
    )
    with pytest.raises(AssertionError, match=WRONG):
        run_all(TRFX)


@pytest.mark.parametrize("seeds", [SMALLX, TRFX], ids=["smallx", "trfx"])
def test_an_ignored_gap_is_caught(monkeypatch, seeds):
    construct = Sequencer.__init__

    def deaf(self, name, timing, timer, deliver, gap):
        construct(
            self, name, timing, timer, deliver, lambda missing, to: missing == JOINED and gap(missing, to)
        )

    monkeypatch.setattr(Sequencer, "__init__", deaf)
    with pytest.raises(AssertionError, match=f"{WRONG}|{STUCK}"):
        run_all(seeds)


def test_half_a_transaction_is_caught(monkeypatch):
    monkeypatch.setattr(instruments, "TRANSACTION_END", wire.TRANSACTION_END | wire.BOOK_BEGIN)
    with pytest.raises(AssertionError, match=WRONG):
        run_all(SMALLX)


def test_a_first_part_taken_for_a_whole_message_is_caught(monkeypatch):
    add = parts.Joiner.add
    monkeypatch.setattr(
        parts.Joiner, "add", lambda self, messages, packet, _size: add(self, messages, packet, 0)
    )
    with pytest.raises(AssertionError, match=WRONG):
        run_all(TRFX)


def test_a_handler_that_never_recovers_is_caught(monkeypatch):
    monkeypatch.setattr(books.Books, "on_snapshot", lambda *_: None)
    with pytest.raises(AssertionError, match=STUCK):
        run_all(TRFX)
