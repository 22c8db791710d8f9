import re

import attrs
import pytest

from omm.dictionary import Dictionary
from omm.primitives import DataType
from tests import ROOT

FOLDER = ROOT / "etc/RDM"


@pytest.fixture
def builtin():
    return Dictionary.builtin()


def test_standard_fields_and_enum_values_are_the_vendors(builtin, vendor):
    standard = [field for field in builtin if field.fid > 0]
    assert len(standard) > 400
    for field in standard:
        assert attrs.evolve(vendor[field.fid], long_name=field.long_name) == field
        for number, value in builtin.enums(field.fid).items():
            assert value.display == vendor.enum(field.fid, number).display, (field.acronym, number)


def test_ours_and_the_vendors_load_together(builtin, vendor, shared):
    both = Dictionary.load(shared / "dictionaries/rdm-4.20.34", FOLDER)
    assert len(both) == len(vendor) + sum(field.fid < 0 for field in builtin)
    assert (both.version, both["BID"], both.enum("IMPLIED", 1).display) == ("4.20.34", vendor["BID"], "Y")


def test_every_field_of_the_matching_guide_is_there(builtin, shared):
    guide = (shared / "specs/matching-data-feed-direct.txt").read_text(encoding="utf-8")
    appendices = guide[guide.rindex("Appendix A Market By Price Model") :]
    listed = re.findall(r"(?m)^(-?\d+)\t(?:-> ?)?([A-Z]\w+)", appendices)
    assert len(listed) > 100
    for fid, acronym in [*listed, (-10521, "SUPCLS"), (-10125, "CRUNIID")]:
        assert builtin[acronym].fid == int(fid)


def test_tables_that_we_publish_from_are_whole(builtin, vendor):
    for acronym in "TRD_UNITS", "ACT_TP_1", "ORDER_SIDE", "TRD_STATUS", "INST_PHASE", "SETL_TYPE":
        assert list(builtin.enums(acronym)) == list(vendor.enums(acronym))
    assert {"USD", "EUR", "CNH", "XAU", "XAG", "VES"} <= set(map(str, builtin.enums("CURRENCY").values()))


def test_each_enum_field_and_no_other_has_a_table_that_fits_it(builtin):
    for field in builtin:
        values = builtin.enums(field.fid).values()
        assert bool(values) == (field.type is DataType.ENUM), field.acronym
        assert all(len(value.display) <= field.enum_length and value.meaning for value in values), field


def test_the_files_are_ascii_and_versioned(builtin):
    assert all((FOLDER / name).read_bytes().isascii() for name in ("RDMFieldDictionary", "enumtype.def"))
    assert (builtin.version, builtin.enum_version, builtin.id) == ("1.2.0", "1.1.0", 1)
