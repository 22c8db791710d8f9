"""Single values, and those that RWF cannot carry."""

import datetime
import decimal
from decimal import Decimal

import pytest

import omm
from omm import DataType
from omm.codecs.json import dumps, to_json
from omm.codecs.rwf import Decoder, encode
from omm.domains import Download
from omm.domains import dictionary as network
from tests.codecs.rwf.rig import dictionary_of, field_bytes, update_of

BID, CURRENCY, NAME, TIME = 22, 15, 3, 5


def sent(values):
    return encode(omm.Update(stream_id=5, payload=omm.FieldList(values)))


def test_a_price_keeps_its_last_digit(decode):
    data = sent({"BID": Decimal("8765.432109876543")})
    assert data == update_of(field_bytes((BID, b"\x02" + (8765432109876543).to_bytes(7))))
    assert '"BID":8765.432109876543' in dumps(to_json(decode(data)))
    assert sent({"BID": 0.29}) == update_of(field_bytes((BID, bytes((12, 29)))))


@pytest.mark.parametrize("hint", range(31))
def test_reals_are_exact_in_any_decimal_context(decode, hint):
    mantissa = 2**63 - 1
    top, bottom = (mantissa * 10**hint, 10**14) if hint < 22 else (mantissa, 2 ** (hint - 22))
    with decimal.localcontext(prec=2, Emax=3, capitals=0, traps=[decimal.Inexact, decimal.Rounded]):
        value = decode(update_of(field_bytes((BID, bytes([hint]) + mantissa.to_bytes(8))))).fields["BID"]
        again = decode(sent({"BID": value})).fields["BID"]
    numerator, denominator = value.as_integer_ratio()
    assert (numerator * bottom, again) == (top * denominator, value)


