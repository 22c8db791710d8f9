"""The tables of states, and their copies in the manual."""

import re

import pytest

from omm.server.clients.connection import CONNECTION_MOVES
from omm.server.clients.delivery import DELIVERY_MOVES
from tests import ROOT

TABLES = {
    "A client's connection": CONNECTION_MOVES,
    "A stream that falls behind": DELIVERY_MOVES,
}


@pytest.mark.parametrize("heading", TABLES)
def test_the_manual_draws_the_same_table(heading):
    page = (ROOT / "docs/internals/server.md").read_text("utf-8")
    section = page.partition(f"## {heading}\n")[2].partition("\n## ")[0]
    rows = [re.findall(r"`(\w+)`", line) for line in section.splitlines() if line.startswith("| `")]
    moves = {state.name: {each.name for each in after} for state, after in TABLES[heading].items()}
    assert {state: set(after) for state, *after in rows} == moves


@pytest.mark.parametrize("heading", TABLES)
def test_every_state_has_a_row_and_can_end_in_one_move(heading):
    table = TABLES[heading]
    (last,) = [state for state, after in table.items() if not after]
    assert set(table) == set(type(last))
    assert all(last in after for state, after in table.items() if state is not last)
