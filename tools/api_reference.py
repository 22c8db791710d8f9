"""Writes docs/reference/api.md from the docstrings of the public names.

python tools/api_reference.py
"""

import enum
import functools
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import omm
import omm_sbe.kit

PAGE = Path(__file__).resolve().parents[1] / "docs/reference/api.md"
INTRODUCTION = """\
<!-- Made by tools/api_reference.py from the docstrings. Edit those, and run `make api`. -->
# API

This page describes every public name. Use each as `omm.NAME`, unless its section names another module. The modules
[`omm.compat.rfa`](rfa.md), [`omm.compat.pyrfa`](pyrfa.md) and [`omm_trfx.mdfd`](mdfd.md) are public too, and have pages
of their own. Everything else is private and may change. [Concepts](../concepts.md) explains the terms."""
# A name of `omm` goes in the first section that has a beginning of its module's name.
SECTIONS = {
    "Consumers": ("omm.consumer",),
    "Services and logins": ("omm.domains.directory", "omm.domains.login"),
    "Dictionaries": ("omm.dictionary", "omm.domains.dictionary", "omm.domains.set_definitions"),
    "Images and books": ("omm.domains",),
    "Messages": ("omm.model.messages", "omm.model.domain"),
    "Containers": ("omm.model",),
    "Primitives and states": ("omm.primitives",),
    "Providers": ("omm.provider",),
    "Servers": ("omm.server",),
    "Errors": ("omm.errors",),
}
HIDDEN = "not part of the API"


class Shown(str):
    """Text that a signature shows as it is."""

    __repr__ = str.__str__


def default_text(value: object) -> Shown:
    if isinstance(value, enum.Enum):
        return Shown(f"{type(value).__name__}.{value.name}" if isinstance(value, int) else "...")
    if inspect.isclass(value) or inspect.isroutine(value):
        return Shown(value.__name__)
    if value is None or isinstance(value, int | float | str | bytes | tuple):
        return Shown(repr(value))
    return Shown("...")


def signature(function: Any, without: frozenset[str] = frozenset()) -> str:
    parameters = [
        each.replace(
            annotation=each.empty,
            default=each.empty if each.default is each.empty else default_text(each.default),
        )
        for name, each in inspect.signature(function).parameters.items()
        if name != "self" and name not in without
    ]
    return str(inspect.Signature(parameters))


def docstring(value: object, name: str) -> str:
    text = inspect.getdoc(value)
    if not text:
        raise SystemExit(f"{name} is public, so it needs a docstring")
    return text


def members(kind: type, public: list[object]) -> Iterator[str]:
    """Describe the methods and properties of a class, less those that another public class has too."""
    others = [omm.Consumer] if kind is omm.AsyncConsumer else kind.__mro__[1:]
    inherited = {base for other in others if other in public for base in other.__mro__}
    ours = [base for base in kind.__mro__ if base.__module__.startswith("omm") and base not in inherited]
    for name in dict.fromkeys(name for base in ours for name in vars(base) if not name.startswith("_")):
        member = getattr(kind, name, None)
        if isinstance(member, property | functools.cached_property):
            title = name
        elif inspect.isroutine(member) and getattr(member, "__module__", "").startswith("omm"):
            is_async = inspect.iscoroutinefunction(member) or inspect.isasyncgenfunction(member)
            title = "async " * is_async + name + signature(member)
        else:
            continue
        text = docstring(member, f"{kind.__name__}.{name}")
        if HIDDEN not in " ".join(text.split()):
            yield f"**`{title}`**\n\n{text}"


def describe(name: str, value: Any, public: list[object]) -> Iterator[str]:
    yield f"### `{name}`"
    is_class = inspect.isclass(value)
    if not (is_class and issubclass(value, enum.Enum | Exception)) and value not in (
        omm.Handle,
        omm.Dictionary,
    ):
        is_message = is_class and omm.Message in value.__bases__
        common = frozenset(inspect.signature(omm.Message).parameters if is_message else ())
        call = name + signature(value, common)
        call = re.sub(r"\(\*?,? ?", "(..., ", call, count=1) if is_message else call
        yield textwrap.fill(call, 110, initial_indent=" " * 4, subsequent_indent=" " * 8)
    yield docstring(value, name)
    if is_class and issubclass(value, enum.Enum):
        listed = ", ".join(f"`{member.name}`" for member in value)
        yield textwrap.fill(f"Its members are {listed}.", 120)
    elif is_class:
        yield from members(value, public)


def sections() -> dict[str, dict[str, object]]:
    found: dict[str, dict[str, object]] = {title: {} for title in SECTIONS}
    for name in omm.__all__:
        value = getattr(omm, name)
        title = next(title for title, modules in SECTIONS.items() if value.__module__.startswith(modules))
        found[title][name] = value
    for title, module in ("Data frames", omm.frames), ("The venue kit", omm_sbe.kit):
        found[f"{title}: `{module.__name__}`"] = {name: getattr(module, name) for name in module.__all__}
    return found


def page() -> str:
    found = sections()
    public = [value for names in found.values() for value in names.values()]
    blocks = [INTRODUCTION]
    for title, names in found.items():
        blocks.append(f"## {title}")
        # A section begins with the class that it is named after, if there is one.
        for name in sorted(names, key=lambda name: f"{name}s" != title):
            blocks += describe(name, names[name], public)
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
