"""Logging in, permissions and the weekend (sections 3.1 and 4.7)."""

import logging
import traceback

import pytest

import omm
from omm_trfx import mdfd
from tests.adapters.omm_trfx.mdfd.rig import Watch

TOKEN = "4cd7666a-b053-44f7-91d0-7db22a0bbd62"


def refusal(source, **keywords):
    with pytest.raises(omm.LoginError) as caught:
        omm.Consumer(source, **keywords)
    state = caught.value.state
    assert state == omm.State("Closed", "Suspect", "NotEntitled", state.text)
    return state.text


@pytest.mark.parametrize("text", [f"RFA:{TOKEN}", TOKEN, f" RFA:{TOKEN}\n"])
@pytest.mark.parametrize("position", ["192.0.2.1", "192.0.2.1/net"])
def test_the_login_request_is_the_guides(desk, text, position):
    seen = []
    desk.open(omm.Provider(on_login=seen.append), **mdfd.login(text, position=position))
    (request,) = seen
    assert (request.name, request.name_type) == (TOKEN, omm.UserType.NAME)
    assert (request.attributes["ApplicationId"], request.attributes["Position"]) == ("174", "192.0.2.1/net")


@pytest.mark.parametrize(
    ("token", "position", "words"),
    [
        ("RFA:", None, "the token is empty"),
        (f"58=RFA:{TOKEN}\x01", None, "not printable"),
        (TOKEN.encode(), None, "a token is a str, not a bytes"),
        (TOKEN, "", "a position is an address"),
    ],
)
def test_wrong_input_is_named_without_the_token(token, position, words):
    with pytest.raises(omm.UsageError, match=words) as caught:
        mdfd.login(token, position=position)
    assert TOKEN not in str(caught.value)


def test_each_fault_of_a_login_has_its_own_text(desk):
    source, text = desk.server.provider, desk.server.issue_token("ABCD")
    good = dict(mdfd.login(text))
    assert text.startswith("RFA:")
    assert refusal(source) == "The login has no RFA token"
    assert refusal(source, **mdfd.login(TOKEN)) == "The RFA token is not known"
    assert "without its prefix" in refusal(source, **good | {"token": text})
    assert "must be 174" in refusal(source, **good | {"application_id": "256"})
    assert "followed by /net" in refusal(source, **good | {"position": "here"})


@pytest.mark.parametrize("keywords", [{}, {"user": "desk"}, dict(mdfd.login(mdfd.DEMO_TOKEN))])
def test_with_no_token_the_source_uses_the_demo_one(desk, keywords):
    consumer = desk.open("sim:mdfd", **keywords)
    assert Watch(consumer, "GBP=DEMO").book.state.ok
    assert Watch(consumer, "GBP=ABCD").book.state.code == omm.StateCode.NOT_ENTITLED


@pytest.mark.parametrize("keywords", [{"token": "wrong"}, {"user": TOKEN}, dict(mdfd.login("wrong"))])
def test_a_wrong_token_does_not_get_the_demo_one(keywords):
    assert refusal("sim:mdfd", **keywords) == "The RFA token is not known"


def test_another_tcids_prices_are_refused_even_while_it_has_them_open(desk):
    theirs = Watch(desk.connect("WXYZ"), "EURGBP=WXYZ")
    ours = Watch(desk.connect("ABCD"), "EURGBP=WXYZ")
    desk.step(2)
    (status,) = ours.messages
    assert (status.state.closed, status.state.code, status.payload) == (
        True,
        omm.StateCode.NOT_ENTITLED,
        None,
    )
    assert (theirs.book.state.ok, len(theirs.books)) == (True, 3)


