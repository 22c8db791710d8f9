"""RDM guide, chapter 3: what a login asks for, what is granted, and how it fails."""

import json
import re

import pytest

import omm
from omm.provider import ProviderSession
from tests.consumer.admin.rig import LOGIN, OK, RECOVER, REFRESH, SOURCE, SUSPECT, state

NO_SUCH_USER = state("Closed/Suspect", "NotEntitled", "no such user")


def refusal(site, **options):
    with pytest.raises(omm.LoginError) as caught:
        site.connect(**options)
    return caught.value


def answering(site, *messages):
    site.answer = lambda request: list(messages) if request.domain == LOGIN else None


def test_the_login_comes_first_and_streams_with_the_default_attributes(site):
    site.connect(user="desk")
    first = site.sent[0]
    assert (first.domain, first.name, first.name_type, first.streaming) == (LOGIN, "desk", 1, True)
    assert first.attributes == {
        "ApplicationId": "256",
        "ApplicationName": "omm",
        "Position": "127.0.0.1/net",
        "SingleOpen": 1,
        "AllowSuspectData": 1,
    }


def test_every_attribute_of_table_4_reaches_the_provider(make_site):
    more = {
        "ApplicationAuthorizationToken": "approved",
        "ApplicationName": "blotter",
        "AuthenticationExtended": b"\x00\xff",
        "DownloadConnectionConfig": 1,
        "InstanceId": "second",
        "ProvidePermissionExpressions": 0,
        "ProvidePermissionProfile": 0,
        "Role": 0,
        "SupportProviderDictionaryDownload": 0,
    }
    heard = []
    make_site(on_login=heard.append).connect(
        password="pw",
        application_id=300,
        position="here/net",
        single_open=False,
        allow_suspect_data=False,
        login_attributes=more,
    )
    own = {
        "Password": "pw",
        "ApplicationId": "300",
        "Position": "here/net",
        "SingleOpen": 0,
        "AllowSuspectData": 0,
    }
    assert [each.attributes for each in heard] == [more | own]


@pytest.mark.parametrize(
    ("user_type", "number", "name", "token"),
    [
        ("name", 1, "who", None),
        ("email_address", 2, "who", None),
        ("token", 3, "who", None),
        ("cookie", 4, "who", None),
        (omm.UserType.AUTHN_TOKEN, 5, "\0", "who"),
    ],
)
def test_each_user_type_puts_the_user_where_table_3_says(site, user_type, number, name, token):
    site.connect(user="who", user_type=user_type)
    sent = site.sent[0]
    assert (sent.name_type, sent.name, sent.attributes.get("AuthenticationToken")) == (number, name, token)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"user": "a", "token": "b"}, "not both"),
        ({"token": ""}, "empty"),
        ({"user_type": "token"}, "needs a token"),
        ({"user_type": "badge"}, "no UserType"),
        ({"password": 5}, "must be a str"),
        ({"login_attributes": {"Role": object()}}, "no OMM value"),
    ],
)
def test_a_mistake_in_the_login_keywords_raises_before_anything_is_sent(site, options, words):
    with pytest.raises(omm.UsageError, match=words):
        site.connect(**options)
    assert site.sent == []


@pytest.mark.parametrize(
    ("element", "value", "attribute", "read", "default"),
    [
        ("SingleOpen", 0, "single_open", False, True),
        ("AllowSuspectData", 0, "allow_suspect_data", False, True),
        ("SupportBatchRequests", 5, "supports_batch", 5, 0),
        ("SupportViewRequests", 1, "supports_views", True, False),
        ("SupportOptimizedPauseResume", 1, "supports_pause", True, False),
        ("SupportOMMPost", 1, "supports_posts", True, False),
        ("SupportStandby", 1, "supports_standby", True, False),
        ("AuthenticationTTReissue", 1_800_000_000, "renew_at", 1_800_000_000, None),
    ],
)
def test_each_element_of_table_6_is_read_or_has_its_default(
    make_site, element, value, attribute, read, default
):
    answers = [make_site(login_attributes={element: each}).connect().login for each in (value, None, "junk")]
    assert [getattr(login, attribute) for login in answers] == [read, default, default]


def test_elements_with_no_attribute_of_their_own_are_kept(make_site):
    said = {"SequenceRetryInterval": 7, "UpdateBufferLimit": 9, "AuthenticationExtendedResp": b"\x01"}
    assert said.items() <= make_site(login_attributes=said).connect().login.attributes.items()


def test_the_provider_echoes_what_it_grants_and_changes_what_it_cannot(site):
    asked = {"InstanceId": "second", "Role": 0, "ProvidePermissionProfile": 1}
    said = site.connect(single_open=False, login_attributes=asked).login.attributes
    names = "InstanceId", "Role", "ProvidePermissionProfile", "SingleOpen", "ApplicationId"
    assert [said[name] for name in names] == ["second", 0, 0, 0, "256"]


