"""Rules of the RDM that the vendor's libraries depend on, as a bare client sees them on the wire."""

import datetime

import pytest

import omm
from omm import Refresh, Request, Status, Update
from omm.codecs.rwf import Decoder, encode
from tests.server.rig import DICTIONARY

BID, ASK, TIMACT = 22, 25, 5
SUSPECT = omm.State("Open", "Suspect", text="doubt")
LEVEL = {"ORDER_SIDE": "BID", "ORDER_PRC": 10, "ORDER_SIZE": 1}


def reissue_login(raw, name="desk", attributes=None, **members):
    given = attributes and omm.ElementList(attributes)
    raw.send(Request(name, domain="Login", stream_id=1, refresh=False, attributes=given, **members))
    raw.sync()


def test_every_refresh_has_a_group_id_which_the_watchlist_of_ema_hashes(net, serve, provider):
    provider.feed.publish("G", {"BID": 1}, group=b"\0\7")
    provider.feed.publish("B", {str(n): LEVEL for n in range(3)}, domain="MarketByPrice", part_size=1)
    raw = net.client(serve(provider))
    (
        raw.open(3, "RWFFld", domain="Dictionary", filter=7),
        raw.open(4, "RWFEnum", domain="Dictionary", filter=7),
    )
    raw.open(5), raw.open(6, "B", domain="MarketByPrice"), raw.open(7, streaming=False), raw.open(8, "G")
    raw.ask(Request(domain="Source", stream_id=2, filter=3))
    groups = {(each.stream_id, each.group_id) for each in raw.got if isinstance(each, Refresh)}
    assert groups == {(8, b"\0\7"), *((number, b"\0\0") for number in range(1, 8))}


@pytest.mark.parametrize("name", [None, "BATCH_REQ1"])
def test_a_batch_reissue_changes_its_streams_whatever_its_key_says(net, serve, provider, name):
    other = provider.add_service("OTHER").publish("Y", {"BID": 1})
    raw = net.client(serve(provider))
    raw.open(5), raw.open(6, "Y", service_id=2)
    for stream_id, pause in (20, True), (21, False):
        batch = Request(
            name, service_id=1, stream_id=stream_id, stream_ids=(5, 6, 7), pause=pause, refresh=False
        )
        assert raw.ask(batch).state.closed
        raw.sync()
        provider.item.update({"BID": stream_id}), other.update({"BID": stream_id})
        raw.sync()
    for stream_id in 5, 6:
        assert raw.nth(stream_id, 0, Update).fields["BID"] == 21
        assert not raw.on(stream_id, Status)
    assert not raw.on(7)


def test_a_reissue_with_no_priority_keeps_the_one_that_the_stream_has(net, provider):
    raw = net.client(net.server(provider))
    raw.open(5, priority=(2, 3)), raw.open(5)
    assert [each.priority for each in provider.requests] == [(2, 3)]


@pytest.mark.parametrize("attributes", [None, {"ApplicationName": "new"}])
@pytest.mark.parametrize("name", ["desk", None])
def test_a_login_reissue_keeps_what_it_leaves_out(net, provider, tmp_path, name, attributes):
    users = tmp_path / "users.toml"
    users.touch(0o600)
    users.write_text('[[user]]\nname = "desk"\npassword = "horse"\nservices = ["*"]\n')
    raw = net.client(net.server(provider, users=users), Password="horse", SingleOpen=0, AllowSuspectData=0)
    reissue_login(raw, name, attributes, pause=True), reissue_login(raw, name, attributes)
    assert raw.open(5).state.ok
    provider.item.set_state(SUSPECT)
    assert raw.nth(5, 0, Status).state.stream is omm.StreamState.CLOSED_RECOVER


def test_a_new_token_keeps_the_terms_and_no_secret_passes_to_another_name(net):
    logins = []
    with omm.Provider(
        on_login=lambda request: logins.append((request.name, dict(request.attributes)))
    ) as made:
        raw = net.client(net.server(made), "one", 3, SingleOpen=0, Password="horse")
        reissue_login(raw, "two", name_type=3)
    assert logins == [("one", {"SingleOpen": 0, "Password": "horse"}), ("two", {"SingleOpen": 0})]


