import pytest

import omm

_TYPES = "INT64 UINT64 REAL64 DOUBLE DATE TIME DATETIME BUFFER ASCII_STRING RMTES_STRING ARRAY"


@pytest.fixture(scope="session")
def typed(tmp_path_factory):
    """A dictionary with a field of each type, named after it, with the ids -1, -2 and so on."""
    path = tmp_path_factory.mktemp("typed") / "RDMFieldDictionary"
    lines = (f'{name} "{name}" {-fid} NULL NONE 0 {name} 8\n' for fid, name in enumerate(_TYPES.split(), 1))
    path.write_text("".join(lines))
    return omm.Dictionary.load(path)