def test_a_feature_that_was_not_granted_is_never_used_upstream(make_site):
    none = dict.fromkeys(["SupportBatchRequests", "SupportViewRequests", "SupportOptimizedPauseResume"], 0)
    site = make_site(login_attributes=none)
    site.add()
    site.connect().register_batch(omm.Request(view=[22], pause=True), ["X", "Y"], lambda event: None)
    assert [(each.name, each.view, each.pause) for each in site.requests()] == [
        ("X", None, False),
        ("Y", None, False),
    ]


def test_a_real_servers_login_is_read(bare, shared):
    lines = [
        line for path in (shared / "websocket").glob("*.jsonl") for line in path.read_text().splitlines()
    ]
    [form] = [each for each in map(json.loads, lines) if each.get("Domain") in ("Login", "Source")]
    said, key = form["State"], form["Key"]
    refresh = omm.Refresh(
        key["Name"],
        attributes=omm.ElementList(key["Elements"]),
        payload=omm.ElementList(form["Elements"]),
        state=omm.State(said["Stream"], said["Data"], text=said["Text"]),
    )
    bare.answer = lambda request: [refresh if request.domain == LOGIN else omm.Refresh(payload=omm.Map())]
    assert bare.connect().login == omm.Login(
        key["Elements"], supports_batch=7, supports_views=True, supports_pause=True, supports_posts=True
    )
    assert bare.opened(domain=LOGIN).last.state.text == said["Text"]


def test_login_failures_each_have_their_own_message(make_site):
    refusing, silent, no_directory = make_site(on_login=lambda _: NO_SUCH_USER), make_site(), make_site()
    silent.ignore(LOGIN, seconds=15)
    no_directory.ignore(SOURCE, seconds=15)
    errors = [refusal(each) for each in (refusing, silent, no_directory)]
    texts = [re.sub(r"^127\.0\.0\.1:\d+: ", "", str(each)) for each in errors]  # A server is named first.
    assert texts[0] == "the login was refused: Closed/Suspect/NotEntitled 'no such user'"
    assert texts[1] == "the provider did not answer the login in 15 seconds"
    assert texts[2].startswith("the provider gave no source directory")
    assert [each.state for each in errors[:2]] == [NO_SUCH_USER, None]


def test_a_first_login_that_may_be_retried_raises_with_the_providers_own_state(make_site):
    busy = state(RECOVER, "DacsDown", "try later")
    assert refusal(make_site(on_login=lambda _: busy)).state == busy


@pytest.mark.parametrize(
    ("said", "text"),
    [
        ({"AuthenticationErrorCode": 42, "AuthenticationErrorText": "expired"}, "no such user; expired (42)"),
        ({"AuthenticationErrorCode": 42}, "no such user; authentication error (42)"),
        ({"AuthenticationErrorCode": 0}, "no such user"),
    ],
)
def test_a_refusal_has_the_authenticators_reason(make_site, said, text):
    verdict = omm.Refresh(state=NO_SUCH_USER, attributes=omm.ElementList(said))
    assert refusal(make_site(on_login=lambda _: verdict)).state.text == text


@pytest.mark.parametrize("hook", [lambda _: False, lambda _: 1 / 0], ids=["returns False", "raises"])
def test_a_broken_login_hook_lets_nobody_in(make_site, hook, caplog):
    assert refusal(make_site(on_login=hook)).state.code == omm.StateCode.ERROR
    assert "hook" in caplog.text


def test_a_publishers_login_is_refused(site):
    assert "Only consumers" in str(refusal(site, login_attributes={"Role": 1}))


def test_a_login_that_stays_suspect_is_not_called_silence(site):
    def answer(request):
        site.now += 15
        return [omm.Status(state=state(SUSPECT, "DacsDown", "checking"))]

    site.answer = answer
    assert str(refusal(site)).endswith(
        "did not accept the login in 15 seconds: Open/Suspect/DacsDown 'checking'"
    )


def test_a_suspect_answer_is_accepted_once_a_status_makes_it_ok(bare):
    doubtful = omm.Refresh(state=state(SUSPECT), attributes=omm.ElementList({"SupportOMMPost": 1}))
    bare.answer = lambda request: (
        [doubtful, omm.Status(state=state(OK))] if request.domain == LOGIN else [omm.Refresh()]
    )
    assert bare.connect().login.supports_posts


def test_a_login_handle_that_comes_late_hears_the_present_state(site):
    site.connect()
    early = site.opened(domain=LOGIN)
    site.say(LOGIN, omm.Status(state=state(SUSPECT, "DacsDown")))
    assert (early.news(), site.watch(domain=LOGIN).news()) == ([SUSPECT], ["Refresh Open/Suspect"])


def test_login_handles_share_the_one_stream_and_closing_them_leaves_it_open(site):
    consumer = site.connect()
    login, once = site.opened(domain=LOGIN), site.watch(domain=LOGIN, streaming=False)
    consumer.reissue_client(login.handle)
    site.settle()
    assert (login.news(), once.news(), once.handle.active) == ([REFRESH], ["Refresh NonStreaming/Ok"], False)
    consumer.unregister_client(login.handle)
    site.opened("X")
    assert len(site.requests(LOGIN)) == 1


