"""What JSON could lose on the way, or let out."""

import datetime

import pytest

import omm
from omm.codecs import rwf
from tests.channels.websocket.test_client import opened, refresh
from tests.consumer.rig import dispatch_until, follow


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


def test_a_value_that_fits_no_type_is_served_as_blank(provider, connect):
    good = rwf.encode(omm.Update(payload=omm.FieldList({"BID": 1, "TRADE_DATE": datetime.date(2024, 2, 28)})))
    february_30 = good.replace(b"\x1c\x02\x07\xe8", b"\x1e\x02\x07\xe8")
    provider.feed.publish("T", rwf.Decoder({1: omm.Dictionary.builtin()}).decode(february_30).payload)
    with omm.Server(provider, ws=0) as server:
        image = connect(f"ws://{server.ws_address}").snapshot(["T"])["T"]
    assert (image.state.ok, dict(image.fields)) == (True, {"BID": 1, "TRADE_DATE": None})


def test_a_message_with_no_type_is_a_loss(mock, connect):
    mock.items["X"] = [refresh(BID=1), {"Fields": {"BID": 2}}]
    consumer = connect(mock.source)
    client = follow(consumer, "X")
    dispatch_until(consumer, lambda: len(client.events) > 1)
    assert (client.messages[1].state.ok, "no Type" in client.messages[1].state.text) == (False, True)


def test_no_part_of_a_long_token_reaches_the_log(mock, connect, caplog):
    token = "".join(map(str, range(500)))
    consumer = connect(mock.source, token=token)
    mock.say({"ID": 0, "Type": "Error", "Text": f"Unexpected value '{token}'"})
    dispatch_until(consumer, lambda: "Unexpected value" in caplog.text)
    assert token[30:60] not in caplog.text


def test_an_error_is_a_nak_after_posts_that_overlapped(mock, connect):
    mock.items["X"] = [refresh(BID=1)]
    consumer = connect(mock.source)
    client = opened(consumer)

    def post():
        return consumer.submit(client.events[0].handle, omm.Post(ack=True, payload=omm.FieldList({"BID": 1})))

    mock.say(*[{"ID": mock.id_of("X"), "Type": "Ack", "AckID": each} for each in (post(), post())])
    dispatch_until(consumer, lambda: len(client.events) == 3)
    third = post()
    mock.say({"ID": mock.id_of("X"), "Type": "Error", "Text": "bad"})
    dispatch_until(consumer, lambda: len(client.events) == 4)
    assert (client.messages[-1].ack_id, client.messages[-1].text) == (third, "bad")


def test_a_refusal_has_the_domain_of_its_request(mock, connect):
    mock.items["X"] = [{"Type": "Error", "Text": "bad"}]
    assert (
        opened(connect(mock.source), domain="MarketByPrice").messages[0].domain == omm.Domain.MARKET_BY_PRICE
    )
