"""The names and numbers that requests for dictionaries, and their summaries, use."""

from omm.model import Named

# A dictionary is served in two halves, under these standard names.
FIELDS, ENUMS = "RWFFld", "RWFEnum"
# The Type in a summary says what follows.
FIELD_TYPE, ENUM_TYPE, FIELD_SETS, ELEMENT_SETS = 1, 2, 8, 9
# This element of a summary is omm's own. Unlike the version, it follows the content.
DIGEST = "ContentDigest"


class Verbosity(Named):
    """A request's filter, which says how much of a dictionary is wanted.

    INFO is the summary alone. MINIMAL adds the fields or the tables, NORMAL the long names and the enum lengths,
    and VERBOSE the meanings.
    """

    INFO = 0x00
    MINIMAL = 0x03
    NORMAL = 0x07
    VERBOSE = 0x0F


def nearest(verbosity: int) -> int:
    """Return the named verbosity that gives the same parts."""
    return verbosity and max(each for each in Verbosity if each <= max(verbosity, Verbosity.MINIMAL))
