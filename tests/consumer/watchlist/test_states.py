"""The table of stream and data states (Matching guide, section 5.1.2.2), and providers that break the rules."""

import pytest

import omm
from omm import Refresh, State, Status, Update
from tests.consumer.watchlist.rig import SUSPECT, fields, rows

IMAGE = Refresh(payload=fields(BID=1))


@pytest.mark.parametrize("kind", [Status, Refresh])
@pytest.mark.parametrize(
    ("said", "single_open", "heard", "is_open", "is_retried"),
    [
        ("Open/Ok", True, "Open/Ok", True, False),
        ("Open/Suspect", True, "Open/Suspect", True, False),
        ("Open/Suspect", False, "Open/Suspect", True, False),
        ("Closed/Ok", True, "Closed/Ok", False, False),
        ("Closed/Suspect", True, "Closed/Suspect", False, False),
        ("ClosedRecover/Suspect", True, "Open/Suspect", True, True),
        ("ClosedRecover/Suspect", False, "ClosedRecover/Suspect", False, False),
    ],
)
def test_the_stream_and_data_state_table(make, kind, said, single_open, heard, is_open, is_retried):
    rig = make(scripted=True, single_open=single_open)
    client = rig.open()
    rig.say(IMAGE, kind(state=State(*said.split("/"), "Error", "why"), payload=IMAGE.payload))
    assert client.last.state == State(*heard.split("/"), "Error", "why")
    assert (client.handle.active, client.image.state.ok) == (is_open, heard == "Open/Ok")
    client.news()
    rig.say(Update(payload=fields(BID=2)))
    assert client.news() == (["Update"] if said.startswith("Open") else [])
    rig.run(10)
    assert [type(each) for each in rig.sent] == [omm.Request] * (1 + is_retried)


@pytest.mark.parametrize("stream", ["NonStreaming", "Closed", "Open", "Unspecified"])
def test_a_snapshot_ends_ok_however_the_provider_marks_it(scripted, stream):
    client = scripted.open(streaming=False)
    scripted.say(Refresh(payload=fields(BID=1), state=State(stream, "Ok")))
    assert client.news() == ["Refresh NonStreaming/Ok"]
    assert (client.handle.active, client.image.state.ok) == (False, True)
    assert isinstance(scripted.sent[-1], omm.Close) == (stream == "Open")


def test_a_provider_may_answer_a_streaming_request_with_a_snapshot(scripted):
    client = scripted.open()
    scripted.say(Refresh(payload=fields(BID=1), state=State("NonStreaming")), Update(payload=fields(BID=2)))
    assert (client.news(), client.handle.active) == (["Refresh NonStreaming/Ok"], False)


def test_a_snapshot_gets_the_updates_and_statuses_between_its_parts(scripted):
    client, once = scripted.open(domain=10, streaming=False), State("NonStreaming")
    scripted.say(
        Refresh(domain=10, payload=rows("a"), state=once, complete=False),
        Update(domain=10, payload=rows("b")),
        Status(domain=10, state=once),
    )
    assert (client.handle.active, client.image.state.ok) == (True, False)
    scripted.say(Refresh(domain=10, payload=rows("c"), state=once, clear_cache=False))
    assert (client.image.names, client.handle.active) == (["a", "b", "c"], False)


def test_messages_with_no_key_get_the_items_name_and_service(scripted):
    client = scripted.open()
    scripted.say(IMAGE, Update(payload=fields(BID=2)), Status(state=SUSPECT))
    assert [(each.name, each.service) for each in client.messages] == [("X", "A")] * 3


def test_neither_an_update_nor_an_ok_status_comes_before_the_refresh(scripted):
    client = scripted.open()
    scripted.say(Update(payload=fields(BID=2)), Status(state=State()), IMAGE)
    assert client.news() == ["Refresh Open/Ok"]


def test_a_solicited_refresh_with_no_clear_cache_still_replaces_the_image(scripted):
    client = scripted.open(domain=10)
    scripted.say(Refresh(domain=10, payload=rows("old")))
    scripted.reissue(client)
    scripted.say(Refresh(domain=10, payload=rows("new"), clear_cache=False))
    assert client.image.names == ["new"]


def test_a_refresh_marked_solicited_that_nobody_asked_for_reaches_every_handle(scripted):
    clients = scripted.open(), scripted.open()
    scripted.say(IMAGE, Refresh(payload=fields(BID=2)))
    assert [client.image["BID"] for client in clients] == [2, 2]


