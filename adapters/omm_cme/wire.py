"""The numbers and FIX tags of CME MDP 3.0."""

import struct
from typing import Any

from omm.provider.adapter import Options
from omm_sbe.schema import Schema
from omm_sbe.schema_xml import load_schema

PACKET = struct.Struct("<IQ")  # number, sending time
END_OF_EVENT = 0x80

EVENT, TIME, ENTRIES, LEVEL, SECURITY_ID, ENTRY_TYPE, PRICE = 5799, 60, 268, 1023, 48, 269, 270
SYMBOL, UPDATE_ACTION, FEED_TYPES, FEED_TYPE, DEPTH = 55, 980, 1141, 1022, 264

# Kinds of message. Those from BOOK on come only on an incremental line.
UNKNOWN, OTHER, SNAPSHOT, DEFINITION, BOOK, RESET, MARKET_EVENT = range(7)
Message = tuple[int, Any, Any]  # kind, root, entries


def take_schema(options: Options) -> Schema:
    path = options.take_path("schema")
    if path is None:
        raise options.error("schema", "name CME's template file for the capture's date, as ?schema=FILE.xml")
    return load_schema(path)
