"""Messages built by hand: read back, stored and printed."""

import copy
import datetime
import pickle
from textwrap import dedent

import pytest
from hypothesis import given
from hypothesis import strategies as st

import omm

QUOTE = omm.FieldList({"BID": "1.09820", "ASK": None, "CURRENCY": "USD", "DSPLY_NAME": b"\xa35"})
BOOK = omm.Map(
    [omm.MapEntry(omm.MapAction.ADD, b"B.1", QUOTE), omm.MapEntry(omm.MapAction.DELETE, b"\0")], QUOTE
)
KEY = {"service": "FX", "domain": 200, "name_type": 1, "filter": 3, "identifier": -4, "stream_id": 5}
KEY |= {"attributes": omm.ElementList({"At": omm.Time(9, 30), "Ids": omm.Array([1, 2])}), "payload": BOOK}
OWN = {
    omm.Request: {"streaming": False, "pause": True, "refresh": False, "qos": omm.Qos(dynamic=True)},
    omm.Refresh: {"state": omm.State(data="Suspect"), "complete": False, "part_number": 0, "group_id": b"\1"},
    omm.Update: {"update_type": omm.UpdateType.TRADE, "seq_num": 9, "conflation_count": 2},
    omm.Status: {"state": omm.State("Closed", "Suspect", "NotFound", "Gone"), "clear_cache": True},
    omm.Close: {},
    omm.Post: {"post_id": 7, "ack": True},
    omm.Ack: {"ack_id": 7, "nak_code": omm.NakCode.NOT_OPEN, "text": "No"},
    omm.Generic: {"seq_num": 1, "secondary_seq_num": 2},
}
each_class = pytest.mark.parametrize("kind", OWN, ids=lambda kind: kind.__name__)


@each_class
def test_a_message_reads_back_as_it_was_built(kind):
    members = KEY | OWN[kind]
    message = kind("EUR=", **members)
    assert isinstance(message, omm.Message)
    assert {name: getattr(message, name) for name in members} == members
    assert message == kind(name="EUR=", **members) != kind("JPY=", **members)


@each_class
def test_a_stored_message_comes_back_equal_with_no_connection(kind):
    message = kind("EUR=", **KEY, **OWN[kind])
    for twin in pickle.loads(pickle.dumps(message)), copy.deepcopy(message):
        assert (twin, str(twin)) == (message, str(message))
        assert (twin.fields["CURRENCY"].meaning, twin.fields["DSPLY_NAME"].raw) == ("US Dollar", b"\xa35")


def test_a_stored_field_list_keeps_a_dictionary_of_ones_own(typed):
    assert pickle.loads(pickle.dumps(omm.FieldList({-1: 5}, typed)))["INT64"] == 5


@each_class
def test_a_bare_message_is_true_and_prints_its_class_and_domain(kind):
    assert kind()
    assert str(kind()).split()[:2] == [kind.__name__, "MarketPrice"]


def test_messages_of_two_classes_are_never_equal():
    assert omm.Close("EUR=") != omm.Message("EUR=")


@pytest.mark.parametrize(
    ("payload", "fields"), [(QUOTE, QUOTE), (BOOK, QUOTE), (omm.Map(), {}), (b"opaque", {}), (None, {})]
)
def test_fields_is_the_payload_or_its_summary_or_empty(payload, fields):
    assert omm.Update(payload=payload).fields == fields


@pytest.mark.parametrize("domain", ["MarketByPrice", "market_by_price", "8", 8])
def test_a_request_takes_a_domain_by_name_or_number(domain):
    assert omm.Request("EUR=", domain=domain).domain is omm.Domain.MARKET_BY_PRICE


@pytest.mark.parametrize("members", [{"domain": 0}, {"domain": 256}, {"domain": "Book"}, {"name": b"EUR="}])
def test_an_impossible_request_is_refused(members):
    with pytest.raises(omm.UsageError):
        omm.Request(**members)


def test_a_message_prints_as_a_heading_and_an_indented_listing():
    refresh = omm.Refresh(
        "EUR=", service="FX", domain=omm.Domain.MARKET_BY_PRICE, payload=BOOK, complete=False
    )
    fields = "\n".join(
        f"    {line}"
        for line in ("BID         1.09820", "ASK         (blank)", "CURRENCY    USD (840)", "DSPLY_NAME  £5")
    )
    heading = "Refresh MarketByPrice FX EUR= Open/Ok complete=False"
    assert str(refresh) == f"{heading}\n  Summary\n{fields}\n  Add B.1\n{fields}\n  Delete 0x00"


def test_nested_containers_print_each_level_further_in():
    row = omm.ElementList({"Ids": omm.Array([1, None]), "Day": datetime.date(2027, 3, 19)})
    vector = omm.Vector([omm.VectorEntry(omm.VectorAction.SET, 4, omm.Series([row]))])
    inner = omm.Generic(payload=omm.FilterList([omm.FilterEntry(omm.FilterAction.UPDATE, 1, vector)]))
    assert str(omm.Post("EUR=", domain=200, post_id=7, payload=inner)) == dedent("""\
        Post domain 200 EUR= post_id=7
          Generic MarketPrice
            Update 1
              Set 4
                Row 0
                  Ids  [1, (blank)]
                  Day  2027-03-19""")


@pytest.mark.parametrize(("price", "text"), [("1E-9", "0.000000001"), ("5E+3", "5000")])
def test_a_price_never_prints_with_an_exponent(price, text):
    assert str(omm.FieldList({"BID": price})) == f"BID  {text}"


def test_a_partial_text_update_prints_as_partial():
    assert str(omm.FieldList({"DSPLY_NAME": b"\x1b[3`xy"})) == "DSPLY_NAME  <partial: 'xy' at 3>"


def test_a_logins_name_is_not_printed_since_it_can_be_a_token():
    assert str(omm.Request("secret", domain=omm.Domain.LOGIN)) == "Request Login (user)"


def test_a_domain_given_by_number_prints_by_name():
    assert str(omm.Update("EUR=", domain=8)) == "Update MarketByPrice EUR="


@given(st.text(st.sampled_from("\x1b[2J\n\r\x07\x7f\x9b\u2028\u202e") | st.characters(), min_size=1))
def test_no_text_can_steer_the_terminal_or_forge_a_line(text):
    values = omm.ElementList({text: text, "Enum": omm.EnumValue(1, text), "Array": omm.Array([text])})
    payload = omm.Map([omm.MapEntry(omm.MapAction.ADD, text, values)])
    lines = str(omm.Refresh(text, service=text, state=omm.State(text=text), payload=payload)).split("\n")
    assert len(lines) == 5
    assert all(line.isprintable() for line in lines)


def test_a_requests_view_and_priority_are_checked_when_assigned_too():
    request = omm.Request("EUR=")
    request.view, request.priority = ["BID", 25], 3
    for name, wrong in ("view", []), ("view", "BID"), ("priority", 256):
        with pytest.raises(omm.UsageError, match=name):
            setattr(request, name, wrong)
    for each in request, copy.copy(request), pickle.loads(pickle.dumps(request)):
        assert (each.view, each.priority) == (("BID", 25), (3, 1))
