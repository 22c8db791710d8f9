"""Messages that the client cannot use, and the errors with which a server refuses those of the client."""

import omm
from tests.channels.websocket.test_client import opened, refresh
from tests.consumer.rig import dispatch_until, follow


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
