"""Who gets in, and what they see."""

import pytest
import trustme

import omm
from omm import Request, StateCode
from omm.channels.rssl import LinkOptions
from omm.channels.tcp import Failure, client_context
from tests.server.clients.conftest import TOKEN
from tests.support import namespace
from tests.support.waiting import until


@pytest.fixture
def guarded(serve, provider, users):
    provider.other = provider.add_service("OTHER")
    provider.other.publish("X", {"BID": 5})
    return serve(provider, users=users)


@pytest.mark.parametrize(
    ("login", "attributes", "services"),
    [
        (["desk"], {"Password": "pässword"}, ["FEED"]),
        (["desk"], {"Password": "pässword".encode()}, ["FEED"]),
        (["guest"], {}, ["OTHER"]),
        ([TOKEN, omm.UserType.TOKEN], {}, ["FEED", "OTHER"]),
        ([TOKEN], {}, ["FEED", "OTHER"]),
        (["\0", omm.UserType.AUTHN_TOKEN], {"AuthenticationToken": TOKEN}, ["FEED", "OTHER"]),
    ],
)
def test_a_user_sees_its_own_services(net, guarded, login, attributes, services):
    assert list(net.client(guarded, *login, **attributes).services().values()) == services


@pytest.mark.parametrize(
    ("login", "attributes"),
    [
        (["desk"], {}),
        (["desk"], {"Password": "wrong-password"}),
        (["desk"], {"Password": 5}),
        (["nobody"], {}),
        ([None], {}),
        (["robot"], {}),
        (["guest", omm.UserType.TOKEN], {}),
        ([TOKEN + "x", omm.UserType.TOKEN], {}),
    ],
)
def test_a_refused_login_ends_the_connection_and_logs_no_secret(net, guarded, login, attributes, caplog):
    raw = net.connect(guarded)
    given = {"name_type": login[1]} if login[1:] else {}
    guess = Request(login[0], domain="Login", stream_id=1, attributes=omm.ElementList(attributes), **given)
    raw.send(guess, Request("guest", domain="Login", stream_id=1), Request(domain="Source", stream_id=2))
    raw.wait_closed()
    assert [(each.state.closed, each.state.code) for each in raw.got] == [(True, StateCode.NOT_ENTITLED)]
    assert "its login was refused" in caplog.text
    assert TOKEN not in caplog.text
    assert "wrong-password" not in caplog.text


def test_another_users_service_is_like_one_that_does_not_exist(net, guarded, provider):
    raw = net.client(guarded, "guest", SingleOpen=0)
    raw.ask(Request(domain="Source", stream_id=2))
    for members in {}, {"domain": "Dictionary", "name": "RWFFld"}, {"streaming": False}:
        assert raw.open(5, **members).state.text == "There is no service '1'"
    assert not raw.ask(Request(domain="Source", service_id=1, stream_id=3)).payload
    inner = omm.Update("X", service_id=1)
    for post in omm.Post("X", service_id=1), omm.Post("X", service_id=2, payload=inner), omm.Post("X"):
        post.stream_id, post.ack, post.post_id = 1, True, 1
        assert raw.ask(post).nak_code == omm.NakCode.SOURCE_UNKNOWN
    provider.feed.set_up(False)
    provider.add_service("THIRD")
    provider.other.set_up(False)
    assert [entry.key for entry in raw.nth(2, 1).payload] == [2]
    assert not provider.requests
    assert "FEED" not in repr(raw.got)


def test_a_reissued_login_cannot_keep_the_streams_of_another_user(net, guarded, provider):
    raw = net.client(guarded, TOKEN)
    raw.open(5)
    assert raw.log_in("guest").state.closed
    until(lambda: not provider.requests)


def test_nothing_is_served_before_login(net, serve, provider):
    raw = net.connect(serve(provider))
    for domain, name in ("Source", None), ("Dictionary", "RWFFld"), ("MarketPrice", "X"):
        assert raw.open(5, name, domain=domain).state.text == "Log in first"
    assert raw.ask(omm.Post(stream_id=1, ack=True)).nak_code == omm.NakCode.NOT_OPEN
    assert not any(each.payload for each in raw.got)


@pytest.mark.parametrize(
    ("answer", "services"),
    [
        (True, ["FEED"]),
        (["FEED"], ["FEED"]),
        ([], []),
        (False, None),
        (None, None),
        ("FEED", None),
        (1, None),
    ],
)
def test_a_function_decides_and_only_a_clear_yes_lets_in(net, serve, provider, answer, services):
    raw = net.connect(serve(provider, users=lambda login: answer))
    assert (list(raw.services().values()) if raw.log_in().state.ok else None) == services


def test_a_function_that_raises_refuses_and_its_token_is_not_logged(net, serve, provider, caplog):
    raw = net.connect(serve(provider, users=lambda login: {}[login.name]))
    assert raw.log_in(TOKEN, omm.UserType.TOKEN).state.closed
    assert "KeyError" in caplog.text
    assert TOKEN not in caplog.text


def test_a_peers_text_stays_text_in_the_log(net, provider, caplog):
    raw = net.client(net.server(provider), "a\n\x1b[2Jb")
    raw.send(b"\0\0 not a message")
    raw.wait_closed()
    assert "malformed" in caplog.text
    assert all(record.getMessage().isprintable() for record in caplog.records)


@namespace.private
def test_tls(net, provider, tmp_path):
    authority, files = trustme.CA(), [tmp_path / name for name in ("certificate", "key", "ca")]
    issued = authority.issue_cert("127.0.0.1")
    for blob, path in zip(
        (issued.cert_chain_pems[0], issued.private_key_pem, authority.cert_pem), files, strict=True
    ):
        blob.write_to_path(path)
    server = net.server(provider, certificate=files[0], key=files[1], compression="lz4")
    raw = net.connect(server, LinkOptions(tls=client_context(files[2]), compression="lz4"))
    assert raw.log_in().state.ok
    assert raw.open(5).fields["BID"] == 1
    assert net.connect(server).wait_closed().kind in (Failure.REFUSED, Failure.MALFORMED, Failure.CLOSED)
    with pytest.raises(omm.SourceError, match=r"cannot use the certificate .* or lacks its key"):
        net.server(provider, certificate=files[0])
