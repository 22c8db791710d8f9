"""Runs the fault simulation with a handler that is broken on purpose: `broken_handlers.py FAULT VENUE SEEDS`.

It needs OMM_COMPILE=off, since compiled code cannot be patched.
"""

import logging
import sys

from omm_cme import channel, levels
from omm_sbe.feed import JOINED, Sequencer
from omm_smallx import instruments, protocol
from omm_trfx import books
from omm_trfx import decoder as packets
from tests import fault_simulation
from tests.simulation import lines, program


def skip_the_trim():
    apply = books.apply_entries
    books.apply_entries = lambda book, entries, _depth, *rest: apply(book, entries, 10**6, *rest)


def ignore_gaps():
    construct = Sequencer.__init__

    def deaf(self, name, timing, timer, deliver, gap):
        construct(
            self, name, timing, timer, deliver, lambda missing, to: missing == JOINED and gap(missing, to)
        )

    Sequencer.__init__ = deaf


def publish_half_a_transaction():
    instruments.TRANSACTION_END = protocol.TRANSACTION_END | protocol.BOOK_BEGIN


def take_a_first_part_for_the_whole():
    add = packets.Joiner.add
    packets.Joiner.add = lambda self, messages, packet, _size: add(self, messages, packet, 0)


def publish_half_an_event():
    channel.END_OF_EVENT = type("Any", (), {"__rand__": lambda *_: True})()


def take_every_book_for_ten_deep():
    apply = levels.Levels.apply
    levels.Levels.apply = lambda *arguments: apply(*arguments[:-1], 10)


def never_recover():
    books.Books.on_snapshot = lambda *_: None


if __name__ == "__main__":
    fault, venue, seeds = sys.argv[1:]
    logging.disable(logging.WARNING)
    globals()[fault]()
    program.HABITS = ()  # so that the handler alone is to blame
    lines.GATEWAYS = 0
    for seed in range(int(seeds)):
        fault_simulation.run(seed, venue, lines)