@pytest.mark.parametrize("text", ["1E+20", "1.50000000000000000000000", "0E-30", "0E+99", "-0.0", "1E-14"])
def test_a_real_beyond_the_hints_goes_if_its_value_fits(decode, text):
    assert decode(sent({"BID": text})).fields["BID"] == Decimal(text)


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (omm.Update(payload=omm.FieldList({"BID": "1E-15"})), "field BID"),
        (omm.Update(payload=omm.FieldList({"ASK": "1E+999999"})), "field ASK"),
        (omm.Update(payload=omm.FieldList({"ASK": 2**63 + 1})), "field ASK"),
        (omm.Update(payload=omm.FieldList({"DSPLY_NAME": "x" * 70_000})), "field DSPLY_NAME"),
        (omm.Update(payload=omm.FieldList.from_ids({BID: "text"}, omm.Dictionary.builtin())), "field BID"),
        (omm.Update(payload=omm.FieldList({40_000: 1})), "field 40000"),
        (omm.Update(payload=omm.FieldList({0: 1})), "field 0"),
        (omm.Update(payload=omm.ElementList({"n": 2**64})), "element 'n'"),
        (omm.Update(payload=omm.ElementList({"a": omm.Array([300], item_length=1)})), "element 'a'"),
        (
            omm.Update(payload=omm.Map([omm.MapEntry(2, "k", omm.FieldList({"BID": "1E-15"}))])),
            "'k': field BID",
        ),
        (omm.Update(payload=omm.Series([omm.FieldList(), omm.ElementList()])), "one type"),
        (omm.Update(payload=omm.Series([b"x"] * 65_536)), "in parts"),
        (omm.Update(payload=3), "payload"),
        (omm.Update(seq_num=2**32), "seq_num"),
        (omm.Update(stream_id=2**31), "stream_id"),
        (omm.Request("x" * 256), "name"),
        (omm.Request("x", view=[22, "ASK"]), "view"),
        (omm.Request("x", view=[22], payload=omm.FieldList()), "ElementList"),
        (omm.Message(), "eight"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_rwf_cannot_carry_is_refused_by_name(message, words):
    with pytest.raises(omm.UsageError, match=words):
        encode(message)


def test_a_container_that_holds_itself_is_refused():
    series = omm.Series([])
    series.entries.append(series)
    with pytest.raises(omm.UsageError, match="nested"):
        encode(omm.Update(payload=series))


def test_blank_parts_of_a_time_do_not_leak(decode):
    def read(text):
        return decode(update_of(field_bytes((TIME, bytes.fromhex(text))))).fields

    assert read("091e05ffff3fffff")[TIME] == read("091e05ffff")[TIME] == omm.Time(9, 30, 5)
    assert read("091e05ffff3fffff").to_dict() == {"TIMACT": datetime.time(9, 30, 5)}
    assert [read(text)[TIME] for text in ("", "ffff", "ffffff", "ffffffffff3fffff")] == [None] * 4
    assert read("0000")[TIME].to_time() == datetime.time()
    assert BID not in read("")


def test_rwf_14_0_gets_no_time_finer_than_a_millisecond(decode):
    message = decode(sent({TIME: omm.Time(1, 2, 3, 4, 5, 6)}))
    assert encode(message, minor_version=0) == update_of(field_bytes((TIME, bytes((1, 2, 3, 0, 4)))))


def test_a_blank_enum_is_blank_in_the_update_and_in_the_cache(decode):
    image = omm.MarketPrice()
    image.apply(decode(encode(omm.Refresh(payload=omm.FieldList({"RDN_EXCHID": 4, "CURRENCY": 4})))))
    update = decode(update_of(field_bytes((4, b"\x02"), (CURRENCY, b""))))
    image.apply(update)
    assert dict(update.fields) == dict(image.fields) == {"RDN_EXCHID": 2, "CURRENCY": None}
    assert update.fields["RDN_EXCHID"].display == omm.Dictionary.builtin().enum(4, 2).display


def test_text_in_utf8_and_partial_updates(decode):
    def update(*texts):
        return decode(update_of(field_bytes(*((NAME, text) for text in texts))))

    assert update(b"\x1b%0" + "Zürich 東京".encode()).fields[NAME] == "Zürich 東京"
    image = omm.MarketPrice()
    image.apply(omm.Refresh(payload=update(b"ABCDEFGHIJ").payload))
    image.apply(update(b"\x1b[3`xy"))
    assert image.fields[NAME] == "ABCxyFGHIJ"
    assert "<partial: 'xy' at 3>" in str(update(b"\x1b[3`xy"))
    image.apply(update(b"\x1b[9`1", b"2\x1b[1b"))
    assert image.fields[NAME] == "22CxyFGHI1"
    assert update(b"old", b"abc", b"\x1b[1`X").fields[NAME] == "aXc"


def test_no_byte_in_a_text_raises_or_is_lost():
    types = DataType.ASCII_STRING, DataType.UTF8_STRING, DataType.RMTES_STRING, DataType.BUFFER
    decoder = Decoder({1: dictionary_of(dict(enumerate(types, 1)))})
    for byte in range(0x80, 0x100):
        raw = bytes((65, byte))
        message = decoder.decode(update_of(field_bytes(*((fid, raw) for fid in (1, 2, 3, 4)))))
        fields = message.fields
        assert (fields[1].encode("latin-1"), fields[2], fields[3].raw, fields[4]) == (raw,) * 4
        assert str(message)
        assert encode(message, 0) == encode(message)


def test_negative_field_ids_are_served_and_decoded():
    theirs, download = dictionary_of(dict.fromkeys((-32768, -7, 22, 32767), DataType.INT)), Download()
    for part in network.parts(theirs, network.FIELDS, network.Verbosity.NORMAL):
        download.add(Decoder({}).decode(encode(omm.Refresh(payload=part))).payload)
    ours = download.build()
    assert list(ours) == list(theirs)
    assert Decoder({1: ours}).decode(update_of(field_bytes((-7, b"\xff")))).fields == {"F-7": -1}


def test_a_field_that_is_unknown_or_misfits_stays_raw_through_a_round_trip(typed):
    raw = {9: b"??", 1001: bytes(9), 1005: b"\x1f\x01", 1006: b"\x1e\x02\x07\xe3", 1007: b"\x18\0"}
    raw |= {1003: b"\0", 1009: b"\xff", 1010: b"\x09", 1011: b"abc", 1016: b"\x03", 1103: b"\0\x04"}
    data = update_of(field_bytes(*raw.items(), (BID, b"\x0c\x01")))
    message = Decoder({1: typed}).decode(data)
    assert message.fields.by_id() == raw | {BID: Decimal("0.01")}
    assert (
        encode(omm.Update(stream_id=5, payload=omm.FieldList.from_ids(message.fields.by_id(), typed))) == data
    )
