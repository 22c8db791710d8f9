"""What a pyrfa program is given, or gives, arrives whole or under a Suspect status."""

import contextlib

import pytest

import omm
from tests.channels.websocket.rig import Mock
from tests.compat.pyrfa.test_consumer import direct, drain, feed, posts, provider  # noqa: F401


@pytest.mark.parametrize("overflow", ["merge", "refresh"])
@pytest.mark.parametrize("count", [12, 500])
def test_a_full_queue_loses_no_trade_without_a_suspect_status(direct, feed, overflow, count):  # noqa: F811
    p = direct(r"\pyrfa\queueLimit = 10", rf'\pyrfa\overflow = "{overflow}"')
    item = feed.publish("X", {"TRDVOL_1": 0, "TRDPRC_1": 0})
    p.marketPriceRequest("X")
    drain(p)
    for price in range(1, count + 1):
        item.update({"TRDPRC_1": price, "TRDVOL_1": 1}, update_type="Trade")
    last, told = 0, False
    for row in drain(p):
        told |= row.get("DATA_STATE") == "Suspect"
        if "TRDPRC_1" in row:
            assert told or row["TRDPRC_1"] == last + 1
            last, told = row["TRDPRC_1"], told and row["MTYPE"] != "IMAGE"
    assert last == count


def test_fields_that_only_json_names_have_their_values(start, until):
    with contextlib.closing(Mock()) as mock:
        fields = {"ODD_PRICE": 1.5, "ODD_TEXT": "abc ", "CURRENCY": "NEW", "BID": "high"}
        mock.items["X"] = [{"Type": "Refresh", "Fields": fields}]
        p = start(connectionType="OMM", source=mock.source)
        p.marketPriceRequest("X")
        row = until(p, MTYPE="IMAGE")[-1]
    assert [row[name] for name in fields] == [1.5, "abc", "NEW", "Unknown DataBuffer"]


def test_a_provider_publishes_no_binary_noise_and_can_send_a_partial_update(start, free_port):
    port = free_port()
    p = start(connectionType="RSSL_PROV", rsslPort=port)
    p.marketPriceSubmit({"RIC": "X", "BID": 1234.56 + 2e-13, "DSPLY_NAME": "ABCD"})
    p.marketPriceSubmit({"RIC": "X", "DSPLY_NAME": "\x1b[1`xy"})
    with omm.Consumer(f"rssl://127.0.0.1:{port}") as consumer:
        image = consumer.snapshot(["X"])["X"]
    assert (str(image["BID"]), image["DSPLY_NAME"]) == ("1234.56", "AxyD")