def test_an_update_on_the_login_stream_is_logged_and_dropped(site, caplog):
    site.connect()
    login = site.opened(domain=LOGIN)
    site.say(LOGIN, omm.Update())
    assert (login.news(), "on the login stream" in caplog.text) == ([], True)


def test_closing_the_consumer_closes_only_the_login(site):
    consumer = site.connect()
    site.opened("X")
    consumer.close()
    assert [each.domain for each in site.sent if isinstance(each, omm.Close)] == [LOGIN]
    assert site.provider.requests == []


def test_a_forced_logout_closes_every_handle_and_a_new_consumer_works(site):
    consumer = site.connect()
    watchers = [site.opened("X"), site.opened("Y"), site.opened(domain=LOGIN), site.opened(domain=SOURCE)]
    watchers.append(site.watch("X", service="LATER"))
    watchers[-1].news()
    site.provider.log_out(state("Closed/Suspect", "NotEntitled", "by the administrator"))
    site.wait(60)
    for each in watchers:
        assert (each.news(), each.last.state.code, each.handle.active) == (["Closed/Suspect"], 3, False)
        assert "by the administrator" in each.last.state.text
    with pytest.raises(omm.LoginError, match=r"ended the login.*NotEntitled.*by the administrator"):
        site.watch("Z")
    assert (consumer.finished, consumer.services, len(site.requests(LOGIN))) == (True, {}, 1)
    site.connect()
    assert site.opened("X").image.fields["BID"] == 1


def test_logging_out_one_user_leaves_the_other(site):
    first = site.connect(user="first")
    site.connect(user="second")
    item = site.opened("X")
    site.provider.log_out(user="first")
    first.dispatch()
    site.settle()
    assert (first.finished, item.news()) == (True, [])


def test_after_a_recoverable_logout_everything_comes_back_on_its_old_handle(site):
    site.connect()
    item, login, directory = site.opened("X"), site.opened(domain=LOGIN), site.opened(domain=SOURCE)
    site.provider.log_out(state(RECOVER, text="restarting"))
    site.settle()
    late = site.watch("Y")
    site.items["A", "X"].update({"BID": 2})
    assert [each.news() for each in (item, login, directory, late)] == [[SUSPECT]] * 4
    site.wait(1)
    assert [each.news() for each in (item, login, directory, late)] == [[REFRESH]] * 4
    assert item.image.fields["BID"] == 2


def test_logins_back_off_to_the_limit_and_a_success_resets_the_delay(site):
    site.connect(max_retry_delay=5)
    answering(site, omm.Status(state=state(RECOVER)))
    site.provider.log_out(state(RECOVER))
    site.wait(13)
    site.behave()
    site.wait(7)
    site.provider.log_out(state(RECOVER))
    site.wait(5)
    assert site.times_of(LOGIN) == [0, 1, 3, 7, 12, 17, 21]


def test_a_later_login_that_is_not_answered_is_tried_again(site):
    site.connect(request_timeout=3)
    item = site.opened("X")
    site.ignore(LOGIN)
    site.provider.log_out(state(RECOVER))
    site.wait(5)
    site.behave()
    site.wait(1)
    assert (site.times_of(LOGIN), item.news()[-1]) == ([0, 1, 6], REFRESH)


def test_a_later_login_that_is_refused_ends_the_consumer(site):
    consumer = site.connect()
    item = site.opened("X")
    answering(site, omm.Status(state=NO_SUCH_USER))
    site.provider.log_out(state(RECOVER))
    site.wait(10)
    assert (item.news(), consumer.finished) == ([SUSPECT, "Closed/Suspect"], True)


def servers():
    rows = [
        {"Hostname": "near", "Port": 14002, "LoadFactor": 3, "ServerType": 0},
        {"Hostname": "far", "Port": 14003},
        {"Hostname": "no port"},
        {"Port": 14004},
    ]
    entries = [omm.VectorEntry(omm.VectorAction.SET, at, omm.ElementList(row)) for at, row in enumerate(rows)]
    return omm.Vector(entries[::-1], omm.ElementList({"NumStandbyServers": 1}))


def test_the_connection_configuration_is_read_in_order_with_its_defaults(make_site):
    site = make_site(on_login=lambda _: omm.Refresh(payload=servers()))
    login = site.connect(login_attributes={"DownloadConnectionConfig": 1}).login
    assert login.servers == (
        omm.ServerInfo("near", 14002, 3, False),
        omm.ServerInfo("far", 14003, 65535, True),
    )
    assert login.standby_servers == 1
    assert site.connect().login.servers == ()


@pytest.mark.parametrize(
    ("requests", "text"),
    [
        ([omm.Request("X", service="A")], "Log in first"),
        ([omm.Request("me", domain=LOGIN, streaming=False)], "A login must be streaming"),
        (
            [omm.Request("me", domain=LOGIN, stream_id=each) for each in (1, 2)],
            "This connection has a login already",
        ),
    ],
)
def test_the_provider_refuses_a_foreign_consumer_that_breaks_the_login_rules(site, requests, text):
    answers = []
    session = ProviderSession(site.provider.runtime.registry, answers.append)
    for request in requests:
        session.receive(request)
    assert answers[-1].state == state("Closed/Suspect", "UsageError", text)
