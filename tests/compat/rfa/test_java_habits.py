"""What programs that were written for RFA Java take for granted."""

import pytest

import omm
from omm.compat import rfa
from tests.compat.rfa.rig import Kind, Recorder, Types, message


def test_a_blank_enum_is_blank_and_0(program, feed):
    feed.publish("X", {"CURRENCY": None})
    item = program.register("X")
    program.until(lambda: item.ok)
    currency = item.msgs[-1].getPayload().find(15).getData()
    assert (currency.isBlank(), currency.getValue()) == (True, 0)


@pytest.mark.parametrize(
    ("raw", "pieces"),
    [
        (b"\x1b[5`77\x1b[1`\xde", [(5, "77"), (1, "⇧")]),
        (b"ab\x1b[4`-\x1b[2bc", [(0, "ab"), (4, "---c")]),
        (b"\x9b3`x", [(3, "x")]),
        (b"\x1b[3`", [(0, "")]),
    ],
)
def test_a_partial_update_gives_its_bytes_and_its_pieces(program, feed, raw, pieces):
    published, item = feed.publish("X", {"DSPLY_NAME": "Zürich"}), program.register("X")
    program.until(lambda: item.ok)
    published.update({"DSPLY_NAME": raw})
    program.until(lambda: item.msgs[-1].getMsgType() == Kind.UPDATE_RESP)
    whole, edit = (msg.getPayload().find(3).getData() for msg in item.msgs[-2:])
    assert (whole.getBytes(), edit.getBytes(), edit.hasPartialUpdates()) == (b"Z\xfcrich", raw, True)
    assert [(each.horizontalPosition(), each.toString()) for each in edit.partialUpdateIterator()] == pieces


def test_the_ok_status_of_a_login_has_the_providers_attributes(program):
    login = program.logged_in
    program.until(lambda: login.ok and login.msgs[-1].getMsgType() == Kind.STATUS_RESP)
    assert login.msgs[-1].getAttribInfo().getAttrib().find("SupportViewRequests").getData().toLong() == 1


@pytest.mark.parametrize("bits", [3, 2], ids=["with names", "states alone"])
def test_the_directory_has_names_for_keys_in_every_change(program, provider, feed, bits):
    request = message(None, rfa.RDMMsgTypes.DIRECTORY)
    request.getAttribInfo().setFilter(bits)
    directory = program.register(request)

    def heard(action, name):
        maps = [msg.getPayload() for msg in directory.msgs if msg.getDataType() == Types.MAP]
        keys = [
            (each.getAction(), each.getKey().getType(), each.getKey().toString())
            for one in maps
            for each in one
        ]
        return (action, Types.ASCII_STRING, name) in keys

    actions = rfa.OMMMapEntry.Action
    program.until(lambda: heard(actions.ADD, "FEED"))
    late = provider.add_service("LATE")
    program.until(lambda: heard(actions.ADD, "LATE"))
    feed.set_up(False)
    late.delete()
    program.until(lambda: heard(actions.UPDATE, "FEED") and heard(actions.DELETE, "LATE"))


class Faulty(Recorder):
    """Raises at the first message that `fails` picks, before it has taken it in."""

    def __init__(self, fails):
        super().__init__()
        self.fails, self.failed_at = fails, None

    def processEvent(self, event):
        if self.failed_at is None and self.fails(event.getMsg()):
            self.failed_at = len(self.events)
            raise KeyError("mine")
        super().processEvent(event)

    def since(self):
        messages = [msg.value for msg in self.msgs[self.failed_at :]]
        return [(type(each).__name__, getattr(each, "state", None) and each.state.ok) for each in messages]


def test_a_client_that_raises_is_told_at_once_and_nothing_says_ok_before_a_new_image(program, euro):
    queue = rfa.EventQueue.create("own")
    client = program.register("EUR=", queue, client=Faulty(lambda msg: msg.getMsgType() == Kind.UPDATE_RESP))
    witness = program.register("EUR=")
    program.until(lambda: witness.ok)
    euro.update({"BID": 2})
    euro.set_state(omm.State(text="All is well"))
    euro.update({"BID": 3})
    program.until(lambda: "3" in witness.values())
    with pytest.raises(KeyError):
        program.until(lambda: False, queue)
    program.until(lambda: ("Refresh", True) in client.since(), queue)
    assert client.since() == [("Status", False), ("Status", False), ("Update", None), ("Refresh", True)]


def test_so_is_a_client_with_no_queue_that_raises_amid_the_parts_of_a_refresh(program, feed):
    feed.publish("L", [f"N{number}" for number in range(30)], domain="SymbolList", part_size=10)
    faulty = Faulty(lambda msg: msg.getMsgType() == Kind.REFRESH_RESP)
    client = program.register(message("L", rfa.RDMMsgTypes.SYMBOL_LIST), None, client=faulty)
    program.until(lambda: client.since().count(("Refresh", True)) == 3)
    image = omm.SymbolList()
    for msg in client.msgs:
        image.apply(msg.value)
        assert not image.state.ok or len(image.names) == 30
    assert (client.since()[0], image.state.ok) == (("Status", False), True)


def test_a_full_queue_loses_no_trade_under_ok(program, feed):
    euro = feed.publish("EUR=", {"TRDPRC_1": 0})
    small = rfa.EventQueue.create("small", limit=5)
    slow, quick = program.register("EUR=", small), program.register("EUR=")
    program.until(lambda: quick.ok)
    for price in range(1, 51):
        euro.update({"TRDPRC_1": price}, update_type="Trade")
    program.until(lambda: "50" in quick.values(6))
    program.until(lambda: "50" in slow.values(6), small)
    assert slow.values(6) == ["0", "1", "2", "3", "4", "50"]
    assert not slow.msgs[-2].value.state.ok


def test_a_client_that_raises_at_a_close_hears_of_it_again(program, euro):
    client = program.register("EUR=", None, client=Faulty(lambda msg: msg.isFinal()))
    program.until(lambda: client.ok)
    euro.set_state(omm.State("Closed", "Suspect", "NotFound"))
    program.until(lambda: client.final)
    assert client.states[-1].getCode() == rfa.OMMState.Code.NOT_FOUND
