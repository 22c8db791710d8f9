"""Checks all the framing of a container before any of it is used, so that reading it later cannot fail."""

from omm.codecs.errors import WireError
from omm.codecs.rwf import frames, kinds
from omm.codecs.rwf.arrays import split_array
from omm.codecs.rwf.frames import NO_SETS, TableFrame
from omm.codecs.rwf.headers import read_header
from omm.codecs.rwf.in_place import first_entry
from omm.codecs.rwf.scopes import STANDARD, Tables
from omm.codecs.rwf.sets import Sets


class Walk:
    """One check. It needs no dictionary: what a field holds is checked when it is read, and stays raw if bad."""

    __slots__ = ("dictionary_id", "tables")

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self.dictionary_id: int | None = None  # the first that a field list names

    def check(self, kind: int, data: bytes, sets: Sets, depth: int) -> TableFrame | None:
        """Raises `WireError`. Returns the frame of a container of entries, which saves cutting it again."""
        if not data or kind not in kinds.FRAMED:
            return None
        if kind == kinds.ARRAY:
            split_array(data)
            return None
        if depth > kinds.MAX_DEPTH:
            raise WireError(f"containers are nested more than {kinds.MAX_DEPTH} deep")
        if kind == kinds.FIELD_LIST:
            if not _is_bare(data):
                named_id = frames.split_list(data, False, sets, self.tables.field_sets).dictionary_id
                if self.dictionary_id is None:
                    self.dictionary_id = named_id
        elif kind == kinds.ELEMENT_LIST:
            for _, inner, value in frames.split_list(data, True, sets, self.tables.element_sets).members:
                if inner in kinds.FRAMED:
                    self.check(inner, value, NO_SETS, depth + 1)
        elif kind == kinds.MSG:
            header, own = read_header(data), Walk(self.tables)
            own.check(header.attributes_type, header.attributes, NO_SETS, depth + 1)
            own.check(header.payload_type, header.payload, NO_SETS, depth + 1)
        else:
            frame = frames.split_table(kind, data)
            self.check(frame.content, frame.summary, frame.sets, depth + 1)
            usual = frame.content == kinds.FIELD_LIST and kind == kinds.MAP and depth < kinds.MAX_DEPTH
            for row in frame.rows:
                if not (usual and _is_bare(row[4])):
                    self.check(row[3], row[4], frame.sets, depth + 1)
            return frame
        return None


def _is_bare(data: bytes) -> bool:
    """Whether it is a sound field list of the usual form that names no dictionary."""
    return first_entry(data, 0, STANDARD) == 3
