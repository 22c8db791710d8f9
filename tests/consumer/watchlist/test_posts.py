"""Posts and generic messages (RDM guide, section 2.6.7)."""

import pytest

import omm
from omm import NakCode, Post
from omm.consumer.watchlist import posts
from tests.consumer.watchlist.rig import fields

CHANGE = omm.Update(payload=fields(BID=5))


@pytest.fixture
def rig(make):
    def on_post(post, login):
        made.posts.append((post, login.name))
        if post.payload == b"fail":
            raise RuntimeError
        return omm.Ack(nak_code=NakCode.INVALID_CONTENT, text="no") if post.payload == b"bad" else None

    def on_generic(message, _login):
        return omm.Generic("pong", payload=message.payload, seq_num=message.seq_num)

    made = make(provider={"on_post": on_post, "on_generic": on_generic}, user="desk", post_timeout=3)
    made.posts = []
    return made


@pytest.fixture(params=["on stream", "off stream"])
def client(rig, item, request):
    return rig.open() if request.param == "on stream" else rig.open(None, domain="Login", service=None)


def acks(client):
    return [(each.ack_id, each.nak_code) for each in client.messages if isinstance(each, omm.Ack)]


def test_a_post_reaches_the_provider_addressed_and_only_its_handle_gets_the_ack(rig, client):
    other, mine = rig.open(), Post("X", payload=CHANGE, ack=True)
    post_id = rig.consumer.submit(client.handle, mine)
    rig.run(100)
    ((post, user),) = rig.posts
    assert (post.name, post.service, post.domain, post.payload, user) == ("X", "A", 6, CHANGE, "desk")
    assert (acks(client), acks(other), mine.post_id) == ([(post_id, None)], [], None)


def test_a_post_that_asks_for_no_ack_gets_none(rig, client):
    assert rig.consumer.submit(client.handle, Post("X", payload=b"bad")) is None
    rig.run(100)
    assert (len(rig.posts), acks(client)) == (1, [])


@pytest.mark.parametrize(
    ("payload", "code"), [(b"bad", NakCode.INVALID_CONTENT), (b"fail", NakCode.DENIED_BY_SRC)]
)
def test_a_refused_post_gets_a_nak_and_the_stream_goes_on(rig, client, payload, code):
    rig.consumer.submit(client.handle, Post("X", payload=payload, ack=True, post_id=7))
    rig.run()
    assert (acks(client), client.handle.active) == ([(7, code)], True)


def test_a_lost_post_times_out_once_and_its_id_is_then_free(rig, client):
    rig.lose, post = lambda message: isinstance(message, Post), Post("X", ack=True, post_id=1)
    rig.consumer.submit(client.handle, post)
    with pytest.raises(omm.UsageError, match="still waiting"):
        rig.consumer.submit(client.handle, post)
    rig.run(2)
    assert rig.consumer.submit(client.handle, Post("X", ack=True)) == 2
    rig.run(1)
    assert (acks(client), rig.faults) == ([(1, NakCode.NO_RESPONSE)], 1)
    assert rig.consumer.submit(client.handle, post) == 1


def test_an_ack_after_the_timeout_is_dropped(make):
    rig = make(scripted=True, provider={"login_attributes": {"SupportOMMPost": 1}})
    client = rig.open()
    rig.say(omm.Refresh(payload=fields()))
    rig.consumer.submit(client.handle, Post(ack=True))
    rig.run(15)
    rig.say(omm.Ack(ack_id=1))
    assert acks(client) == [(1, NakCode.NO_RESPONSE)]


def test_a_post_in_flight_is_refused_before_its_streams_close(rig, client):
    rig.lose = lambda message: isinstance(message, Post)
    rig.consumer.submit(client.handle, Post("X", ack=True))
    rig.provider.log_out()
    rig.run(1)
    assert client.news()[1:] == ["Ack", "Status Closed/Suspect"]


def test_each_part_of_a_post_has_its_own_ack(rig, client):
    for number in range(2):
        part = Post("X", ack=True, post_id=4, seq_num=number, part_number=number, complete=number == 1)
        rig.consumer.submit(client.handle, part)
    rig.run()
    assert [(each.ack_id, each.seq_num) for each in client.messages[1:]] == [(4, 0), (4, 1)]


def test_posts_beyond_the_bound_are_refused_at_once(rig, client, monkeypatch):
    monkeypatch.setattr(posts, "MAX_AWAITED", 1)
    rig.lose = lambda message: isinstance(message, Post)
    for _ in range(2):
        rig.consumer.submit(client.handle, Post("X", ack=True))
    rig.run()
    assert acks(client) == [(2, NakCode.NO_RESOURCES)]


def test_before_the_stream_opens_a_post_gets_a_nak_or_else_raises(rig):
    client = rig.open(service="LATER")
    rig.consumer.submit(client.handle, Post(ack=True))
    rig.run()
    assert acks(client) == [(1, NakCode.NOT_OPEN)]
    for message in Post(), omm.Generic():
        with pytest.raises(omm.UsageError, match="would be lost"):
            rig.consumer.submit(client.handle, message)


@pytest.mark.parametrize(
    ("domain", "message", "words"),
    [
        ("Login", Post(), "must name its item"),
        ("Login", Post("X", service="NONE"), "needs a service, from A"),
        ("Source", Post("X"), "post on an item's handle"),
        ("MarketPrice", Post(complete=False), "needs the post_id"),
        ("MarketPrice", Post(payload={"BID": 1}), "omm.FieldList"),
        ("MarketPrice", CHANGE, "not a Update"),
    ],
)
def test_a_mistake_in_a_post_raises(rig, item, domain, message, words):
    with pytest.raises(omm.UsageError, match=words):
        rig.consumer.submit(rig.open(domain=domain).handle, message)


def test_a_post_raises_where_the_provider_takes_none(make):
    rig = make()
    with pytest.raises(omm.UsageError, match="does not take posts"):
        rig.consumer.submit(rig.open(domain="Login").handle, Post("X"))


@pytest.mark.parametrize("domain", ["Login", "Source", 200])
def test_a_generic_message_goes_up_and_the_reply_comes_back(rig, domain):
    rig.service.publish("X", {"BID": 1}, domain=200)
    client, payload = rig.open(domain=domain), omm.ElementList({"n": 1})
    rig.consumer.submit(client.handle, omm.Generic("ping", payload=payload, seq_num=3))
    rig.run()
    reply = client.last
    assert (type(reply), reply.name, reply.payload, reply.seq_num) == (omm.Generic, "pong", payload, 3)
    assert reply.domain == client.handle.request.domain


def test_a_providers_generic_message_reaches_every_handle_whole_and_no_image(rig, item):
    clients = rig.open(pause=True), rig.open(view=["ASK"])
    item.send(omm.Generic(payload=fields(BID=9), complete=False, part_number=0))
    rig.run()
    assert [(each.last.payload, each.last.complete) for each in clients] == [(fields(BID=9), False)] * 2
    assert clients[0].image["BID"] == 1


def test_nothing_can_be_sent_on_a_handle_that_is_closed(rig):
    with pytest.raises(omm.UsageError, match="is closed"):
        rig.consumer.submit(rig.open("MISSING").handle, Post(ack=True))
