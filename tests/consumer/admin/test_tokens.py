"""Renewing a token, and keeping every secret out of sight."""

import contextlib

import pytest

import omm
from omm.codecs.json import dumps, to_json
from tests.consumer.admin.rig import DICTIONARY, LOGIN, PRICE, RECOVER, REFRESH, SOURCE, state

TYPES = "token", "cookie", "authn_token"
SECRETS = "t0ken-first", "t0ken-first-and-more", "t0ken-third", "t0ken-fourth", "pa55word", "appr0val"


def token_of(request):
    return request.attributes.get("AuthenticationToken", request.name)


@pytest.mark.parametrize("user_type", TYPES)
def test_a_token_is_renewed_on_the_same_stream_and_items_go_on(make_site, user_type, channel):
    checked = []
    site = make_site(on_login=checked.append)
    site.add()
    consumer = site.connect(token="old", user_type=user_type)
    item, login = site.opened("X"), site.opened(domain=LOGIN)
    consumer.renew_token("new")
    site.items["A", "X"].update({"BID": 2})
    site.settle()
    assert [token_of(each) for each in checked] == ["old", "new"]
    assert len({(each.stream_id, each.name_type) for each in checked}) == 1
    assert (item.news(), len(site.requests(SOURCE))) == (["Update"], 1)
    assert login.news() == ([] if channel == "ws" else [REFRESH])


@pytest.mark.parametrize("user_type", ["name", "email_address"])
def test_a_login_by_name_has_no_token_to_renew(site, user_type):
    consumer = site.connect(user="desk", user_type=user_type)
    with pytest.raises(omm.UsageError, match="no token to renew"):
        consumer.renew_token("new")
    assert len(site.requests(LOGIN)) == 1


@pytest.mark.parametrize("user_type", TYPES)
def test_a_later_login_uses_the_newest_token_even_one_given_during_the_outage(site, user_type):
    consumer = site.connect(token="first", user_type=user_type)
    consumer.renew_token("second")
    site.provider.log_out(state(RECOVER))
    site.wait(1)
    site.provider.log_out(state(RECOVER))
    site.settle()
    consumer.renew_token("third")
    site.wait(1)
    assert [token_of(each) for each in site.requests(LOGIN)] == ["first", "second", "second", "third"]


def test_a_refused_renewal_is_a_logout(make_site):
    expired = state("Closed/Suspect", "NotEntitled", "expired")
    site = make_site(on_login=lambda request: None if request.name == "good" else expired)
    site.add()
    consumer = site.connect(token="good")
    item = site.opened("X")
    consumer.renew_token("bad")
    site.settle()
    assert item.news() == ["Closed/Suspect"]
    with pytest.raises(omm.LoginError, match="expired"):
        consumer.renew_token("good")


def test_the_time_to_renew_is_that_of_the_newest_token_only(make_site):
    times = {"first": 100, "second": 200, "third": None}
    site = make_site(
        on_login=lambda request: omm.Refresh(
            attributes=omm.ElementList({"AuthenticationTTReissue": times[request.name]})
        )
    )
    consumer = site.connect(token="first")
    for token, time in times.items():
        consumer.renew_token(token)
        site.settle()
        assert consumer.login.renew_at == time


def test_a_terse_answer_to_a_renewal_keeps_the_features(site):
    consumer = site.connect(token="old")
    before = consumer.login
    site.answer = lambda request: [omm.Refresh()]
    consumer.renew_token("new")
    site.settle()
    assert consumer.login == before


def test_what_the_login_hook_withheld_stays_withheld_after_a_renewal(make_site):
    first = omm.Refresh(attributes=omm.ElementList({"SupportViewRequests": 0}))
    site = make_site(on_login=lambda request: first if request.name == "old" else None)
    consumer = site.connect(token="old")
    consumer.renew_token("new")
    site.settle()
    assert not consumer.login.supports_views


