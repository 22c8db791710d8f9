"""Times, dates, states and the named constants."""

import datetime
import enum

import pytest
from hypothesis import given
from hypothesis import strategies as st

import omm

CONSTANTS = [each for each in map(omm.__dict__.get, omm.__all__) if isinstance(each, enum.EnumType)]


def test_blank_parts_of_a_time_do_not_leak_out():
    time = omm.Time(9, 30, 5)
    assert (time.millisecond, time.to_time(), str(time)) == (None, datetime.time(9, 30, 5), "09:30:05")
    assert time != omm.Time(9, 30, 5, 0, 0, 0)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (omm.Time(0, 0), "00:00"),
        (omm.Time(9, 30, 5, 7), "09:30:05.007"),
        (omm.Time(9, 30, 5, 0, 0, 1), "09:30:05.000000001"),
        (omm.PartialDate(2027), "2027"),
        (omm.PartialDate(2027, 3), "2027-03"),
        (omm.PartialDate(None, 3, 9), "--03-09"),
        (omm.DateTime(datetime.date(2027, 3, 9), omm.Time(0, 0)), "2027-03-09T00:00"),
        (omm.DateTime(omm.PartialDate(2027, 3), None), "2027-03"),
        (omm.DateTime(None, omm.Time(9, 30)), "T09:30"),
    ],
    ids=str,
)
def test_dates_and_times_print_only_the_parts_that_they_have(value, text):
    assert value.isoformat() == str(value) == text


def test_a_leap_second_is_kept_and_converts_to_second_59():
    time = omm.Time(23, 59, 60)
    assert (str(time), time.to_time()) == ("23:59:60", datetime.time(23, 59, 59))


@pytest.mark.parametrize("parts", [(24,), (-1,), (9, 60), (9, 30, 61), (9, 30, 5, 1000), (9, 30, 5, 65535)])
def test_an_impossible_time_is_refused(parts):
    with pytest.raises(omm.UsageError, match="must be"):
        omm.Time(*parts)


@given(st.times())
def test_a_python_time_comes_back_the_same(time):
    assert omm.Time.from_time(time).to_time() == time


@given(st.integers(0, 2**63 - 1))
def test_a_timestamp_keeps_every_nanosecond(nanoseconds):
    seconds, fraction = divmod(nanoseconds, 10**9)
    moment = datetime.datetime.fromtimestamp(seconds, datetime.UTC)
    assert omm.Time.from_nanoseconds(nanoseconds).isoformat() == f"{moment:%H:%M:%S}.{fraction:09}"


@pytest.mark.parametrize(
    ("value", "part"),
    [
        (omm.Time(9), "hour"),
        (omm.PartialDate(2027), "year"),
        (omm.DateTime(None, None), "date"),
        (omm.Qos(), "rate"),
        (omm.State(), "data"),
    ],
)
def test_values_are_immutable_and_hashable(value, part):
    with pytest.raises(AttributeError):
        setattr(value, part, 1)
    assert value in {value}


def test_an_enum_value_is_its_number_and_prints_without_padding():
    value = omm.EnumValue(2, "N  ", "Normal")
    assert ({2: "found"}[value], str(value), value.display) == ("found", "N", "N  ")


@pytest.mark.parametrize(
    ("stream", "data", "ok", "closed"),
    [
        ("Open", "Ok", True, False),
        ("Open", "Suspect", False, False),
        ("Open", "NoChange", False, False),
        ("NonStreaming", "Ok", True, False),
        ("ClosedRecover", "Suspect", False, True),
        ("Closed", "Ok", False, True),
        ("Redirected", "Ok", False, True),
    ],
)
def test_a_state_is_ok_only_with_ok_data_on_a_stream_that_is_not_closed(stream, data, ok, closed):
    state = omm.State(stream, data)
    assert (state.ok, state.closed, str(state)) == (ok, closed, f"{stream}/{data}")


def test_a_state_takes_members_numbers_or_names():
    state = omm.State(omm.StreamState.CLOSED, omm.DataState.SUSPECT, omm.StateCode.NOT_FOUND, "Gone")
    assert state == omm.State(4, 2, 1, "Gone") == omm.State("closed", "SUSPECT", "not_found", "Gone")
    assert str(state) == "Closed/Suspect/NotFound 'Gone'"


def test_a_code_with_no_name_stays_a_number_but_a_wrong_name_is_refused():
    assert str(omm.State(code=99)) == "Open/Ok/99"
    with pytest.raises(omm.UsageError, match="NotFound"):
        omm.State(code="Lost")


@pytest.mark.parametrize("kind", CONSTANTS, ids=lambda kind: kind.__name__)
def test_every_constant_parses_from_its_number_and_both_spellings(kind):
    for member in kind:
        spellings = int(member), str(int(member)), member.name, str(member), f"{member}".lower()
        assert all(kind.parse(each) is member for each in spellings)
    for wrong in "nonsense", "", 250:
        with pytest.raises(omm.UsageError, match=f"is no {kind.__name__}; choose from"):
            kind.parse(wrong)