def test_a_login_reissue_resumes_an_item_that_was_paused_alone_unless_it_brings_a_token(net, provider):
    raw = net.client(net.server(provider), "one", 3)
    raw.open(5, pause=True)
    provider.item.update({"BID": 7})
    reissue_login(raw, "two", name_type=3)
    assert len(raw.on(5)) == 1
    reissue_login(raw, "two", name_type=3)
    assert raw.nth(5, 1).fields["BID"] == 7


def locked(action, key, permission):
    return omm.Map([omm.MapEntry(action, key, omm.FieldList(LEVEL), permission)])


def test_entries_and_items_keep_their_permission_data_for_a_late_client(net, serve, provider):
    add, update = omm.MapAction.ADD, omm.MapAction.UPDATE
    item = provider.feed.publish("B", domain="MarketByOrder")
    item.send(Refresh(payload=locked(add, b"1", b"a"), permission_data=b"item"))
    server = serve(provider)
    early, late = net.client(server), net.client(server)
    early.open(5, "B", domain="MarketByOrder")
    changes = (
        (update, b"1", None),
        (update, b"2", b"b"),
        (add, b"3", b"c"),
        (add, b"3", None),
        (add, b"4", b"d"),
    )
    for change in (*changes, (update, b"4", b"e")):
        item.update(locked(*change))
    assert [(each.action, each.permission_data) for each in early.nth(5, 1, Update).payload] == [(add, b"b")]
    refresh = late.open(5, "B", domain="MarketByOrder")
    assert refresh.permission_data == b"item"
    assert {each.key: each.permission_data for each in refresh.payload} == {
        b"1": b"a",
        b"2": b"b",
        b"3": None,
        b"4": b"e",
    }


def assert_no_update_adds_a_field(messages):
    known = set()
    for message in messages:
        if isinstance(message, Refresh):
            known = set(message.fields.by_id())
        assert set(message.fields.by_id()) <= known


@pytest.mark.parametrize("members", [{}, {"do_not_cache": True}])
def test_a_new_field_comes_blank_in_a_refresh_and_then_in_its_update(net, serve, provider, members):
    raw = net.client(serve(provider))
    raw.open(5)
    for price in 3, 4:
        provider.item.update({"BID": price, "TRDPRC_1": price}, update_type="Trade", **members)
    raw.nth(5, 1, Update)
    _, refresh, *updates = raw.on(5)
    assert (refresh.solicited, refresh.state.ok) == (False, True)
    assert refresh.fields.to_dict() == {"BID": 1, "ASK": 2, "TRDPRC_1": None}
    assert [(str(each.update_type), each.fields["TRDPRC_1"]) for each in updates] == [
        ("Trade", 3),
        ("Trade", 4),
    ]


def test_a_field_that_only_rippled_into_the_image_is_new_to_an_early_client(net, provider):
    item = provider.feed.publish("T", {"TRDPRC_1": 1})
    raw = net.client(net.server(provider))
    raw.open(5, "T")
    item.update({"TRDPRC_1": 2}), item.update({"TRDPRC_2": 9})
    raw.nth(5, 1, Update)
    assert_no_update_adds_a_field(raw.on(5))
    assert raw.nth(5, 1, Refresh).fields.to_dict() == {"TRDPRC_1": 2, "TRDPRC_2": 1}


def test_a_new_field_leaves_a_suspect_item_suspect_and_other_views_alone(net, provider):
    raw = net.client(net.server(provider))
    raw.open(5), raw.open(6, view=[BID]), raw.open(7, pause=True)
    provider.item.set_state(SUSPECT)
    provider.item.update({"BID": 3, "BIDSIZE": 4})
    raw.sync()
    assert [each.state.ok for each in raw.on(5, Refresh)] == [True, False]
    assert len(raw.on(6, Refresh)) == len(raw.on(7, Refresh)) == 1


