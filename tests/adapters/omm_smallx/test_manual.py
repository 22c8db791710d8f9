"""The manual's tables against what the adapter publishes."""

import re

import pytest

import omm
from tests import ROOT
from tests.adapters.omm_smallx.packets import future, index, option, order, spread

PAGE = ROOT / "docs/reference/small-exchange.md"


def acronyms(container):
    """Of every field in a payload, at any depth."""
    if isinstance(container, omm.FieldList):
        return set(container).union(*(acronyms(container[name]) for name in container))
    if isinstance(container, omm.Map):
        return acronyms(container.summary).union(*(acronyms(entry.value) for entry in container))
    return set().union(*map(acronyms, container)) if isinstance(container, omm.Series) else set()


@pytest.mark.parametrize(
    ("name", "domain"),
    [
        *(("ALFA", domain) for domain in ("MarketPrice", "MarketByPrice", "MarketByOrder")),
        ("75SME", "MarketPrice"),
        ("*", "SymbolList"),
        ("*", "ReferenceData"),
    ],
)
def test_the_manual_names_every_field_of_a_refresh(tape, name, domain):
    tape.send()
    tape.snapshot(1, 1, 99, future("ALFA"), order(1, "B", "9", 5), count=3)
    tape.snapshot(2, 1, 99, option("PUT", "ALFA", 1, b"P", "9"), count=3)
    tape.snapshot(3, 1, 99, spread("SPREAD", (1, "ALFA", 1, b"B")), count=3)
    tape.send(index("75SME", 52), source=b"X")
    published = acronyms(tape.messages(name, domain)[0].payload)
    assert published
    assert published - set(re.findall(r"`(\w+)`", PAGE.read_text("utf-8"))) == set()
