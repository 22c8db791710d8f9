"""Neither layer sends a password or a token off the machine in the clear, unless the configuration allows it.

The host 127.1 is not written as a loopback address, so it is held to the rule, yet it reaches the test's own server.
"""

import contextlib

import pytest

import omm
from omm.compat import pyrfa, rfa
from omm.compat.config import load
from tests.compat.rfa.rig import Program
from tests.support.waiting import until

KEY = "allowCleartextSecrets"
SECRET = "hunter2"
MATCHING_TOKEN = "4cd7666a-b053-44f7-91d0-000000000000"
USER_TOKEN = rfa.RDMUser.NameType.USER_TOKEN


@pytest.fixture
def logins():
    return []


@pytest.fixture
def port(logins):
    with omm.Provider(on_login=logins.append) as provider:
        provider.add_service("FEED")
        with omm.Server(provider, rssl=0) as server:
            yield server.rssl_address.rpartition(":")[2]


@pytest.fixture
def configure(tmp_path, port):
    def configure(*lines, **settings):
        usual = {"connectionType": "RSSL", "serverList": "127.1", "rsslPort": port, "serviceName": "FEED"}
        own = [f"\\Connections\\C\\{name} = {value}" for name, value in (usual | settings).items()]
        path = tmp_path / "app.cfg"
        path.write_text("\n".join([*own, r"\Sessions\S\connectionList = C", *lines]))
        return path

    return configure


@pytest.fixture
def start_pyrfa(configure):
    def start(**settings):
        p.createConfigDb(configure(**settings))
        p.acquireSession("S")
        p.createOMMProvider() if "connectionType" in settings else p.createOMMConsumer()
        p.login()

    with contextlib.closing(pyrfa.Pyrfa()) as p:
        yield start


@pytest.fixture
def start_rfa(port):
    yield lambda **settings: Program(connectionType="RSSL", serverList=f"127.1:{port}", **settings)
    rfa.Context.uninitialize()


@pytest.mark.parametrize("role", [{}, {"connectionType": "RSSL_NIPROV"}], ids=["consumer", "publisher"])
def test_pyrfa_refuses_a_configured_password_and_names_the_key(start_pyrfa, logins, role):
    with pytest.raises(omm.SourceError, match=rf"app\.cfg:1: .* 127\.1:\d+ in the clear.* {KEY}") as raised:
        start_pyrfa(password=SECRET, **role)
    assert SECRET not in str(raised.value)
    assert logins == []


@pytest.mark.parametrize(
    "settings", [{KEY: "true"}, {"serverList": "127.0.0.1"}, {"serverList": "localhost"}]
)
def test_a_password_is_sent_with_the_key_or_on_loopback(start_pyrfa, logins, settings):
    start_pyrfa(password=SECRET, **settings)
    assert logins[0].attributes["Password"] == SECRET


@pytest.mark.parametrize(
    "settings", [{"userName": "desk"}, {"userName": MATCHING_TOKEN, "applicationId": 174}]
)
def test_a_plain_name_and_matchings_token_need_no_key(start_pyrfa, logins, settings):
    start_pyrfa(**settings)
    assert (logins[0].name, logins[0].name_type) == (settings["userName"], omm.UserType.NAME)


def test_rfa_refuses_a_configured_password_when_the_session_is_acquired(start_rfa):
    with pytest.raises(omm.SourceError, match=KEY):
        start_rfa(password=SECRET)


SECRET_LOGINS = (
    {"Password": SECRET},
    {"AuthenticationToken": SECRET},
    {"name": SECRET, "name_type": USER_TOKEN},
)


@pytest.mark.parametrize("request_", SECRET_LOGINS)
def test_rfa_closes_a_login_request_that_has_a_secret(start_rfa, logins, caplog, request_):
    program = start_rfa()
    item, login = program.register("EUR="), program.login(**request_)
    program.until(lambda: login.final and item.final)
    assert KEY in login.states[-1].getText()
    assert SECRET not in login.states[-1].getText() + caplog.text
    assert logins == []


@pytest.mark.parametrize("request_", SECRET_LOGINS)
def test_rfa_sends_it_with_the_key(start_rfa, logins, request_):
    start_rfa(**{KEY: "true"}).login(**request_)
    assert SECRET in (until(lambda: logins)[0].name, *logins[0].attributes.values())


def test_rfa_sends_matchings_token_with_no_key(start_rfa, logins):
    start_rfa().login(MATCHING_TOKEN, ApplicationId="174")
    assert until(lambda: logins)[0].name == MATCHING_TOKEN


def test_the_key_of_one_connection_does_not_cover_another(configure, port):
    other = r"\Connections\D\connectionType = RSSL", rf"\Connections\D\serverList = 127.0.1:{port}"
    path = configure(*other, r'\Sessions\S\connectionList = "C, D"', password=SECRET, **{KEY: "true"})
    with pytest.raises(omm.SourceError, match=f"the connection D .* {KEY}"):
        load(path).session("S").consumer()


@pytest.mark.parametrize(
    ("options", "request_"),
    [
        ("token_env=OMM_TEST_TOKEN", {"name": None}),
        ("user_type=token", {"name": MATCHING_TOKEN, "name_type": None}),
        ("user=desk", {"name": None, "Password": SECRET}),
    ],
)
def test_a_request_cannot_take_an_omm_sources_secret_out_of_the_cores_rule(
    port, logins, monkeypatch, options, request_
):
    monkeypatch.setenv("OMM_TEST_TOKEN", SECRET)
    with contextlib.ExitStack() as stack:
        stack.callback(rfa.Context.uninitialize)
        program = Program(connectionType="OMM", source=f"rssl://127.1:{port}?{options}")
        login = program.login(**request_)
        program.until(lambda: login.states)
    assert logins == []
    assert "in the clear" in login.states[-1].getText()


def test_a_printed_configuration_hides_the_password_in_a_source(configure):
    config = load(configure(source=f"nats://me:{SECRET}@127.0.0.1:4222"))
    assert SECRET not in str(list(config.printable("")))
