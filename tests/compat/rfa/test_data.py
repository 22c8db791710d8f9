import datetime
from decimal import Decimal

import pytest

import omm
from omm.compat import rfa
from tests import ROOT
from tests.compat.rfa.rig import Flag, Types, message

RDM = ROOT / "etc" / "RDM"


def payload(program, *key):
    item = program.register(message(*key))
    program.until(lambda: item.ok)
    return item.msgs[-1].getPayload()


def check(dictionary):
    bid = dictionary.getFidDef(22)
    assert (bid.getName(), bid.getOMMType(), dictionary.getFidDef("BID").getFieldId()) == (
        "BID",
        Types.REAL,
        22,
    )
    assert dictionary.expandedValueFor(15, 840) == "USD"
    assert dictionary.expandedValueFor(15, 65000) is dictionary.getFidDef(32000) is None
    assert dictionary.size() == len(omm.Dictionary.builtin())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_dictionary_is_read_from_files(tmp_path, encoding):
    for name in "RDMFieldDictionary", "enumtype.def":
        (tmp_path / name).write_text((RDM / name).read_text("utf-8"), encoding, newline="\r\n")
    dictionary = rfa.FieldDictionary.create()
    assert dictionary.getFidDef(22) is None
    rfa.FieldDictionary.readRDMFieldDictionary(dictionary, tmp_path / "RDMFieldDictionary")
    with pytest.raises(rfa.DictionaryException, match="absent"):
        rfa.FieldDictionary.readEnumTypeDef(dictionary, tmp_path / "absent")
    rfa.FieldDictionary.readEnumTypeDef(dictionary, tmp_path / "enumtype.def")
    check(dictionary)


def test_a_dictionary_is_decoded_from_the_network(program):
    dictionary = rfa.FieldDictionary.create()
    decoders = rfa.FieldDictionary.decodeRDMEnumDictionary, rfa.FieldDictionary.decodeRDMFldDictionary
    for name, decode in zip(("RWFEnum", "RWFFld"), decoders, strict=True):
        item = program.register(message(name, rfa.RDMMsgTypes.DICTIONARY, service="FEED"))
        program.until(lambda item=item: item.msgs and item.msgs[-1].isSet(Flag.REFRESH_COMPLETE))
        for msg in item.msgs:
            decode(dictionary, msg.getPayload())
    kind = item.msgs[0].getPayload().getSummaryData().find(rfa.RDMDictionary.Summary.Type)
    assert kind.getData().toLong() == rfa.RDMDictionary.Type.FIELD_DEFINITIONS
    check(dictionary)


def test_fields_are_read_by_their_types(program, feed):
    values = {"BID": "84.57", "ASK": None, "CURRENCY": "USD", "DSPLY_NAME": "Euro"}
    feed.publish("X", values | {"TRADE_DATE": datetime.date(2027, 1, 4), "SALTIM": datetime.time(9, 5, 7)})
    entries, data = payload(program, "X").iterator(), []
    while entries.hasNext():
        data.append(entries.next().getData())
    bid, ask, currency, name, date, time = data
    assert (bid.toBigDecimal(), bid.toDouble(), bid.toString()) == (Decimal("84.57"), 84.57, "84.57")
    assert (ask.isBlank(), ask.toString(), ask.getType()) == (True, "", Types.REAL)
    with pytest.raises(rfa.OMMException, match="blank"):
        ask.toDouble()
    assert (currency.getValue(), currency.toString(), name.getBytes()) == (840, "840", b"Euro")
    assert (date.toString(), date.getYear(), time.getHour(), time.getSecond()) == ("04 JAN 2027", 2027, 9, 7)


def test_a_field_that_only_the_programs_dictionary_has_is_read_by_the_type_that_it_gives(
    connect, provider, euro, tmp_path
):
    (tmp_path / "fields").write_text('ASK "ASK" 25 NULL PRICE 17 REAL64 7\n')
    program = connect(provider, fieldDictionaryFilename=tmp_path / "fields")
    program.login()
    entry = payload(program, "EUR=").find(22)
    assert entry.getData().getType() == Types.BUFFER
    assert entry.getData(Types.REAL).toBigDecimal() == 1


def test_a_map_has_its_actions_keys_and_summary(program, feed):
    levels = omm.Map(
        [omm.MapEntry(omm.MapAction.ADD, b"B1", omm.FieldList({"ORDER_SIZE": 7}))], omm.FieldList({15: 840})
    )
    book = feed.publish("EUR=", levels, domain="MarketByPrice")
    item = program.register(message("EUR=", rfa.RDMMsgTypes.MARKET_BY_PRICE))
    program.until(lambda: item.ok)
    book.update(omm.Map([omm.MapEntry(omm.MapAction.DELETE, b"B1")]))
    program.until(lambda: len(item.msgs) == 2)
    image, change = (msg.getPayload() for msg in item.msgs)
    (added,), (deleted,) = image, change
    assert image.getSummaryData().find(15).getData().getValue() == 840
    assert [each.has(rfa.OMMMap.HAS_SUMMARY_DATA) for each in (image, change)] == [True, False]
    assert (added.getAction(), added.getKey().toString()) == (rfa.OMMMapEntry.Action.ADD, "B1")
    assert (deleted.getAction(), deleted.getDataType()) == (rfa.OMMMapEntry.Action.DELETE, Types.NO_DATA)


def test_the_directory_is_a_map_of_filter_lists(program):
    (service,) = payload(program, None, rfa.RDMMsgTypes.DIRECTORY)
    filters = {entry.getFilterId(): entry.getData() for entry in service.getData()}
    info = filters[rfa.RDMService.FilterId.INFO]
    assert info.find(rfa.RDMService.Info.Name).getData().toString() == "FEED"
    assert 6 in [each.getData().toLong() for each in info.find(rfa.RDMService.Info.Capabilities).getData()]
    state = filters[rfa.RDMService.FilterId.STATE].find(rfa.RDMService.SvcState.ServiceState)
    assert state.getData().toLong() == rfa.RDMService.State.UP


def test_a_vector_has_its_positions(program, feed):
    entry = omm.VectorEntry(omm.VectorAction.SET, 3, omm.FieldList({"BID": "1"}))
    feed.publish("V", omm.Vector([entry]), domain="YieldCurve")
    (read,) = payload(program, "V", rfa.RDMMsgTypes.YIELD_CURVE)
    assert (read.getPosition(), read.getAction()) == (3, rfa.OMMVectorEntry.Action.SET)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (rfa.OMMTypes, omm.DataType),
        (rfa.RDMMsgTypes, omm.Domain),
        (rfa.OMMState.Stream, omm.StreamState),
        (rfa.OMMState.Data, omm.DataState),
        (rfa.OMMState.Code, omm.StateCode),
        (rfa.RDMInstrument.Update, omm.UpdateType),
        (rfa.OMMMapEntry.Action, omm.MapAction),
        (rfa.OMMVectorEntry.Action, omm.VectorAction),
        (rfa.OMMFilterEntry.Action, omm.FilterAction),
    ],
)
def test_constants_have_the_numbers_of_the_wire(theirs, ours):
    common = [member for member in ours if hasattr(theirs, member.name)]
    assert common
    assert [(getattr(theirs, each.name), theirs.toString(each)) for each in common] == [
        (each, each.name) for each in common
    ]
