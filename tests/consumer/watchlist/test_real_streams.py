"""Streams recorded from a vendor's server, given to a consumer as they came."""

import base64
import json
from decimal import Decimal

import omm
from tests.consumer.watchlist.rig import ADD, DELETE, UPDATE

KNOWN = omm.Dictionary.builtin()
NUMBERS = omm.DataType.REAL, omm.DataType.UINT, omm.DataType.INT
TEXTS = omm.DataType.RMTES_STRING, omm.DataType.ASCII_STRING


def records(shared, name):
    lines = (shared / "websocket" / f"{name}.jsonl").read_text(encoding="utf-8").splitlines()
    found = [json.loads(line, parse_float=Decimal) for line in lines]
    return [each for each in found if each["Type"] in ("Refresh", "Update") and each.get("Domain") != "Login"]


def usable(values):
    """The numbers and texts that our dictionary has, and a level's side."""
    return {
        name: value
        for name, value in values.items()
        if name == "ORDER_SIDE" or ((field := KNOWN.get(name)) and field.type in NUMBERS + TEXTS)
    }


def message_of(record):
    if "Map" in record:
        entries = [
            omm.MapEntry(
                {"Add": ADD, "Update": UPDATE, "Delete": DELETE}[each["Action"]],
                base64.b64decode(each["Key"]),
                omm.FieldList(usable(each["Fields"])) if "Fields" in each else None,
            )
            for each in record["Map"].get("Entries", [])
        ]
        summary = record["Map"].get("Summary")
        payload = omm.Map(entries, summary and omm.FieldList(usable(summary["Fields"])))
    else:
        payload = omm.FieldList(usable(record["Fields"]))
    common = {"domain": record.get("Domain", "MarketPrice"), "payload": payload}
    if record["Type"] == "Update":
        return omm.Update(update_type=omm.UpdateType.parse(record["UpdateType"]), **common)
    return omm.Refresh(
        complete=record.get("Complete", True),
        clear_cache=record.get("ClearCache", True),
        part_number=record.get("PartNumber"),
        **common,
    )


def test_a_market_price_stream_leaves_each_fields_last_value_and_ripples_the_bids(shared, scripted):
    stream, client = records(shared, "login-and-market-price"), scripted.open("TRI.N")
    scripted.say(*map(message_of, stream))
    latest = {name: value for each in stream for name, value in usable(each["Fields"]).items()}
    heads = {
        name: value
        for name, value in latest.items()
        if not any(f.ripple_to == KNOWN.get(name).fid for f in KNOWN)
    }
    assert len(heads) > 40
    assert {name: client.image[name] for name in heads} == heads
    bids = [each["Fields"]["BIDSIZE"] for each in stream if "BIDSIZE" in each["Fields"]]
    asks = [each["Fields"]["ASK"] for each in stream if "ASK" in each["Fields"]]
    assert client.image.quote.bid_size == bids[-1]
    assert [client.image[name] for name in ("ASK_2", "ASK_1", "ASK")] == asks[-3:]
    assert (client.image.state.ok, len(client.messages)) == (True, len(stream))


def test_a_book_in_six_parts_is_ok_only_from_the_last_and_true_after_each_update(shared, scripted):
    client, model, whole = scripted.open("BB.TO", domain="MarketByPrice"), {}, False
    for record in records(shared, "market-by-price"):
        scripted.say(message_of(record))
        whole |= record["Type"] == "Refresh" and record.get("Complete", True)
        for each in record["Map"].get("Entries", []):
            before = model.pop(each["Key"], {})
            if each["Action"] != "Delete":
                model[each["Key"]] = before | each["Fields"]
        book = client.image.book
        assert book.state.ok == client.image.state.ok == whole
        for side, levels in ("BID", book.bids), ("ASK", book.asks):
            true = [(v["ORDER_PRC"], v["ACC_SIZE"]) for v in model.values() if v["ORDER_SIDE"] == side]
            assert list(levels) == (sorted(true, reverse=side == "BID") if whole else [])
    assert book.best_bid.price < book.best_ask.price
    assert client.image.fields["DSPLY_NAME"] == "BLACKBERRY LTD"


def test_a_recorded_chain_gives_its_25_names(shared, rig):
    for record in records(shared, "chain"):
        rig.service.publish(record["Key"]["Name"], usable(record["Fields"]))
    chain = rig.consumer.chain(".AV.O")
    assert (chain.state.ok, chain.records, len(chain.names)) == (True, (".AV.O", "1#.AV.O"), 25)
    assert [chain.names[at] for at in (0, 13, 14, 24)] == ["KXIN.O", "FUTU.O", "SNDL.O", "NAKD.O"]
