"""The base of each venue's handler, and the parts that turn a feed's lines into one ordered stream."""

from omm_sbe.feed.handler import MAX_LINES, RETRANSMIT, Handler, LineStats, Stats
from omm_sbe.feed.place import Locate, Place
from omm_sbe.feed.sequencer import JOINED, MAX_HELD, Sequencer, begin_again
from omm_sbe.feed.timing import NEVER, Timer, Timing, Watchdog