@pytest.mark.parametrize(("view", "refreshes"), [([BID, ASK, TIMACT], 2), (None, 2), ([BID], 1)])
def test_a_wider_view_brings_a_refresh_though_none_is_asked_for(net, serve, provider, view, refreshes):
    raw = net.client(serve(provider))
    raw.open(5, view=[BID, TIMACT])
    raw.send(Request("X", service_id=1, stream_id=5, view=view, refresh=False))
    raw.sync(), raw.sync()
    provider.item.update({"BID": 3, "ASK": 4})
    raw.nth(5, 0, Update)
    assert_no_update_adds_a_field(raw.on(5))
    assert len(raw.on(5, Refresh)) == refreshes


@pytest.mark.parametrize(
    ("domain", "first", "later", "key"),
    [
        ("MarketByPrice", "B1", "B1", b"B1"),
        ("MarketByPrice", b"B1", "B1", b"B1"),
        ("MarketByPrice", 7, 7, b"7"),
        ("MarketByOrder", 7, "7", b"7"),
        ("MarketByOrder", b"A", "A", b"A"),
        ("MarketByOrder", "A", b"A", "A"),
        ("MarketMaker", "Zürich", "Zürich", "Zürich"),
    ],
)
def test_a_key_has_one_spelling_of_a_type_that_its_domain_allows(net, provider, domain, first, later, key):
    item = provider.feed.publish("B", {first: LEVEL}, domain=domain)
    raw = net.client(net.server(provider))
    raw.open(5, "B", domain=domain)
    item.update({later: {"ORDER_SIZE": 9}})
    maps = raw.nth(5).payload, raw.nth(5, 1).payload, raw.open(6, "B", domain=domain).payload
    assert [[each.key for each in payload] for payload in maps] == [[key]] * 3
    assert len({each.key_type for each in maps}) == 1
    assert maps[0].key_type is not omm.DataType.UTF8_STRING
    assert [each.action for each in maps[1]] == [omm.MapAction.UPDATE]


@pytest.mark.parametrize("parts", [(10,), (10, 30), (10, 30, 5), (10, 30, 0, 7), (10, 30, 5, 7, 8, 9)])
def test_rwf_14_0_gets_no_blank_part_of_a_time(parts):
    time, day = omm.Time(*parts), datetime.date(2026, 3, 4)
    array = omm.Array([time], omm.DataType.TIME, 8 if len(parts) > 4 else 5)
    sent = omm.ElementList({"time": time, "both": omm.DateTime(day, time), "array": array})
    got = Decoder({1: DICTIONARY}).decode(encode(Update(payload=sent), minor_version=0)).payload
    whole = omm.Time(*(*parts[:4], 0, 0, 0, 0, 0)[:6])
    assert (got["time"], got["both"], list(got["array"])) == (whole, omm.DateTime(day, whole), [whole])


def map_types(payload):
    """The types of a map's keys and values, from the bytes of a directory update that has it."""
    data = encode(Update(domain="Source", payload=payload))
    body = data[2 + int.from_bytes(data[:2]) :]
    return omm.DataType(body[1]), omm.DataType(body[2] + 128), body


@pytest.mark.parametrize("entries", [[], [omm.MapEntry(omm.MapAction.DELETE, 1)]])
def test_a_directory_with_no_values_is_still_a_map_of_filter_lists(entries):
    """Or the vendor's libraries ignore it, and the items of a deleted service stay Ok."""
    types = map_types(omm.Map(entries, None, omm.DataType.UINT))[:2]
    assert types == (omm.DataType.UINT, omm.DataType.FILTER_LIST)


def test_a_service_with_no_links_left_has_an_empty_map_of_element_lists():
    links = omm.FilterEntry(omm.FilterAction.SET, 6, omm.Map([], None, omm.DataType.ASCII_STRING))
    body = map_types(omm.Map([omm.MapEntry(omm.MapAction.UPDATE, 1, omm.FilterList([links]))]))[2]
    assert body.endswith(bytes((0, omm.DataType.ASCII_STRING, omm.DataType.ELEMENT_LIST - 128, 0, 0)))
