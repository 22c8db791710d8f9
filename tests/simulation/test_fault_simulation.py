"""The fault simulation finds nothing in the product as it is."""

import re
import subprocess
import sys
from collections import Counter

import pytest

from tests import fault_simulation
from tests.simulation import captures, lines, routes

SEEDS = 240
BATCH = 60


@pytest.fixture(autouse=True, scope="module")
def _broker():
    yield
    routes.close_broker()


@pytest.mark.parametrize("first", range(0, SEEDS, BATCH))
def test_all_that_is_ok_is_true_and_every_item_comes_back(first):
    counts = sum(map(fault_simulation.run, range(first, first + BATCH)), Counter())
    assert [name for name in fault_simulation.TOTALS if not counts[name]] == []


@pytest.mark.parametrize("setting", [lines, captures])
def test_in_process_a_seed_gives_the_same_run_every_time(setting):
    first, again = ([fault_simulation.run(seed, setting=setting) for seed in range(3)] for _ in range(2))
    assert first == again


def test_the_program_counts_its_seeds():
    result = subprocess.run(
        [sys.executable, fault_simulation.__file__, "5", "8"], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert re.match(r"3 passed, 0 failed, [\d,]+ Ok books", result.stdout)
