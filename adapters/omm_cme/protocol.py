"""The numbers and FIX tags of CME MDP 3.0."""

import struct
from pathlib import Path
from typing import Any

from omm.provider import Options
from omm_sbe.schema.loading import load_schema
from omm_sbe.schema.model import Schema

INCREMENTAL, SNAPSHOTS, DEFINITIONS = FEEDS = "incremental", "snapshot", "definitions"
PACKET = struct.Struct("<IQ")  # number, sending time
OWN_SCHEMA = Path(__file__).with_name("schema.xml")
IMPLIED = ".implied"  # after an instrument's name
LAST_TRADE, END_OF_EVENT = 0x01, 0x80  # bits of MatchEventIndicator
NEW, CHANGE, DELETE, DELETE_THRU, DELETE_FROM, OVERLAY = range(6)
BID, OFFER, IMPLIED_BID, IMPLIED_OFFER, EMPTY_BOOK = b"0", b"1", b"E", b"F", b"J"
# Entry types in records, which have text. The last is ours, so that a trading status is one more statistic.
TRADE, VOLUME, LIMITS, STATUS_TYPE = "2", "e", "g", "status"

# FIX tags of entries
EVENT, TIME, ENTRIES, SECURITY_ID, RPT_SEQ, ACTION, ENTRY_TYPE = 5799, 60, 268, 48, 83, 279, 269
PRICE, SIZE, ORDERS, LEVEL, AGGRESSOR, TRADE_IDS = 270, 271, 346, 1023, 5797, (37711, 1003)
HIGH_LIMIT, LOW_LIMIT, OPEN_FLAG, SETTLEMENT_TYPE, REFERENCE_DATE, BAND = 1149, 1148, 286, 731, 5796, 1143
# of a status and a snapshot
GROUP, ASSET, TRADE_DATE, TRADING_STATUS, HALT_REASON, TRADING_EVENT = 1151, 6937, 75, 326, 327, 1174
LAST_PACKET, TOTAL, SNAPSHOT_STATUS = 369, 911, 1682
# of a definition
SYMBOL, UPDATE_ACTION, UPDATED, CHANNEL, CURRENCY, TICK, DISPLAY_FACTOR = 55, 980, 779, 1180, 15, 969, 9787
FEED_TYPES, FEED_TYPE, DEPTH, ATTRIBUTES, ATTRIBUTE_BITS = 1141, 1022, 264, 870, 872
INVERTED_BOOK = 1 << 22  # among those bits
WHOLE = "whole"  # Our key for the bytes of the message, which are read in full only when they change.

# Kinds of message. Those from BOOK on come only on an incremental line.
UNKNOWN, OTHER, SNAPSHOT, DEFINITION, BOOK, RESET, STATISTICS, STATUS, MARKET_EVENT = range(9)
Message = tuple[int, Any, Any]  # kind, root, body: see Decoder


def take_schema(options: Options) -> Schema:
    return load_schema(options.take_path("schema") or OWN_SCHEMA)
