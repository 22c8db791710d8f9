import socket

import pytest

import omm
from omm.channels import open_channel
from omm.compat import rfa
from omm_trfx import mdfd
from tests.compat.rfa.rig import Flag, Kind, Recorder, message, post, spec_of
from tests.support.sessions import opening_channels_with

Stream, Code = rfa.OMMState.Stream, rfa.OMMState.Code
TOKEN = "4cd7666a-b053-44f7-91d0-000000000000"


def links(watcher):
    return [event.getConnectionStatus().getState() for event in watcher.events]


def test_a_login_is_answered_by_a_refresh_and_then_a_status(program):
    login = program.logged_in
    program.until(lambda: len(login.msgs) == 2)
    assert [msg.getMsgType() for msg in login.msgs] == [Kind.REFRESH_RESP, Kind.STATUS_RESP]
    assert all(state.toString().startswith("OPEN, OK, NONE") for state in login.states)
    assert login.msgs[0].getAttribInfo().getAttrib().find("SingleOpen").getData().toLong() == 1


def test_a_login_is_ok_only_once_the_connection_is_up_and_a_post_can_go(connect, provider, euro):
    program, client, errors = connect(provider), Recorder(), Recorder()
    program.register(rfa.OMMErrorIntSpec(), client=errors)
    program.register(rfa.OMMConnectionIntSpec(), client=client)
    program.register(message("desk", rfa.RDMMsgTypes.LOGIN), client=client)
    program.until(lambda: client.ok)
    assert client.events[0].getConnectionStatus().getState() == rfa.ConnectionStatus.UP
    command = post(client.handle)
    command.getMsg().setAttribInfo("FEED", "EUR=")
    program.consumer.submit(command)
    program.until(lambda: errors.events or client.msgs[-1].getMsgType() == Kind.ACK_RESP)
    assert (errors.events, client.msgs[-1].has(rfa.OMMMsg.HAS_STATE)) == ([], False)


def test_the_directory_comes_after_the_connection_event_and_the_login(connect, provider, euro):
    program, client = connect(provider), Recorder()
    models = rfa.RDMMsgTypes.LOGIN, rfa.RDMMsgTypes.DIRECTORY, rfa.RDMMsgTypes.MARKET_PRICE
    for what in rfa.OMMConnectionIntSpec(), *map(message, ("desk", None, "EUR="), models):
        program.register(what, client=client)
    program.until(client.values)
    assert client.events[0].getType() == rfa.Event.OMM_CONNECTION_EVENT
    assert [msg.getMsgModelType() for msg in client.msgs] == [rfa.RDMMsgTypes.LOGIN, *models]


def test_a_login_that_brings_no_directory_is_never_ok(stack, connect):
    provider = stack.enter_context(omm.Provider(on_message=lambda asked: asked.domain != omm.Domain.SOURCE))
    program = connect(provider, requestTimeout=100)
    watcher, login = program.register(rfa.OMMConnectionIntSpec()), program.login()
    program.until(lambda: login.states)
    assert (links(watcher), len(login.states), login.ok) == ([rfa.ConnectionStatus.DOWN], 1, False)


def test_a_new_login_from_a_client_ends_with_the_connection_up(start):
    program, watcher = start(connectionType="OMM", source="sim:mdfd"), Recorder()
    program.register(rfa.OMMConnectionIntSpec(), client=watcher)
    logins = [program.login()]
    program.until(lambda: logins[0].ok)

    class Again(rfa.Client):
        def processEvent(self, event):
            program.consumer.unregisterClient(logins[0].handle)
            logins.append(program.login())

    program.register(rfa.TimerIntSpec(), None, client=Again())
    program.until(lambda: len(logins) == 2 and logins[1].ok and len(watcher.events) >= 2)
    assert links(watcher) == [rfa.ConnectionStatus.UP, rfa.ConnectionStatus.DOWN, rfa.ConnectionStatus.UP]


def test_an_item_that_is_registered_before_the_login_waits_for_it(connect, provider, euro):
    program = connect(provider)
    item = program.register("EUR=")
    program.until(lambda: item.states)
    assert item.states[0].toString() == 'OPEN, SUSPECT, NONE, "Waiting for the login"'
    program.login()
    program.until(lambda: item.ok)


def test_the_request_comes_before_the_configuration(connect, provider, euro):
    seen = []
    program = connect(
        provider, lambda login: seen.append(login) or True, userName="other", position="p/net", instanceId="7"
    )
    login = program.login("desk", ApplicationId="99", Role=0)
    program.until(lambda: login.ok)
    said = seen[0].attributes
    assert (seen[0].name, said["ApplicationId"], said["Position"], said["InstanceId"]) == (
        "desk",
        "99",
        "p/net",
        "7",
    )


