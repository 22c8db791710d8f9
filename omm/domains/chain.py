"""Chains: lists of names, kept as MarketPrice records that each name the next."""

from typing import NamedTuple

from omm.model.fields import FieldList
from omm.model.state import State

_COUNT = 239  # REF_COUNT
# The ids of the 14 links and of the next record: BR_LINK1, LONGLINK1 and LINK_1, longest names first.
_TEMPLATES = (range(6409, 6423), 6424), (range(800, 814), 815), (range(240, 254), 238)


class Chain(NamedTuple):
    """The members of a chain, in order. They are all of them if `state.ok`; else its text says where it broke."""

    names: tuple[str, ...]
    state: State
    records: tuple[str, ...]


class Links(NamedTuple):
    members: list[str]
    following: str | None


def read(fields: FieldList) -> Links | None:
    """The links of one record, or None if it is no record of a chain."""
    count, found = fields.get(_COUNT), []
    for link_ids, next_id in _TEMPLATES:
        if link_ids[0] in fields or next_id in fields:
            in_use = link_ids[: max(count, 0)] if isinstance(count, int) else link_ids
            members = [name for fid in in_use if (name := _name(fields.get(fid)))]
            found.append(Links(members, _name(fields.get(next_id))))
    return max(found, key=lambda links: (len(links.members), links.following is not None), default=None)


def _name(value: object) -> str | None:
    text = value.decode("latin-1") if isinstance(value, bytes) else value
    return (text.strip(" \0") or None) if isinstance(text, str) else None