@pytest.mark.parametrize("user_type", TYPES)
def test_no_secret_is_shown_though_the_provider_echoes_them_all(site, user_type, caplog):
    more = {"ApplicationAuthorizationToken": SECRETS[5]}
    consumer = site.connect(token=SECRETS[0], user_type=user_type, password=SECRETS[4], login_attributes=more)
    for token in SECRETS[1:4]:
        consumer.renew_token(token)
    site.settle()
    watchers = [site.opened(domain=LOGIN), site.opened(domain=SOURCE), site.opened("X")]
    echo = " ".join(SECRETS)
    said = omm.ElementList({"Password": echo, "AuthenticationErrorText": echo, "Extra": echo.encode()})
    site.say(LOGIN, omm.Refresh(SECRETS[3], attributes=said, payload=said, state=omm.State(text=echo)))
    shown = [repr(consumer.login), repr(consumer.login.attributes.to_dict())]
    site.say(PRICE, omm.Status(state=state("Open/Suspect", text=echo)))
    site.answer = lambda request: [omm.Status(state=state("Closed/Suspect", text=echo))]
    site.say(DICTIONARY, omm.Status(state=state("Closed/Suspect", text=echo)))
    site.say(SOURCE, omm.Status(state=state("Closed/Suspect", text=echo)))
    site.say(LOGIN, omm.Status(SECRETS[2], attributes=said, state=state("Closed/Suspect", text=echo)))
    with pytest.raises(omm.LoginError) as caught:
        site.watch("Y")
    messages = [message for each in watchers for message in each.messages]
    shown += [form(each) for each in messages + site.sent for form in (str, repr)]
    shown += [dumps(to_json(each)) for each in messages]
    shown += [
        str(caught.value),
        repr(caught.value.state),
        caplog.text,
        repr(vars(consumer)),
        repr(consumer.stats()),
    ]
    assert "(hidden)" in str(caught.value)
    assert "(hidden)" in caplog.text
    assert [text for text in shown if any(part in text for part in ("t0ken", "and-more", *SECRETS))] == []


def test_a_refusal_that_quotes_the_token_is_raised_without_it(make_site):
    site = make_site(on_login=lambda request: state("Closed/Suspect", text=f"bad token {request.name}."))
    with pytest.raises(omm.LoginError, match=r"'bad token \(hidden\)\.'"):
        site.connect(token=SECRETS[0])


def test_a_token_that_the_provider_itself_issues_is_not_passed_on_as_a_name(site):
    site.connect(token=SECRETS[0])
    login = site.opened(domain=LOGIN)
    site.say(LOGIN, omm.Refresh("issued-by-the-server"))
    assert (login.news(), login.last.name) == ([REFRESH], None)


def test_a_short_password_does_not_garble_other_words(site):
    site.connect(password="in")
    assert site.opened(domain=LOGIN).last.state.text == "Login accepted"


def test_a_token_in_an_acknowledgement_is_hidden(make_site):
    site = make_site(on_post=lambda post, login: omm.Ack(nak_code=1, text=f"{login.name} may not post"))
    site.add()
    consumer = site.connect(token=SECRETS[0])
    item = site.opened("X")
    consumer.submit(item.handle, omm.Post(ack=True))
    site.settle()
    assert item.last.text.endswith("may not post")
    assert SECRETS[0] not in item.last.text


def test_a_token_in_the_refusal_of_a_batch_is_not_logged(site, caplog):
    consumer = site.connect(token=SECRETS[0])
    refusal = omm.Status(state=state("Closed/Suspect", text=f"No batches for {SECRETS[0]}"))
    site.answer = lambda request: [refusal] if request.batch else None
    consumer.register_batch(omm.Request(), ["X", "Y"], lambda event: None)
    site.settle()
    assert "No batches for" in caplog.text
    assert SECRETS[0] not in caplog.text


@pytest.mark.parametrize("user_type", [*TYPES, "name"])
@pytest.mark.parametrize("hook", ["on_login", "on_request", "on_message"])
def test_a_hook_that_raises_with_the_token_does_not_log_it(make_site, caplog, hook, user_type):
    def look_up(*messages):
        return {}[token_of(messages[-1])] if messages[-1].domain == LOGIN else None

    site = make_site(**{hook: look_up})
    site.add()
    with contextlib.suppress(omm.LoginError):
        site.connect(token=SECRETS[1], user_type=user_type)
    assert "KeyError" in caplog.text
    assert SECRETS[1] not in caplog.text
