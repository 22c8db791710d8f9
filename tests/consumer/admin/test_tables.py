"""Tables 15 and 33 of the RDM guide, cell by cell."""

import pytest

import omm
from omm.provider import ProviderSession
from tests.consumer.admin.rig import OK, PRICE, RECOVER, REFRESH, SUSPECT, state

COLUMNS = (1, 1), (1, 0), (0, 1), (0, 0)  # SingleOpen, AllowSuspectData
TABLE_15 = {
    "turns suspect": (SUSPECT, SUSPECT, SUSPECT, RECOVER),
    "closes recoverably": (SUSPECT, SUSPECT, RECOVER, RECOVER),
    "asked of a service that is down": (SUSPECT, SUSPECT, RECOVER, RECOVER),
    "asked for while ok": (OK, OK, OK, OK),
    "asked for while suspect": (SUSPECT, SUSPECT, SUSPECT, RECOVER),
}
cells = pytest.mark.parametrize(
    ("row", "single_open", "allow_suspect", "told"),
    [
        (row, *column, told)
        for row, line in TABLE_15.items()
        for column, told in zip(COLUMNS, line, strict=True)
    ],
)


def play(site, row, ask, by_directory=False):
    item = site.items["A", "X"]
    if row == "asked of a service that is down":
        site.services["A"].set_up(False)
    elif row == "asked for while suspect":
        item.set_state(state(SUSPECT))
    asked = ask()
    if not row.startswith("asked"):
        changed = site.services["A"] if by_directory else item
        changed.set_state(state(SUSPECT if row == "turns suspect" else RECOVER))
    return asked


def pair(message):
    return f"{message.state.stream}/{message.state.data}"


@cells
def test_table_15_as_the_provider_sends_it(site, row, single_open, allow_suspect, told):
    answers = []
    session = ProviderSession(site.provider.runtime.registry, answers.append)
    asked = omm.ElementList({"SingleOpen": single_open, "AllowSuspectData": allow_suspect})
    session.receive(omm.Request("me", domain="Login", attributes=asked, stream_id=1))
    play(site, row, lambda: session.receive(omm.Request("X", service_id=1, stream_id=5)))
    assert (answers[-1].stream_id, pair(answers[-1])) == (5, told)
    assert len(site.provider.requests) == (told != RECOVER)


@cells
@pytest.mark.parametrize("converter", ["provider", "consumer"])
@pytest.mark.parametrize("by", ["item", "directory"])
def test_table_15_as_the_application_hears_it(
    make_site, by, converter, row, single_open, allow_suspect, told
):
    site = make_site(
        login_attributes={"SingleOpen": 0, "AllowSuspectData": 1} if converter == "consumer" else {}
    )
    site.add()
    site.connect(single_open=single_open, allow_suspect_data=allow_suspect)
    item = play(site, row, lambda: site.settle() or site.watch("X"), by == "directory")
    site.settle()
    assert (pair(item.last), item.handle.active) == (told, told != RECOVER)
    site.services["A"].set_up(True)
    site.services["A"].publish("X", {"BID": 2})
    site.wait(2)
    if told == RECOVER:
        assert (pair(item.last), site.provider.requests) == (RECOVER, [])
    else:
        assert (item.image.state.ok, item.image.fields["BID"]) == (True, 2)


def test_a_provider_that_allows_no_suspect_data_does_not_close_the_applications_handle(make_site):
    site = make_site(login_attributes={"SingleOpen": 0, "AllowSuspectData": 0})
    site.add()
    site.connect()
    item = site.opened("X")
    site.items["A", "X"].set_state(state(SUSPECT))
    site.settle()
    site.items["A", "X"].set_state(state(OK))
    site.wait(1)
    assert item.news() == [SUSPECT, REFRESH]


@pytest.mark.parametrize(
    ("up", "accepting", "is_sent", "first"),
    [
        (True, True, True, REFRESH),
        (True, False, False, SUSPECT),
        (False, True, True, SUSPECT),
        (False, False, False, SUSPECT),
    ],
)
def test_table_33_decides_new_requests_and_changes_no_open_stream(site, up, accepting, is_sent, first):
    consumer = site.connect()
    old = site.opened("X")
    site.services["A"].change(up=up, accepting_requests=accepting)
    site.settle()
    assert old.news() == []
    new = site.watch("NEW" if not up else "Y")
    assert (new.news(), len(site.requests()) == 2) == ([first], is_sent)
    consumer.reissue_client(old.handle)
    site.settle()
    assert old.news() == [REFRESH]
    site.services["A"].publish("NEW", {"BID": 1})
    site.services["A"].change(up=True, accepting_requests=True)
    site.settle()
    assert new.image.state.ok


@pytest.mark.parametrize("closed_by", [{"accepting_requests": False}, {"open_window": 0}])
def test_the_provider_refuses_a_request_that_table_33_forbids(site, closed_by):
    answers = []
    session = ProviderSession(site.provider.runtime.registry, answers.append)
    session.receive(omm.Request("me", domain="Login", stream_id=1))
    site.services["A"].change(**closed_by)
    session.receive(omm.Request("X", service="A", stream_id=5))
    assert (answers[-1].domain, pair(answers[-1])) == (PRICE, RECOVER)