def test_a_token_sees_only_its_instruments_but_the_whole_list(desk):
    consumer = desk.connect(instruments=["GBP="])
    states = [Watch(consumer, name).book.state for name in ("GBP=", "GBP=ABCD", "EUR=", "EUR=ABCD")]
    assert [state.ok for state in states] == [True, True, False, False]
    assert states[2] == omm.State(
        "Closed", "Suspect", "NotEntitled", "TCID ABCD is not allowed to trade EUR="
    )
    assert "EUR=" in consumer.snapshot(["FX_SPOT"], domain="SymbolList")["FX_SPOT"].names


@pytest.mark.parametrize("issued", ["2027-01-03 08:00", "2027-01-08 23:58"], ids=["Sunday", "late on Friday"])
def test_a_token_lasts_until_the_weekend_however_late_it_was_issued(desk, issued):
    desk.clock.set(issued)
    server = desk.serve()
    keywords = mdfd.login(server.issue_token("ABCD"))
    consumer = desk.open(server.provider, **keywords)
    login, watch = Watch(consumer, None, omm.Domain.LOGIN), Watch(consumer, "GBP=ABCD")
    desk.leap("2027-01-08 23:59:59")
    assert watch.book.state.ok
    desk.leap("2027-01-09 00:00")
    state = login.messages[-1].state
    assert state == omm.State("Closed", "Suspect", "NotEntitled", state.text)
    assert "expired at the weekend" in state.text
    assert (watch.book.state.closed, watch.handle.active, consumer.finished) == (True, False, True)
    desk.leap("2027-01-10 20:00")
    assert refusal(server.provider, **keywords) == state.text
    assert Watch(desk.connect(server=server), "GBP=ABCD").book.bids


def test_a_new_weeks_login_survives_the_logout_of_the_old_ones(desk):
    old = Watch(desk.connect(), "GBP=")
    desk.clock.set("2027-01-12 09:00")
    new = Watch(desk.connect(), "GBP=")
    desk.step(2)
    assert (old.book.state.closed, new.book.state.ok, len(new.books)) == (True, True, 3)


def test_logging_out_closes_the_streams_and_leaves_the_token_good(desk):
    keywords = mdfd.login(desk.server.issue_token("ABCD"))
    with omm.Consumer(desk.server.provider, **keywords) as consumer:
        Watch(consumer, "GBP=")
        assert [request.name for request in desk.server.provider.requests] == ["GBP="]
    assert desk.server.provider.requests == []
    assert Watch(desk.open(desk.server.provider, **keywords), "GBP=").book.state.ok


def test_a_token_is_in_no_log_repr_or_error(desk, caplog, capsys):
    caplog.set_level(logging.DEBUG)
    text = desk.server.issue_token("ABCD")
    keywords = mdfd.login(text)
    consumer = desk.open(desk.server.provider, **keywords)
    login, refused = Watch(consumer, None, omm.Domain.LOGIN), Watch(consumer, "GBP=WXYZ")
    things = [keywords, keywords.items(), consumer, consumer.login, desk.server, login.handle]
    desk.leap("2027-01-09 00:00")
    for wrong in keywords, dict(keywords) | {"token": text}:
        with pytest.raises(omm.LoginError) as caught:
            omm.Consumer(desk.server.provider, **wrong)
        things += [caught.value, "".join(traceback.format_exception(caught.value))]
    things += [*login.messages, *refused.messages, consumer.stats(), caplog.text, *capsys.readouterr()]
    assert "the login is lost" in caplog.text
    assert len(login.messages) == 2
    assert [each for each in things if text.removeprefix("RFA:") in f"{each} {each!r}"] == []


@pytest.mark.parametrize(
    ("tcid", "instruments", "words"),
    [
        ("abcd", None, "a TCID is"),
        ("ABCD", "GBP=", "a list of"),
        ("ABCD", ["XYZ="], "no unscreened instrument"),
    ],
)
def test_a_token_cannot_be_issued_for_nonsense(desk, tcid, instruments, words):
    with pytest.raises(omm.UsageError, match=words):
        desk.server.issue_token(tcid, instruments=instruments)
