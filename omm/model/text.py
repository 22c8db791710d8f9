"""The pieces of the listing that `str()` gives for a message or a container."""

from collections.abc import Iterable
from decimal import Decimal

from omm.primitives import EnumValue


def printable(text: str) -> str:
    """Escape the control characters of a text, so that a peer cannot steer a terminal or forge a line."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)


def one_line(value: object) -> str:
    """Show a value that is not a listing of its own."""
    if value is None:
        return "(blank)"
    if isinstance(value, Decimal):
        return format(value, "f")
    if isinstance(value, EnumValue) and value.display is not None:
        return printable(f"{value} ({value.number})".lstrip())
    if isinstance(value, bytes):
        return value.decode() if value.isascii() and value.decode().isprintable() else f"0x{value.hex()}"
    return printable(str(value))


def under(heading: str, listings: Iterable[str]) -> str:
    """Put listings under a heading, one level further in."""
    return "\n  ".join([heading, *(line for listing in listings for line in listing.splitlines())])
