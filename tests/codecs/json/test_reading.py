"""Round trips of generated payloads, the specification's other spellings, and damaged messages."""

import contextlib
import datetime
import json
import random
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

import omm
from omm.codecs import WireError
from omm.codecs.json import Reader, encode, parse
from omm.primitives import Rmtes
from tests.codecs.rwf.test_properties import TYPED, payloads


def read(data, dictionary=None):
    reader = Reader(lambda _name: None)
    reader.dictionaries = {1: dictionary or omm.Dictionary.builtin()}
    return reader.message(parse(data if isinstance(data, bytes) else json.dumps(data).encode()))


@given(payloads)
def test_what_is_written_reads_back_as_itself(payload):
    data = encode(omm.Update(stream_id=5, payload=payload))
    assert json.loads(encode(read(data, TYPED)), parse_float=Decimal) == json.loads(data, parse_float=Decimal)


@pytest.mark.parametrize(
    "message",
    [
        omm.Request(
            "X", service="A", stream_id=3, view=[22], priority=(2, 3), qos=omm.Qos(), pause=True, private=True
        ),
        omm.Request(
            batch=("X", "Y"), service_id=7, streaming=False, refresh=False, key_in_updates=True, domain=200
        ),
        omm.Refresh(
            "X",
            state=omm.State(4, 2, 1, "é"),
            complete=False,
            part_number=0,
            group_id=b"\1",
            seq_num=2**32 - 1,
        ),
        omm.Update(
            update_type=99, conflation_count=2, conflation_time=5, do_not_ripple=True, permission_data=b"\3"
        ),
        omm.Status(clear_cache=True, post_user=(1, 2), extended_header=b"x", domain=33),
        omm.Close(stream_id=3, stream_ids=(3, 4)),
        omm.Post(
            post_id=1, ack=True, post_user=(1, 2), post_user_rights=3, payload=omm.Update(payload=b"opaque")
        ),
        omm.Ack(ack_id=0, nak_code=omm.NakCode.NOT_OPEN, text="no", seq_num=1),
        omm.Generic("G", filter=1, identifier=-1, secondary_seq_num=2, complete=False, payload="<xml/>"),
        omm.Update(
            payload=omm.FieldList({"DSPLY_NAME": Rmtes(b"\x1b[3`xy"), "CURRENCY": 0, "PRC_QL_CD": 9999})
        ),
    ],
    ids=range(10),
)
def test_every_class_of_message_keeps_its_members(message):
    assert read(encode(message)) == message


@pytest.mark.parametrize(
    ("name", "sent", "value"),
    [
        ("QUOTIM", "14:40:32:001:002:003", omm.Time(14, 40, 32, 1, 2, 3)),
        ("QUOTIM", "14:40:32.5", omm.Time(14, 40, 32, 500)),
        ("QUOTIM", "14:40", omm.Time(14, 40)),
        ("TRADE_DATE", "2018-04-06", datetime.date(2018, 4, 6)),
        ("TRADE_DATE", "2018-04", omm.PartialDate(2018, 4)),
        ("TRADE_DATE", "--04-06", omm.PartialDate(None, 4, 6)),
        ("QUOTIM_MS", 5.0, 5),
        ("PRCTCK_1", "\xfe", 2),
        ("PRCTCK_1", "⇧", 1),
        ("ORDER_SIDE", 1, 1),
        ("CURRENCY", "NEW", "NEW"),
    ],
)
def test_other_spellings(name, sent, value):
    assert read({"ID": 1, "Type": "Update", "Fields": {name: sent}}).fields[name] == value


def test_omitted_members_have_the_defaults_of_the_specification():
    assert read({"ID": 2, "Key": {"Name": "X"}, "Strange": 1}) == omm.Request(
        "X", stream_id=2, key_in_updates=True
    )
    got = read(
        {"ID": 2, "Type": "Refresh", "Domain": "NewsTextAnalytics", "State": {"Stream": "Open", "Data": "Ok"}}
    )
    assert got == omm.Refresh(stream_id=2, domain=33)
    assert read({"ID": 2, "Type": "Refresh"}) == omm.Refresh(stream_id=2)
    assert read({"ID": 2, "Type": "Status"}) == omm.Status(stream_id=2, state=None, clear_cache=False)
    assert read({"ID": 2, "Type": "Status", "State": {}}).state == omm.State("Unspecified", "NoChange")
    assert read({"ID": 2, "Key": {"Name": "X", "NameType": "Contributor"}}).name_type == 2


def places(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places(value[key])


@given(payloads, st.sampled_from([omm.Request, omm.Refresh, omm.Post]), st.integers(0, 999))
def test_any_member_of_any_type_is_read_or_refused(payload, kind, seed):
    chance, data = random.Random(seed), encode(kind("X", service="A", payload=payload))
    for _ in range(20):
        form = json.loads(data)
        holder, key = chance.choice(list(places(form)))
        holder[key] = chance.choice(
            [None, True, -1, 2**70, 1e300, 0.5, "", "Map", "Array", [], [[]], {}, {"Type": []}]
        )
        with contextlib.suppress(WireError):
            assert isinstance(read(form, TYPED), omm.Message)
