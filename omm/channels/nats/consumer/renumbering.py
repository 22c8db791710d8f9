"""Gives a gateway's fields the ids that their names have in the service's dictionary.

A consumer turns the names in a view into ids by the service's dictionary. If a gateway of that service numbers
its fields otherwise, those ids would select other fields.
"""

from collections.abc import Mapping
from functools import lru_cache

import attrs

from omm.channels.channel import Dictionaries
from omm.dictionary import NETWORK, Dictionary, Draft, same_field
from omm.model import FieldKey, FieldList, Payload, Table, with_values


@attrs.frozen
class Renumbering:
    """The new key of each field that moves, and the gateway's dictionary with its fields under their new ids."""

    keys: Mapping[FieldKey, FieldKey]
    dictionary: Dictionary = attrs.field(eq=False)


Renumberings = Mapping[int, Renumbering]
"""By dictionary id. It is empty for a gateway that agrees with its service."""


def renumberings(own: Dictionaries, wanted: Dictionaries) -> Renumberings:
    """What brings a gateway's `own` dictionaries into line with those that its service has."""
    found = {number: _renumbering(each, wanted.get(number, each)) for number, each in own.items()}
    return {number: each for number, each in found.items() if each is not None}


def renumbered(payload: Payload, by_id: Renumberings) -> Payload:
    """Renumber the outermost field lists of a payload, which are those that a view narrows."""
    if isinstance(payload, Table):
        return with_values(payload, lambda part: renumbered(part, by_id))
    if not isinstance(payload, FieldList) or not (change := by_id.get(payload.dictionary.id or 1)):
        return payload
    values = {change.keys.get(key, key): value for key, value in payload.values_by_id.items()}
    borrowed = payload.dictionary.borrowed
    dictionary = change.dictionary.borrowing(borrowed) if borrowed else change.dictionary
    return FieldList.from_ids(values, dictionary, payload.number)


@lru_cache(maxsize=16)
def _renumbering(own: Dictionary, wanted: Dictionary) -> Renumbering | None:
    if own is wanted:
        return None
    keys: dict[FieldKey, FieldKey] = {}
    for field in own:
        if (namesake := wanted.get(field.acronym)) is not None:
            if namesake.fid != field.fid:
                keys[field.fid] = namesake.fid
        elif not same_field(field, wanted.get(field.fid) or field):
            # The service gives this id to another field, so this one goes by its name alone.
            keys[field.fid] = field.acronym
    # Whatever else had one of the new ids, such as a field that the gateway never defined, makes way too.
    for fid in [each for each in keys.values() if isinstance(each, int) and each not in keys]:
        keys[fid] = own[fid].acronym if fid in own else str(fid)
    return Renumbering(keys, _with_new_ids(own, keys)) if keys else None


def _with_new_ids(own: Dictionary, keys: Mapping[FieldKey, FieldKey]) -> Dictionary:
    """The gateway's types and enum tables stay, since its values were decoded by them."""

    def new_id(fid: int | None) -> int | None:
        key = None if fid is None else keys.get(fid, fid)
        return key if isinstance(key, int) else None

    draft = Draft()
    draft.set_id(own.id, NETWORK)
    for field in own:
        if (fid := new_id(field.fid)) is not None:
            draft.add_field(attrs.evolve(field, fid=fid, ripple_to=new_id(field.ripple_to)), NETWORK)
            if (table := own.table(field.fid)) is not None:
                draft.add_table([fid], table, {})
    return Dictionary(draft)
