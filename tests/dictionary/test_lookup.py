import pickle

import pytest

from omm.dictionary import Dictionary
from omm.errors import UsageError


@pytest.fixture
def builtin():
    return Dictionary.builtin()


def test_a_field_is_found_by_acronym_or_id(builtin):
    assert builtin["BID"] is builtin[22] is builtin.get(22)
    assert "BID" in builtin
    assert "bid" not in builtin
    assert builtin.get("NO_SUCH") is None
    with pytest.raises(KeyError, match="NO_SUCH"):
        builtin["NO_SUCH"]


def test_an_enum_value_is_made_once_and_has_plain_text(builtin):
    value = builtin.enum("PRCTCK_1", 1)
    assert (value, value.display, type(value.display), value.meaning) == (1, "⇧", str, "Rising")
    assert value is builtin.enum(14, 1) is builtin.enums(14)[1]


@pytest.mark.parametrize("key", ["CURRENCY", "BID", 31999])
def test_an_unknown_enum_value_keeps_its_number(builtin, key):
    value = builtin.enum(key, 9999)
    assert (value, value.display) == (9999, None)
    assert 9999 not in builtin.enums(key)


def test_nothing_can_be_changed(builtin):
    for mapping in builtin.field_tags, builtin.enum_tags, builtin.enums("CURRENCY"), builtin.enums("BID"):
        with pytest.raises(TypeError):
            mapping[1] = "x"
    for owner, name in (builtin, "version"), (builtin, "id"), (builtin["BID"], "fid"):
        with pytest.raises(AttributeError):
            setattr(owner, name, 2)


def test_a_path_given_to_the_constructor_points_to_load():
    with pytest.raises(UsageError, match=r"Dictionary\.load"):
        Dictionary("etc/RDM")


def test_the_builtin_pickles_by_reference(builtin):
    assert pickle.loads(pickle.dumps(builtin)) is builtin is Dictionary.builtin()


def test_a_loaded_dictionary_pickles_whole(load, contents):
    dictionary = load('!tag Version 7\nT "t" -1 NULL ENUMERATED 1 (1) ENUM 1', "T -1\n1 #DE# up")
    before = contents(dictionary)
    twin = pickle.loads(pickle.dumps(dictionary))
    assert (contents(twin), twin.version) == (before, "7")
