"""One CME instrument: its outright and implied books, its trades and statistics, and its recovery."""

from omm_cme.instrument.instrument import Home, Instrument
from omm_cme.instrument.trades import MAX_HELD, Trades
