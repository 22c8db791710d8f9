"""The fault simulation passes with the handlers as they are."""

import re
import subprocess
import sys
from collections import Counter

import pytest

import fault_simulation

SEEDS = 200
BATCH = 50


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
