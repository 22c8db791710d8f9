"""The fault simulation passes with the handlers as they are, and fails when one is broken on purpose."""

import os
import re
import subprocess
import sys
from collections import Counter

import pytest

import broken_handlers
import fault_simulation

SEEDS = 300
BATCH = 50
WRONG, STUCK = "is Ok with a book that .* never had", "did not come back"


def run_all(seeds):
    return sum(map(fault_simulation.run, seeds), Counter())


@pytest.mark.parametrize("first", range(0, SEEDS, BATCH))
def test_every_ok_book_is_true_and_all_come_back(first):
    counts = run_all(range(first, first + BATCH))
    assert min(counts[name] for name in ("Ok books", "Suspect books", "gaps", "malformed packets")) > BATCH


@pytest.mark.parametrize(("seed", "venue"), [(2543, "trfx"), (3948, "smallx")])
def test_a_garbled_block_length_that_happens_to_fit_its_packet_hides_no_change(seed, venue):
    assert fault_simulation.run(seed, venue)["malformed packets"]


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


@pytest.mark.parametrize(
    ("fault", "venue", "finding"),
    [
        ("skip_the_trim", "trfx", WRONG),
        ("ignore_gaps", "smallx", f"{WRONG}|{STUCK}"),
        ("ignore_gaps", "trfx", f"{WRONG}|{STUCK}"),
        ("publish_half_a_transaction", "smallx", WRONG),
        ("take_a_first_part_for_the_whole", "trfx", WRONG),
        ("ignore_gaps", "cme", f"{WRONG}|{STUCK}"),
        ("publish_half_an_event", "cme", WRONG),
        ("take_every_book_for_ten_deep", "cme", WRONG),
        ("never_recover", "trfx", STUCK),
    ],
)
def test_a_broken_handler_is_caught(fault, venue, finding):
    command = [sys.executable, broken_handlers.__file__, fault, venue, str(SEEDS)]
    result = subprocess.run(command, env=os.environ | {"OMM_COMPILE": "off"}, capture_output=True, text=True)
    assert re.search(f"^AssertionError: seed .*({finding})", result.stderr, re.MULTILINE), result.stderr
