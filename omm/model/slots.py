"""Each class declares its own slots in place of these."""

from omm.model.fields import FieldList

FieldSlots = FieldList


class EventSlots:
    __slots__ = ("closure", "handle", "message")


class HandleSlots:
    __slots__ = ("_callback", "_closure", "_ended", "_last", "_parent", "_plain")
