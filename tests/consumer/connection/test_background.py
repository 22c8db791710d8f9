"""A consumer with `wait=False`, which connects to its servers in the background."""

import pytest

import omm
from tests.consumer.admin.rig import LOGIN, RECOVER, REFRESH, SOURCE, SUSPECT, state
from tests.consumer.connection.rig import bid


def unreachable(farm, **options):
    host = farm.host(**options)
    host.close()
    return host


def test_handles_are_suspect_until_the_server_comes_and_then_have_its_data(farm):
    host = unreachable(farm)
    consumer = farm.connect(wait=False)
    item, login = farm.watch(service=None, view=["BID", "NOT_YET_KNOWN"]), farm.watch(None, domain=LOGIN)
    farm.run(100)
    assert (set(item.news()), set(login.news()), consumer.finished) == ({SUSPECT}, {SUSPECT}, False)
    assert host.address in item.last.state.text
    host.start()
    farm.run(31)
    assert (item.news()[-1], login.news()[-1], bid(item), item.last.service) == (REFRESH, REFRESH, 1, "A")


def test_without_single_open_a_failed_attempt_closes_an_item(farm):
    unreachable(farm)
    farm.connect(wait=False, single_open=False)
    item = farm.watch()
    farm.run(2)
    assert (item.news(), item.handle.active) == ([RECOVER], False)


def test_a_refusal_by_every_server_closes_every_handle(farm):
    hosts = [unreachable(farm, on_login=lambda _: state("Closed/Suspect", "NotEntitled")) for _ in range(2)]
    consumer, item = farm.connect(wait=False), farm.watch()
    hosts[0].start()
    farm.run(5)
    assert item.handle.active
    hosts[1].start()
    farm.run(31)
    assert (item.last.state.closed, item.last.state.code) == (True, omm.StateCode.NOT_ENTITLED)
    assert consumer.finished


def test_an_attempt_that_gives_a_login_but_no_directory_has_failed(farm):
    host = unreachable(farm, on_message=lambda message: message.domain != SOURCE)
    farm.connect(wait=False)
    login = farm.watch(None, domain=LOGIN)
    host.start()
    farm.run(1)
    assert login.news()[-1] == REFRESH
    farm.run(15)
    assert (login.news(), "no source directory" in login.last.state.text) == ([SUSPECT], True)


def test_a_token_that_is_renewed_before_the_first_login_is_the_one_used(farm):
    host = unreachable(farm)
    farm.connect(wait=False, token="first").renew_token("second")
    host.start()
    farm.run(5)
    assert [each.name for each in host.asked(LOGIN)] == ["second"]


def test_books_of_the_whole_symbol_list_say_that_the_directory_has_not_come(farm):
    unreachable(farm)
    with pytest.raises(omm.UsageError, match="lists no service yet"):
        next(farm.connect(wait=False).books())


def test_a_wrong_option_still_raises():
    with pytest.raises(omm.SourceError, match="no_such"):
        omm.Consumer("rssl://127.0.0.1:1?no_such=1", wait=False)
