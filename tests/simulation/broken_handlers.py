"""Runs the fault simulation with a handler that is broken on purpose: `broken_handlers.py FAULT VENUE SEEDS`."""

import logging
import sys

from omm_cme import channel, handler
from omm_cme._kernels import lane
from omm_cme.instrument.book import Book
from omm_sbe.feed import JOINED, Sequencer
from omm_sbe.recovery import Run
from omm_smallx import protocol, recovery
from omm_trfx import handler as trfx_handler
from omm_trfx.book import BookEdit
from omm_trfx.recovery import Books
from omm_trfx.split_messages import Joiner
from tests import fault_simulation
from tests.simulation import lines, program


def skip_the_trim():
    construct = BookEdit.__init__
    BookEdit.__init__ = lambda self, listing, _depth: construct(self, listing, 10**6)
    trfx_handler.take_steady = Books.on_incremental  # The kernel would still trim.


def ignore_gaps():
    construct = Sequencer.__init__

    def deaf(self, name, timing, timer, deliver, gap):
        construct(
            self, name, timing, timer, deliver, lambda missing, to: missing == JOINED and gap(missing, to)
        )

    Sequencer.__init__ = deaf


def publish_half_a_transaction():
    add = recovery.Instruments.add

    def end_at_the_book(self, message):
        ends = protocol.TRANSACTION_END if message.root.flags & protocol.BOOK_BEGIN else 0
        add(self, message._replace(root=message.root._replace(flags=message.root.flags | ends)))

    recovery.Instruments.add = end_at_the_book


def take_a_first_part_for_the_whole():
    add = Joiner.add
    Joiner.add = lambda self, packet: add(self, packet._replace(last_entry_length=None))


def publish_half_an_event():
    handler.Lanes, channel.Events = (
        lane.Lanes,
        lane.Events,
    )  # Only the kernel's reference can be broken from here.
    lane.END_OF_EVENT = type("Any", (), {"__rand__": lambda *_: True})()


def take_every_book_for_ten_deep():
    reshape = Book.reshape
    Book.reshape = lambda self, _depth, inverted: reshape(self, 10, inverted)


def believe_every_snapshot():
    Run.covers = lambda *_: True


def never_recover():
    Books.on_snapshot = lambda *_: None


if __name__ == "__main__":
    fault, venue, seeds = sys.argv[1:]
    logging.disable(logging.WARNING)
    globals()[fault]()
    program.HABITS = ()  # With a well-behaved program, the handler alone is to blame.
    lines.GATEWAYS = 0
    for seed in range(int(seeds)):
        fault_simulation.run(seed, venue, lines)
