"""The tables of the lifecycles, and the pages that draw them."""

import random
import re

import pytest

from omm.channels import reconnector
from omm.channels.rssl.ripc import Settings
from omm.channels.tcp import link
from omm.codecs import WireError
from omm.lifecycle import next_state
from tests import ROOT
from tests.channels.rssl.ripc.rig import new_client, new_server

TABLES = {
    "reconnector": ("channels.md", "A server's connection", reconnector.TRANSITIONS),
    "link": ("channels.md", "The link", link.TRANSITIONS),
}


@pytest.mark.parametrize("name", TABLES)
def test_the_page_draws_the_table(name):
    page, heading, table = TABLES[name]
    section = (ROOT / "docs/internals" / page).read_text("utf-8").split(f"## {heading}\n")[1].split("\n#")[0]
    rows = re.findall(r"(?m)^\| `(\w+)` \| (.+) \| `(\w+)` \|$", section)
    drawn = {(state, event, to) for state, events, to in rows for event in re.findall(r"`(\w+)`", events)}
    assert drawn == {
        (state.name, event.name, to.name) for state in table for event, to in table[state].items()
    }


@pytest.mark.parametrize("name", TABLES)
def test_every_state_has_a_row_and_any_other_move_raises(name):
    table = TABLES[name][2]
    first = next(iter(table))
    assert set(table) == set(type(first))
    for state in table:
        for event in set(type(next(iter(table[first])))) - set(table[state]):
            with pytest.raises(RuntimeError, match=f"{event.name} cannot happen in .*{state.name}"):
                next_state(table, state, event)


def test_a_damaged_handshake_in_any_pieces_ends_ready_or_refused_and_never_both():
    chance, seen = random.Random(1), set()
    for _ in range(500):
        settings = Settings(version=chance.randint(11, 14))
        ends = new_client(settings), new_server(Settings(), chance.choice([None, None, "full"]))
        try:
            for source, sink in [ends, ends[::-1]] * 2:
                source.send(b"message")
                data = bytearray(source.output(0.0) * chance.choice([1, 1, 1, 2]))
                if data and chance.random() < 0.3:
                    data[chance.randrange(len(data))] = chance.randrange(256)
                cut = chance.randint(0, len(data))
                for piece in data[:cut], data[cut:]:
                    sink.receive(bytes(piece), 0.0, [])
                    seen.add((sink.ready, sink.refusal is not None))
        except WireError:
            pass
    assert seen == {(False, False), (True, False), (False, True)}
