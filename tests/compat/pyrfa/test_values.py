from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

import omm
from omm.codecs.rwf import Decoder, encode
from omm.compat.pyrfa.formatting import format_fields
from omm.compat.pyrfa.parsing import submissions

DICTIONARY = omm.Dictionary.builtin()
FIELDS = ["BID", "RDNDISPLAY", "RDN_EXCHID", "TRADE_DATE", "SALTIM", "DSPLY_NAME"]


def from_the_wire(fields):
    return Decoder({1: DICTIONARY}).decode(encode(omm.Update(payload=fields, stream_id=5))).payload


def formatted(fields):
    """Return pyrfa's dict, which must be the same whether or not the fields have been on the wire."""
    row = format_fields(fields, {})
    assert repr(format_fields(from_the_wire(fields), {})) == repr(row)
    return row


@given(st.integers(-(2**63), 2**63 - 1), st.integers(-14, 7))
def test_floats_are_correctly_rounded(mantissa, exponent):
    text = f"{mantissa}E{exponent}"
    assert formatted(omm.FieldList({"BID": Decimal(text)})) == {"BID": float(text)}


@given(st.sampled_from(FIELDS), st.binary(max_size=10) | st.lists(st.integers(0, 4), max_size=9).map(bytes))
def test_any_bytes_give_a_value_of_one_of_pyrfas_types(name, data):
    fields = from_the_wire(omm.FieldList.from_ids({DICTIONARY[name].fid: data}, DICTIONARY))
    value = format_fields(fields, {})[name]
    assert isinstance(value, str | int | float)
    assert (value == "Unknown DataBuffer") == isinstance(fields[name], bytes)


@given(st.times(), st.booleans())
def test_a_fine_time_is_spelled_in_full(time, whole_milliseconds):
    time = time.replace(microsecond=time.microsecond // 1000 * 1000) if whole_milliseconds else time
    milli, micro = divmod(time.microsecond, 1000)
    fields = omm.FieldList({"SALTIM": omm.Time(time.hour, time.minute, time.second, milli, micro, 0)})
    assert formatted(fields) == {"SALTIM": f"{time:%H:%M:%S}:{milli:03}:{micro:03}:000"}


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("BID", 84.57, 84.57),
        ("BID", "20.260", 20.26),
        ("BID", 1 / 3, 0.33333333333333),
        ("BID", "", ""),
        ("RDNDISPLAY", "200", 200),
        ("RDN_EXCHID", 2, "NYS"),
        ("RDN_EXCHID", "2", "NYS"),
        ("RDN_EXCHID", "NYS", "NYS"),
        ("PRCTCK_1", "⇧", "⇧"),
        ("TRADE_DATE", "20110623", "23 JUN 2011"),
        ("TRADE_DATE", "3 jun 2011", "03 JUN 2011"),
        ("TRADE_DATE", "JUN 2011", "JUN 2011"),
        ("SALTIM", "09:00:01.25", "09:00:01:250:000:000"),
        ("SALTIM", "14:31:07:005", "14:31:07:005:000:000"),
        ("DSPLY_NAME", 12, "12"),
        ("DSPLY_NAME", "hé", "hé"),
    ],
)
def test_what_is_submitted_comes_back_in_pyrfas_spelling(name, given, expected):
    (submission,) = submissions({"RIC": "X", name: given}, omm.Domain.MARKET_PRICE, "FEED", DICTIONARY)
    assert repr(formatted(submission.payload)) == repr({name: expected})
