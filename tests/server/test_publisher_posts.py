"""A hub may pass its clients' posts on to the publisher, which has nowhere to put them."""

import omm
from tests.server.test_publish import hub, item, publish  # noqa: F401


def test_a_post_from_the_hub_is_refused_and_the_item_stays_published(hub, publish, provider, caplog):  # noqa: F811
    publish(provider, "X", domains=(omm.Domain.MARKET_PRICE,))
    raw = hub.accept()
    stream_id = item(raw, "X").stream_id
    assert raw.login.attributes["Position"].startswith("127.0.0.1")
    ack = raw.ask(omm.Post("X", stream_id=stream_id, post_id=7, ack=True))
    assert (ack.ack_id, ack.nak_code) == (7, omm.NakCode.ACCESS_DENIED)
    assert "takes no posts" in caplog.text
    provider.item.update({"BID": 5})
    assert raw.nth(stream_id, 0, omm.Update).fields["BID"] == 5
