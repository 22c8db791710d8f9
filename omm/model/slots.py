"""Where the objects of every update keep their members.

The public classes inherit from these, and so stay ordinary Python classes in both modes, while compiled code
reaches their members as those of a C structure.
"""

from typing import Any


class MessageSlots:
    __slots__ = (
        "attributes",
        "domain",
        "extended_header",
        "filter",
        "identifier",
        "name",
        "name_type",
        "payload",
        "service",
        "service_id",
        "stream_id",
    )


class UpdateSlots(MessageSlots):
    __slots__ = (
        "conflation_count",
        "conflation_time",
        "discardable",
        "do_not_cache",
        "do_not_conflate",
        "do_not_ripple",
        "permission_data",
        "post_user",
        "seq_num",
        "update_type",
    )


class MapSlots:
    __slots__ = ("entries", "key_field_id", "key_type", "summary", "total_count_hint")


class MapEntrySlots:
    __slots__ = ("action", "key", "permission_data", "value")


class FieldSlots:
    """A subclass may make `_values` on first use, so compiled code reads it here only of an exact FieldList."""

    __slots__ = ("_dictionary", "_number", "_values")


class EventSlots:
    __slots__ = ("closure", "handle", "message")


class HandleSlots:
    __slots__ = ("_callback", "_closure", "_ended", "_last", "_parent", "_plain")


def fields_of(message: Any) -> Any:
    """The payload if it is a field list, else the payload's summary if that is one, else no fields."""
    payload = message.payload
    return payload if isinstance(payload, FieldSlots) else message._other_fields()
