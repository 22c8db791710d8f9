"""A refresh that was on its way when a request went the other way."""

import pytest

import omm
from tests.consumer.rig import dispatch_until
from tests.consumer.sources import Ladder, broker, follow_ladder, source_of  # noqa: F401
from tests.consumer.watchlist.rig import SUSPECT, Rig, fields


@pytest.fixture
def rig():
    with Rig(scripted=True) as rig:
        yield rig


def image(bid, solicited=True, **members):
    return omm.Refresh(payload=fields(BID=bid, ASK=bid), solicited=solicited, **members)


def opened(rig, **request):
    client = rig.open(**request)
    rig.say(image(1))
    client.news()
    return client


@pytest.mark.parametrize("crossing", ["join", "snapshot", "refresh"])
def test_a_new_image_that_crosses_a_request_reaches_every_handle(source_of, connect, crossing):  # noqa: F811
    armed = []

    def hear(message):
        if armed and isinstance(message, omm.Request) and message.refresh:
            armed.pop()()

    ladder = Ladder(on_message=hear)
    consumer = connect(source_of(ladder.provider))
    followers = [follow_ladder(consumer), follow_ladder(consumer)]
    for _ in range(2):  # The second request would be held up if the first were left unanswered.
        ladder.step()
        dispatch_until(consumer, lambda: all(each.has(ladder) for each in followers))
        armed.append(ladder.renew)
        if crossing == "join":
            followers.append(follow_ladder(consumer))
        elif crossing == "snapshot":
            assert consumer.snapshot(["X"], domain="MarketByPrice")["X"].state.ok
        else:
            consumer.reissue_client(followers[1].handle)
        dispatch_until(consumer, lambda: not armed and all(each.has(ladder) for each in followers))
    assert all(each.was_always_true for each in followers)


def test_an_image_that_follows_a_status_is_for_every_handle_even_if_marked_as_an_answer(rig):
    first = opened(rig)
    rig.say(omm.Status(state=SUSPECT))
    second = rig.open()
    rig.say(omm.Status(state=SUSPECT), image(2, state=SUSPECT), omm.Status(state=omm.State()))
    assert (first.image["BID"], second.image["BID"], first.image.state.ok) == (2, 2, True)


@pytest.mark.parametrize("everything", [False, True])
def test_a_handle_that_resumes_takes_nothing_before_the_answer(rig, everything):
    client = opened(rig)
    for pause in True, False:
        if everything:
            rig.consumer.pause_all() if pause else rig.consumer.resume_all()
        else:
            rig.reissue(client, pause=pause)
    rig.say(image(2, solicited=False), omm.Update(payload=fields(ASK=4)), image(4))
    assert (client.news(), client.image["BID"]) == (["Refresh Open/Ok"], 4)


def test_an_answer_that_was_made_during_the_pause_does_not_serve_the_resume(rig):
    client = opened(rig, pause=True)
    rig.reissue(client)
    rig.reissue(client, pause=False)
    rig.say(image(2))
    assert (client.news(), rig.sent[-1].pause, rig.sent[-1].refresh) == ([], False, True)
    rig.say(image(3), omm.Update(payload=fields(ASK=4)))
    assert client.image.quote[:2] == (3, 4)


def test_a_handle_that_resumes_between_the_parts_of_a_paused_refresh_gets_another(rig):
    client = opened(rig, pause=True)
    rig.say(image(2, solicited=False, complete=False))
    rig.reissue(client, pause=False)
    rig.say(image(2, solicited=False, clear_cache=False), omm.Update(payload=fields(ASK=4)))
    rig.say(image(5))
    assert client.news() == ["Refresh Open/Ok"] * 3
    assert client.image.quote[:2] == (5, 5)


def test_a_handle_whose_wider_view_a_new_image_lacks_is_suspect_until_its_own(rig):
    client = opened(rig, view=["BID"])
    rig.reissue(client, view=["BID", "ASK"])
    rig.say(omm.Refresh(payload=fields(BID=2), solicited=False), image(3))
    assert (client.news(), client.image["ASK"]) == (["Status Open/Suspect", "Refresh Open/Ok"], 3)


def test_a_provider_that_marks_no_answer_still_resumes_at_once(rig):
    client = rig.open(pause=True)
    rig.say(image(1, solicited=False))
    rig.reissue(client, pause=False)
    rig.say(image(2, solicited=False), omm.Update(payload=fields(ASK=3)))
    assert client.image.quote[:2] == (2, 3)


@pytest.mark.parametrize("when", ["before the doubt", "during the doubt", "with the recovery queued"])
def test_a_paused_handle_is_not_told_ok_for_suspect_data_that_it_missed_the_correction_of(when):
    with Rig() as rig:
        item, client = rig.service.publish("X", {"BID": 1}), rig.open()
        if when == "before the doubt":
            rig.reissue(client, pause=True)
        rig.service.publish("X", {"BID": 99}, state=SUSPECT)
        rig.run()
        if when == "during the doubt":
            rig.reissue(client, pause=True)
        item.update({"BID": 2})
        item.set_state(omm.State())
        rig.fall_behind()
        rig.reissue(client, pause=True)
    assert (client.image.state.ok, client.image["BID"]) == (True, 2)


def test_an_unmarked_answer_that_is_accepted_at_the_timeout_frees_the_open_window(rig):
    rig.service.change(open_window=1)
    rig.run()
    first, _joins = rig.open("X"), rig.open("X")
    rig.open("Y")
    rig.say(image(1, solicited=False))
    rig.run(16)
    assert (first.image.state.ok, rig.sent[-1].name) == (True, "Y")
