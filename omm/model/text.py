"""Messages and containers as text for people."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

import attrs

from omm.model.containers import Array, Container, ElementList, FilterEntry, MapEntry, VectorEntry
from omm.model.messages import Domain, Message, domain_name
from omm.model.primitives import EnumValue

_IN_THE_HEADING = "name", "domain", "service", "service_id", "stream_id", "payload", "attributes", "state"


def printable(text: str) -> str:
    """`text` with its control characters escaped, so that a peer cannot steer a terminal or forge a line."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)


def render(container: Container) -> str:
    return "\n".join(_lines(container))


def _lines(value: Any) -> Iterator[str]:
    if isinstance(value, Message):
        yield _heading(value)
        for part in value.attributes, value.payload:
            if part is not None:
                yield from _indented(part)
    elif isinstance(value, Mapping):
        width = max((len(str(name)) for name in value), default=0)
        for name, each in (value._shown() if isinstance(value, ElementList) else value).items():
            yield from _labelled(printable(f"{name:<{width}}"), each)
    elif isinstance(value, Array) or not isinstance(value, Container):
        yield _primitive(value)
    else:
        yield from _entries(value)


def _entries(container: Any) -> Iterator[str]:
    if getattr(container, "summary", None) is not None:
        yield from _labelled("Summary", container.summary)
    for number, entry in enumerate(container.entries):
        if isinstance(entry, MapEntry | VectorEntry | FilterEntry):
            label = f"{entry.action} {_primitive(getattr(entry, entry.place))}"
            yield from [label] if entry.value is None else _labelled(label, entry.value)
        else:
            yield from _labelled(f"Row {number}", entry)


def _labelled(label: str, value: Any) -> Iterator[str]:
    if isinstance(value, Container) and not isinstance(value, Array):
        yield label.rstrip()
        yield from _indented(value)
    else:
        yield f"{label}  {_primitive(value)}"


def _indented(value: Any) -> Iterator[str]:
    return (f"  {line}" for line in _lines(value))


def _heading(message: Message) -> str:
    domain = domain_name(message.domain)
    # A login's name can be a token, and printed messages end up in logs.
    name = "(user)" if message.domain == Domain.LOGIN and message.name else message.name
    words = [type(message).__name__, domain, message.service, name, getattr(message, "state", None)]
    for field in attrs.fields(type(message)):
        value = getattr(message, field.name)
        if field.name not in _IN_THE_HEADING and value != field.default:
            words.append(f"{field.name}={_primitive(value)}")
    return printable(" ".join(str(word) for word in words if word is not None))


def _primitive(value: Any) -> str:
    if value is None:
        return "(blank)"
    if isinstance(value, Decimal):
        return format(value, "f")
    if isinstance(value, EnumValue) and value.display is not None:
        return printable(f"{value} ({value.number})".lstrip())
    if isinstance(value, bytes):
        return value.decode() if value.isascii() and value.decode().isprintable() else f"0x{value.hex()}"
    if isinstance(value, Array):
        return f"[{', '.join(map(_primitive, value))}]"
    return printable(str(value))
