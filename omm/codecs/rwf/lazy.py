"""This has moved to `contents.py`."""

from omm.codecs.rwf.contents import DecodedFields

WireFields = DecodedFields
