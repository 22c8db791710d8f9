"""A seed keeps giving the same packets, because users keep seeds to rehearse a fault again."""

import zlib
from itertools import islice

import pytest

from omm.channels import find_adapter
from omm_sbe.sim import Faults, multicast_lines, transmit

FAULTS = Faults(loss=0.1, duplicate=0.1, delay=0.01, gap=0.5, restart=1, reset=2)


@pytest.mark.parametrize(("venue", "crc"), [("smallx", 3670012781), ("trfx", 434116259), ("cme", 4118464997)])
def test_a_seed_gives_the_packets_that_it_always_has(venue, crc):
    adapter = find_adapter(venue)
    sent = transmit(adapter.simulator(7, 1_700_000_000 * 10**9), multicast_lines(adapter.feeds), FAULTS, 7)
    assert zlib.crc32(repr(list(islice(sent, 1500))).encode()) == crc
