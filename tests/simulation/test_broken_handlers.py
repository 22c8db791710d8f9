"""The fault simulation fails when a handler is broken on purpose."""

import re
import subprocess
import sys

import pytest

from tests.simulation import broken_handlers

SEEDS = 300
WRONG, STUCK = "a guess marked Ok", "did not come back"


@pytest.mark.parametrize(
    ("fault", "venue", "finding"),
    [
        ("skip_the_trim", "trfx", WRONG),
        ("ignore_gaps", "smallx", f"{WRONG}|{STUCK}"),
        ("ignore_gaps", "trfx", f"{WRONG}|{STUCK}"),
        ("publish_half_a_transaction", "smallx", WRONG),
        ("take_a_first_part_for_the_whole", "trfx", WRONG),
        ("publish_half_an_event", "cme", WRONG),
        ("take_every_book_for_ten_deep", "cme", WRONG),
        ("believe_every_snapshot", "smallx", WRONG),
        ("never_recover", "trfx", STUCK),
    ],
)
def test_a_broken_handler_is_caught(fault, venue, finding):
    command = [sys.executable, broken_handlers.__file__, fault, venue, str(SEEDS)]
    result = subprocess.run(command, capture_output=True, text=True)
    assert re.search(f"^tests.simulation.truth.Finding: .*({finding})", result.stderr, re.MULTILINE), (
        result.stderr
    )
