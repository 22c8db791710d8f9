"""Ordinary slips are refused at once, by name, and harm nothing."""

import pytest

import omm
from tests.consumer.watchlist.rig import SUSPECT, fields

EVENT = omm.Event(None, None, omm.Refresh())
SLIPS = {
    "an omm.Qos": lambda rig, item: rig.open(qos="Realtime"),
    "service_id a number": lambda rig, item: rig.open(service=1),
    "a filter is a number": lambda rig, item: rig.open("RWFFld", domain="Dictionary", filter="Verbose"),
    "id is bytes, not 'g'": lambda rig, item: rig.service.set_state(SUSPECT, group="g"),
    "id is bytes, not 'b'": lambda rig, item: rig.service.merge_group(b"a", "b"),
    "broadcast takes a container": lambda rig, item: rig.service.broadcast({"BID": 1}),
    "not the Refresh": lambda rig, item: rig.service.publish("X", omm.Refresh(payload=fields(BID=1))),
    "is no UpdateType": lambda rig, item: item.update({"BID": 5}, update_type="Tick"),
    "up to 65535": lambda rig, item: rig.provider.add_service("B", id=70_000),
    "action is a function": lambda rig, item: rig.provider.every(1, None),
    "are functions": lambda rig, item: omm.Provider(on_login=SUSPECT),
    "such as event.message": lambda rig, item: omm.MarketPrice().apply(EVENT),
    "not this Event": lambda rig, item: omm.BookBuilder().apply(EVENT),
}


@pytest.mark.parametrize("words", SLIPS)
def test_a_slip_is_named_and_the_item_is_as_it_was(rig, item, words):
    with pytest.raises(omm.UsageError, match=words):
        SLIPS[words](rig, item)
    image = rig.open().image
    assert (image.state.ok, image["BID"]) == (True, 1)


def test_a_correction_given_by_name_does_not_ripple(rig, item):
    client = rig.open()
    item.update({"BID": 5}, update_type="Correction")
    rig.run()
    assert (client.image["BID"], "BID_1" in client.image, "BID_1" in rig.open().image) == (5, False, False)
