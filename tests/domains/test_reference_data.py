"""The payloads of reference data, and the image that they make."""

import omm
from omm.domains import ReferenceData
from omm.domains.reference_data import instrument_name, refresh_payload, update_payload

OLD = omm.FieldList({"PROV_SYMB": "ESH7", "DSPLY_NAME": "E-mini", "CURRENCY": "USD"})
NEW = omm.FieldList({"PROV_SYMB": "ESH7", "CURRENCY": "EUR"})


def test_an_update_has_only_what_changed_and_blanks_what_has_gone():
    (entry,) = update_payload(7, OLD, NEW)
    assert (entry.action, entry.value.to_dict()) == (
        omm.MapAction.UPDATE,
        {"DSPLY_NAME": None, "CURRENCY": "EUR"},
    )
    assert update_payload(7, OLD, OLD) is update_payload(7, None, None) is None


def test_the_image_follows_definitions_that_come_and_go():
    image = omm.image_for("ReferenceData")
    image.apply(omm.Refresh(payload=refresh_payload({7: OLD})))
    image.apply(omm.Update(payload=update_payload(8, None, NEW)))
    image.apply(omm.Update(payload=update_payload(7, OLD, None)))
    assert (type(image), image.state.ok, dict(image.entries)) == (ReferenceData, True, {8: NEW})


def test_an_instrument_with_no_name_goes_by_its_key():
    assert (instrument_name(7, OLD), instrument_name(7, omm.FieldList())) == ("ESH7", "7")
