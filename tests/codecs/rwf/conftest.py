import json

import pytest

import omm
from omm.codecs.rwf import Decoder
from tests.codecs.rwf.rig import TYPES, dictionary_of


@pytest.fixture(scope="session")
def vendor(shared):
    return omm.Dictionary.load(shared / "dictionaries/rdm-4.20.34")


@pytest.fixture(scope="session")
def typed(shared):
    """The dictionary of the vectors."""
    types = json.loads((shared / "rssl/vector_fields.json").read_text())
    return dictionary_of({int(fid): TYPES[name] for fid, name in types.items()})


@pytest.fixture(scope="session")
def vectors(shared):
    files = shared / "rssl/vectors.jsonl", shared / "rssl/vectors_decode_only.jsonl"
    return [json.loads(line) for path in files for line in path.read_text().splitlines()]


@pytest.fixture
def decode():
    return Decoder({1: omm.Dictionary.builtin()}).decode