def test_an_unsolicited_refresh_that_only_adds_skips_a_handle_that_has_missed_updates(scripted):
    live, paused = scripted.open(domain=10), scripted.open(domain=10, pause=True)
    scripted.say(Refresh(domain=10, payload=rows("a")), Update(domain=10, payload=rows("b")))
    adding = {"domain": 10, "clear_cache": False, "solicited": False}
    scripted.say(Refresh(payload=rows("c"), **adding))
    assert (live.image.names, paused.image.names) == (["a", "b", "c"], ["a"])
    scripted.say(Refresh(payload=rows("d"), state=SUSPECT, **adding))
    assert live.image.state == paused.image.state == SUSPECT


def part(number, name, **members):
    members = {"clear_cache": number == 0, "complete": False} | members
    return Refresh(domain=10, payload=rows(name), part_number=number, **members)


def test_clear_cache_on_a_later_part_does_not_lose_the_earlier_ones(scripted):
    client = scripted.open(domain=10)
    scripted.say(part(0, "a"), part(1, "b", clear_cache=True, complete=True))
    assert (client.image.names, client.image.state.ok) == (["a", "b"], True)


def test_a_refresh_that_starts_again_replaces_its_earlier_parts(scripted):
    client = scripted.open(domain=10)
    scripted.say(part(0, "a"), part(1, "b"), part(0, "c"), part(1, "d", complete=True))
    assert (client.image.names, client.image.state.ok) == (["c", "d"], True)


@pytest.mark.parametrize(
    "before",
    [[], [part(0, "a")], [part(0, "a"), part(1, "b"), Status(domain=10, clear_cache=True)]],
    ids=["no first part", "no middle part", "cleared halfway"],
)
def test_a_refresh_that_lacks_a_part_is_never_ok_and_is_asked_for_again(scripted, before, caplog):
    client = scripted.open(domain=10)
    scripted.say(*before, part(2, "c", complete=True))
    assert (client.image.state.code, scripted.faults) == (omm.StateCode.GAP_DETECTED, 1)
    assert "lacks a part" in caplog.text
    scripted.run(1)
    scripted.say(part(0, "z", complete=True))
    assert (client.image.names, client.image.state.ok) == (["z"], True)


def test_a_consumers_message_from_the_provider_is_counted_and_reaches_no_client(scripted):
    client = scripted.open()
    scripted.say(IMAGE, omm.Request("X"), omm.Close(), omm.Post(), omm.Ack(ack_id=9))
    scripted.say(IMAGE, to=9999)
    assert (client.news(), scripted.faults) == (["Refresh Open/Ok"], 3)


def test_an_unanswered_request_is_closed_and_retried_with_growing_waits(make, caplog):
    rig = make(request_timeout=5, retry_delay=1, max_retry_delay=4)
    rig.service.publish("X", {"BID": 1})
    times = []
    rig.lose = lambda message: isinstance(message, omm.Request) and (times.append(rig.now) or len(times) < 5)
    client = rig.open()
    for _ in range(40):
        rig.run(1)
    assert times == [0, 6, 13, 22, 31]
    assert client.news() == ["Status Open/Suspect", "Refresh Open/Ok"]
    assert (client.messages[0].state.code, rig.faults) == (omm.StateCode.TIMEOUT, 4)
    assert sum(isinstance(each, omm.Close) for each in rig.sent) == 4
    assert "not answered" in caplog.text


def test_a_timeout_is_final_without_single_open(make):
    rig = make(scripted=True, single_open=False)
    client = rig.open()
    rig.run(15)
    assert (client.news(), client.handle.active) == (["Status ClosedRecover/Suspect"], False)


def test_each_part_renews_the_timeout_and_a_refresh_that_stops_halfway_times_out(scripted):
    client = scripted.open(domain=10)
    for number in range(3):
        scripted.run(10)
        scripted.say(part(number, str(number)))
    assert scripted.faults == 0
    scripted.run(15)
    assert client.image.state.code == omm.StateCode.TIMEOUT


def test_a_suspect_status_is_an_answer_so_the_request_waits(rig):
    item, client = rig.service.publish("X"), rig.open()
    rig.run(1000)
    assert (len(rig.sent), item.watched) == (1, True)
    rig.service.publish("X", {"BID": 1})
    rig.run()
    assert client.news() == ["Status Open/Suspect", "Refresh Open/Ok"]


def test_an_unanswered_reissue_makes_an_ok_item_suspect(rig, item):
    client = rig.open()
    rig.lose = lambda _: True
    rig.reissue(client)
    rig.run(15)
    assert client.news() == ["Refresh Open/Ok", "Status Open/Suspect"]
