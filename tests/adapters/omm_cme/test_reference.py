"""Every field of a definition reaches the reference data, under each version of CME's schema."""

import datetime

import pytest

import omm
from omm_sbe.schema import load_schema
from tests.adapters.omm_sbe.encoding import Codec
from tests.support.helpers import messages

OF_THE_MESSAGE = "MatchEventIndicator", "TotNumReports", "SecurityUpdateAction"


def sample(block, other=None):
    """A value for each field, and another for the field of this name."""
    made = {group.name: [sample(group, other)] for group in block.groups}
    for field in (each for each in block.fields if each.constant is None):
        which, simple = int(field.name == other), field.simple
        if simple.kind != "plain":
            name = list(simple.values)[which]
            made[field.name] = [name] if simple.kind == "set" else name
        elif field.id == 200:
            made[field.name] = {"year": 2027 + which}
        elif field.id in (15, 9779):
            made[field.name] = {15: ("USD", "EUR"), 9779: "YN"}[field.id][which]
        else:
            made[field.name] = "AB"[which] if simple.encoding else 1 + which
    return made | ({"SecurityUpdateAction": "Add"} if "SecurityUpdateAction" in made else {})


def framed(codec, template, values):
    body = codec.encode(template.id, values)
    return (len(body) + 2).to_bytes(2, "little") + body


@pytest.mark.parametrize("version", [5, 13])
def test_a_change_of_any_field_changes_the_reference_data(tape, shared, version):
    path = shared / f"sbe/schemas/cme-mdp3-v{version}.xml"
    codec, cases = Codec(load_schema(path)), []
    tape.options = f"?schema={path}"
    first = sample(
        template := next(each for each in codec.schema.templates.values() if each.semantic_type == "d")
    )
    tape.loop(
        framed(codec, template, first | {"SecurityID": 9999, "TotNumReports": 1}), channel=3
    )  # A whole loop makes the list Ok.
    for template in (each for each in codec.schema.templates.values() if each.semantic_type == "d"):
        fields = [field for block in (template, *template.groups) for field in block.fields]
        names = [each.name for each in fields if each.constant is None and each.id not in (48, 55)]
        for name in (name for name in names if name not in OF_THE_MESSAGE):
            cases.append(f"{template.name}.{name}")
            for other in None, name:
                values = sample(template, other) | {"SecurityID": len(cases), "Symbol": f"S{len(cases)}"}
                tape.send(framed(codec, template, values | {"TotNumReports": None}), lines="A")
    rows = [row for each in tape.messages("*", "ReferenceData") for row in each.payload or ()]
    updated = {row.key for row in rows if row.action == omm.MapAction.UPDATE}
    assert [case for number, case in enumerate(cases, 1) if number not in updated] == []


def test_a_real_definition_has_its_statistics_and_the_rest_by_the_venues_names(shared):
    source = f"cme:{shared}/captures/cme/definitions-v5.pcap?schema={shared}/sbe/schemas/cme-mdp3-v5.xml"
    (row,) = messages(source, "ESZ5", "ReferenceData")[-1].payload
    wanted = {
        "REF_PRICE": 209375,
        "UPLIMIT": 219750,
        "LOLIMIT": 198850,
        "OPINT_1": 2773738,
        "MKT_STATUS": "4",
    }
    wanted |= {"USER_DEF": "N", "LST_TRD_NS": datetime.time(14, 30), "MIN_TRD_VO": 1, "PR_RNK_RUL": "NOR"}
    assert wanted.items() <= row.value.to_dict().items()
    rest = row.value["VENUE_DEF"]
    assert (rest["MatchAlgorithm"], dict(rest["MaturityMonthYear"])) == ("F", {"year": 2015, "month": 12})
    assert "ElectronicMatchEligible" in rest["NoInstAttrib"].entries[0]["InstAttribValue"]
