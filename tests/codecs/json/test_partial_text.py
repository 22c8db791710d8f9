"""Partial updates count bytes, and JSON carries characters."""

import random

import pytest

import omm
from tests.codecs.json.rig import LEVEL, book, refresh, watch
from tests.consumer.rig import dispatch_until
from tests.consumer.watchlist.rig import ADD, DELETE, UPDATE, rows

KANJI = omm.Rmtes(b"\x1bo\x45\x6c\x35\x7e\x0f 100")
TEXTS = [
    "plain 100",
    "Zürich 100",
    "東京 100",
    KANJI,
    omm.Rmtes(b"\x1b%0plain 100"),
    omm.Rmtes(b"ab\0\0 100"),
    None,
]
EDITS = [omm.Rmtes(each) for each in (b"\x1b[8`7", b"\x1b[0` \x1b[15b", b"\x1b[2`\xde", b"\x1b[11`xy")]


def change(**fields):
    return {"Type": "Update", "Fields": fields}


@pytest.mark.parametrize(
    ("text", "edit"),
    [
        ("東京 100", "\x1b[5`7"),
        ("Zürich 100", "\x1b[9`7"),
        ("東京", "\x1b[0` \x1b[3b"),
        ("plain", "\x1b[1`東"),
    ],
)
def test_an_edit_whose_place_is_unknown_makes_the_item_suspect_until_a_refresh(mock, connect, text, edit):
    mock.items["X"] = [refresh(DSPLY_NAME=text)]
    consumer = connect(mock.source, retry_delay=0.01)
    image, messages = watch(consumer)
    dispatch_until(consumer, lambda: image.state.ok)
    mock.items["X"] = [refresh(DSPLY_NAME="after")]
    mock.say(change(DSPLY_NAME=edit) | {"ID": mock.id_of("X")})
    dispatch_until(consumer, lambda: image.state.ok and image["DSPLY_NAME"] == "after")
    assert [type(each) for each in messages] == [omm.Refresh, omm.Status, omm.Refresh]
    assert "DSPLY_NAME" in messages[1].state.text


def test_an_edit_of_the_whole_field_or_of_plain_text_stays_ok(mock, connect):
    edits = ["\x1b[0`-\x1b[15b", "\x1b[1`x"]
    mock.items["X"] = [refresh(DSPLY_NAME="サンプルホール"), *[change(DSPLY_NAME=each) for each in edits]]
    consumer = connect(mock.source)
    image, messages = watch(consumer)
    dispatch_until(consumer, lambda: len(messages) == 3)
    assert (image.state.ok, image["DSPLY_NAME"]) == (True, "-x" + "-" * 14)


@pytest.mark.parametrize(("key", "ok"), [("0", False), ("1", True)])
def test_each_entry_of_a_map_has_its_own_text(mock, connect, key, ok):
    entry = {"Action": "Update", "Key": key, "Fields": {"DSPLY_NAME": "\x1b[1`x"}}
    edit = {"Type": "Update", "Map": {"KeyType": "AsciiString", "Entries": [entry]}}
    mock.items["X"] = [book(LEVEL | {"DSPLY_NAME": "東京"}, LEVEL | {"DSPLY_NAME": "plain"}), edit]
    consumer = connect(mock.source)
    _, messages = watch(consumer, "MarketByPrice")
    dispatch_until(consumer, lambda: len(messages) > 1)
    assert isinstance(messages[1], omm.Update) is ok


def chained(serve, provider, *transports):
    source = provider
    for each in transports:
        source = f"{each}://{getattr(serve(source, rssl=0), f'{each}_address')}"
    return source


@pytest.mark.parametrize(
    "transports", [["ws"], ["rssl"], ["rssl", "ws"], ["ws", "rssl"], ["ws", "ws"]], ids="-".join
)
@pytest.mark.parametrize("shape", ["fields", "map", "vector"])
def test_any_texts_and_edits_arrive_as_they_are_in_process(provider, serve, connect, transports, shape):
    chance = random.Random(shape)

    def fields(*choices):
        return omm.FieldList({"DSPLY_NAME": chance.choice(choices)})

    def payload(first=False):
        if shape == "fields":
            return fields(*TEXTS, *EDITS * 2 * (not first))
        if shape == "map":
            action = ADD if first else chance.choice([ADD, DELETE, *[UPDATE] * 6])
            value = None if action is DELETE else fields(*TEXTS, *EDITS * 2 * (action is UPDATE))
            return rows((action, chance.choice("ab"), value), summary=fields(*TEXTS, *EDITS * (not first)))
        action = "Set" if first else chance.choice(["Set", "Insert", "Delete", "Clear", *["Update"] * 6])
        value = None if action in ("Delete", "Clear") else fields(*TEXTS, *EDITS * 2 * (action == "Update"))
        return omm.Vector([omm.VectorEntry(action, chance.randrange(3), value)], sortable=True)

    item = provider.add_service("OWN", [200]).publish("X", payload(first=True), domain=200)
    near, far = connect(provider), connect(chained(serve, provider, *transports))
    (_, truth), (image, got) = watch(near, 200), watch(far, 200)
    for consumer, messages in (near, truth), (far, got):
        dispatch_until(consumer, lambda messages=messages: messages)
    for _ in range(150):
        item.update(payload())
    for consumer, messages in (near, truth), (far, got):
        dispatch_until(consumer, lambda messages=messages: len(messages) > 150)
    images = omm.Image(), omm.Image()
    for pair in zip(truth, got, strict=True):
        for each, message in zip(images, pair, strict=True):
            each.apply(message)
        assert images[0].payload == images[1].payload
    assert image.state.ok


@pytest.mark.parametrize("transports", [[], ["ws"], ["rssl"]], ids=str)
def test_a_str_is_text_whatever_commands_it_holds(provider, serve, connect, transports):
    item = provider.feed.publish("X", {"DSPLY_NAME": "\x1b%0a\0b\x1cc\x9b3`d\ud800\te"})
    with pytest.raises(omm.UsageError, match=r"DSPLY_NAME.*omm\.Rmtes"):
        item.update({"DSPLY_NAME": "\x1b[3`xy"})
    image = connect(chained(serve, provider, *transports)).snapshot(["X"])["X"]
    assert image["DSPLY_NAME"] == "\ufffd%0ab\ufffdc\ufffd3`d\ufffd\te"


@pytest.mark.parametrize("as_update", [False, True])
@pytest.mark.parametrize(
    ("whole", "edit", "result"),
    [
        (b"\x1b%0Z\xc3\xbcrich 1.0982", b"\x1b[16`3", "Zürich 1.0983"),
        (b"plain 1.0982", b"\x1b[11`3", "plain 1.0983"),
    ],
)
def test_an_edit_fits_a_text_whatever_its_bytes(provider, connect, whole, edit, result, as_update):
    text = {"DSPLY_NAME": omm.Rmtes(whole)}
    item, image = provider.feed.publish("T", {"DSPLY_NAME": ""} if as_update else text), omm.Image()
    with omm.Server(provider, ws=0) as server:
        consumer = connect(f"ws://{server.ws_address}")
        consumer.register_client(omm.Request("T"), lambda event: image.apply(event.message))
        dispatch_until(consumer, lambda: image.state.ok)
        for change in [text] * as_update + [{"DSPLY_NAME": omm.Rmtes(edit)}] * 2 + [{"BID": 1}]:
            item.update(change)
        dispatch_until(consumer, lambda: "BID" in image.fields)
    assert image.fields["DSPLY_NAME"] == result