def test_items_wait_for_a_server_that_is_not_up_yet_and_recover_when_it_restarts(
    stack, start, provider, euro
):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        program = start(connectionType="RSSL", serverList="127.0.0.1", rsslPort=port)
        watcher, item = program.register(rfa.OMMConnectionIntSpec()), program.register("EUR=")
        login = program.login()
        program.until(lambda: login.states and item.states and watcher.events)
    assert not login.ok
    assert {state.getStreamState() for state in login.states + item.states} == {Stream.OPEN}
    with omm.Server(provider, rssl=f"127.0.0.1:{port}"):
        program.until(lambda: item.ok and login.ok)
    program.until(lambda: not item.ok and not login.ok)
    euro.update({"BID": "5"})
    with omm.Server(provider, rssl=f"127.0.0.1:{port}"):
        program.until(lambda: item.ok and len(watcher.events) == 4)
    assert item.values() == ["1", "5"]
    assert links(watcher)[:4] == [rfa.ConnectionStatus.DOWN, rfa.ConnectionStatus.UP] * 2
    up = watcher.events[1]
    assert (up.getConnectionName(), up.getConnectedHostName(), up.getConnectedPort()) == (
        "C",
        "127.0.0.1",
        str(port),
    )


def test_without_single_open_an_item_does_not_wait_for_the_server(start):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        program = start(connectionType="RSSL", serverList=f"127.0.0.1:{reserved.getsockname()[1]}")
        program.login(SingleOpen=0)
        item = program.register("EUR=")
        program.until(lambda: item.final)
    assert item.states[-1].getStreamState() == Stream.CLOSED_RECOVER


def test_a_refused_login_closes_every_stream_and_another_may_follow(start, caplog):
    program = start(connectionType="OMM", source="sim:mdfd")
    request = message("EUR=", rfa.RDMMsgTypes.MARKET_BY_PRICE)
    item, login = program.register(request), program.login(TOKEN, ApplicationId="174")
    program.until(lambda: login.final and item.final)
    assert login.states[-1].getCode() == item.states[-1].getCode() == Code.NOT_ENTITLED
    assert not login.handle.isActive()
    program.login(mdfd.DEMO_TOKEN.removeprefix("RFA:"), ApplicationId="174")
    item = program.register(request)
    program.until(lambda: item.ok)
    assert "a login failed" in caplog.text
    assert TOKEN not in caplog.text


@pytest.mark.parametrize(("name", "name_type"), [(TOKEN, 1), ("short-token", 3)])
def test_a_token_that_the_server_echoes_is_shown_nowhere(connect, provider, euro, caplog, name, name_type):
    program = connect(
        provider, lambda login: omm.State("Closed", "Suspect", "NotEntitled", f"Not {login.name}")
    )
    login = program.login(name, name_type)
    program.until(lambda: login.final)
    request = message(name, rfa.RDMMsgTypes.LOGIN)
    assert name not in f"{caplog.text} {login.events} {login.states[-1]} {request} {request!r}"


def test_a_source_that_cannot_be_opened_is_a_status(start, tmp_path):
    program = start(connectionType="OMM", source=f"trfx:{tmp_path}/absent.pcap")
    login = program.login()
    program.until(lambda: login.final)
    assert "absent.pcap" in login.states[-1].getText()


def test_the_providers_logout_closes_every_stream(stack, start, provider, euro):
    stack.enter_context(opening_channels_with(lambda _source, options: open_channel(provider, options)))
    program = start(connectionType="OMM", source="sim:scripted")
    login, item = program.login(), program.register("EUR=")
    program.until(lambda: item.ok)
    provider.log_out()
    program.until(lambda: login.final and item.final)
    assert not item.ok


def test_unregistering_the_login_closes_the_items(program):
    item = program.register("EUR=")
    program.until(lambda: item.ok)
    program.consumer.unregisterClient(program.logged_in.handle)
    program.until(lambda: item.final)
    assert not item.ok


def test_a_second_user_on_one_consumer_is_refused_by_a_status(program):
    same, other = program.login("desk"), program.login("stranger")
    program.until(lambda: same.ok and other.final)
    assert other.states[-1].getCode() == Code.USAGE_ERROR


def test_a_reissue_renews_a_token(connect, provider, euro):
    seen = []
    program = connect(provider, lambda login: seen.append(login.name) or True)
    login = program.login("first-token", rfa.RDMUser.NameType.USER_TOKEN)
    program.until(lambda: login.ok)
    program.consumer.reissueClient(
        login.handle, spec_of(message("next-token", rfa.RDMMsgTypes.LOGIN, Flag.REFRESH))
    )
    program.until(lambda: len(seen) == 2)
    assert seen == ["first-token", "next-token"]


def test_a_session_is_shared_until_its_last_release(start):
    program = start(connectionType="OMM", source="sim:mdfd")
    assert rfa.Session.acquire("s") is program.session
    program.session.release()
    login = program.login()
    program.until(lambda: login.ok)
    program.session.release()
    assert not login.handle.isActive()
    with pytest.raises(rfa.OMMException, match="destroyed"):
        program.login()


def test_a_session_needs_a_configuration_that_can_be_used(start):
    with pytest.raises(rfa.OMMException, match="no configuration"):
        rfa.Session.acquire("S")
    with pytest.raises(omm.SourceError, match="SSLED"):
        start(connectionType="SSLED")


def test_the_java_sample_gives_a_session(shared, stack):
    rfa.Context.initialize(shared / "configs" / "rfa-java.xml")
    stack.callback(rfa.Context.uninitialize)
    assert rfa.Session.acquire("myNS::RSSLSession").getName() == "myNS::RSSLSession"
