"""The client against a mock of a vendor's server."""

import datetime
import gc
import json
import logging
import time
from decimal import Decimal

import pytest

import omm
from tests.channels.websocket.rig import OK, array
from tests.consumer.rig import dispatch_until, follow, verdict
from tests.server.rig import until


def refresh(**fields):
    return {"Type": "Refresh", "State": OK, "Fields": fields}


def lines(shared, name):
    """Byte for byte, but for the stream's id."""
    texts = (shared / "websocket" / f"{name}.jsonl").read_bytes().splitlines()
    return [each.replace(b'"ID": %d' % json.loads(each)["ID"], b'"ID": @ID') for each in texts]


def truth(line):
    return json.loads(line.replace(b"@ID", b"0"), parse_float=Decimal)


def opened(consumer, name="X", **request):
    client = follow(consumer, name, **request)
    dispatch_until(consumer, lambda: client.events)
    return client


def test_real_prices_are_typed_by_the_dictionary(shared, mock, connect):
    login, *said = lines(shared, "login-and-market-price")
    mock.login, mock.items["TRI.N"] = truth(login), said
    consumer = connect(mock.source, dictionary=shared / "dictionaries/rdm-4.20.34")
    client = follow(consumer, "TRI.N")
    dispatch_until(consumer, lambda: len(client.events) == len(said))
    first, quote = client.messages[:2]
    assert (first.fields["BID"], first.fields["52W_HDAT"]) == (Decimal("44.33"), datetime.date(2017, 10, 17))
    assert (first.fields["CURRENCY"], str(first.fields["CURRENCY"]), first.fields["ASK_MMID1"]) == (
        840,
        "USD",
        None,
    )
    assert (quote.update_type, quote.seq_num) == (omm.UpdateType.QUOTE, 58368)
    assert quote.fields["ORDRECV_MS"] == omm.Time(19, 1, 58, 776)
    unknown = 0
    for message, line in zip(client.messages, said, strict=True):
        for name, value in truth(line)["Fields"].items():
            if name not in consumer.dictionary:
                unknown += 1
                continue
            got, kind = message.fields[name], consumer.dictionary[name].type
            if value is not None and kind is omm.DataType.REAL:
                assert (type(got), str(got)) == (Decimal, str(value))
            elif isinstance(got, omm.Time):
                assert got.to_time() == datetime.time.fromisoformat(value)
            elif isinstance(got, omm.EnumValue):
                assert str(got) == value.strip() or name.startswith("PRCTCK")
            else:
                assert (got if got is None or isinstance(got, int) else str(got)) == value
    stats = consumer.stats()["connection"]
    assert (consumer.login.supports_batch, stats["max_message_size"], stats["unknown_fields"]) == (
        7,
        65535,
        unknown,
    )


@pytest.mark.parametrize("vendors", [True, False])
def test_a_real_book_in_parts_is_sorted_and_follows_its_updates(shared, mock, connect, vendors):
    said = mock.items["BB.TO"] = lines(shared, "market-by-price")
    consumer = connect(mock.source, dictionary=shared / "dictionaries/rdm-4.20.34" if vendors else None)
    client, builder, rows = follow(consumer, "BB.TO", domain="MarketByPrice"), omm.BookBuilder(), {}
    dispatch_until(consumer, lambda: len(client.events) == len(said))
    for message, line in zip(client.messages, said, strict=True):
        builder.apply(message)
        for entry in truth(line)["Map"].get("Entries", ()):
            rows[entry["Key"]] = entry.get("Fields")
    bids, asks = (
        sorted(
            (row["ORDER_PRC"], row["ACC_SIZE"]) for row in rows.values() if row and row["ORDER_SIDE"] == side
        )
        for side in ("BID", "ASK")
    )
    assert builder.book.state.ok
    assert (list(builder.book.bids), list(builder.book.asks)) == (bids[::-1], asks)
    assert min(len(bids), len(asks)) > 50


def test_a_real_chain(shared, mock, connect):
    for line in lines(shared, "chain"):
        mock.items[truth(line)["Key"]["Name"]] = [truth(line) | {"State": OK | {"Stream": "NonStreaming"}}]
    chain = connect(mock.source).chain(".AV.O")
    assert (chain.state.ok, len(chain.names), chain.names[0], chain.names[14]) == (
        True,
        25,
        "KXIN.O",
        "SNDL.O",
    )


def test_a_price_keeps_every_digit(mock, connect):
    fields = b'{"BID":8765.432109876543,"ASK":0.10,"TRDPRC_1":92233720368.54775807,"HIGH_1":"Inf"}'
    mock.items["X"] = [
        b'{"ID":@ID,"Type":"Refresh","State":{"Stream":"Open","Data":"Ok"},"Fields":%b}' % fields
    ]
    got = opened(connect(mock.source)).messages[0].fields
    assert list(map(str, got.values())) == ["8765.432109876543", "0.10", "92233720368.54775807", "Infinity"]


@pytest.mark.parametrize("fault", ["drop", b'[{"ID":', b"[" * 100_000, b"[7]"], ids=range(4))
def test_after_a_disconnect_or_a_broken_frame_both_items_recover_on_their_handles(mock, connect, fault):
    mock.items = {name: [refresh(BIDSIZE=1)] for name in "XY"}
    consumer = connect(mock.source, retry_delay=0.01)
    clients = [opened(consumer, name) for name in "XY"]
    mock.items = {name: [refresh(BIDSIZE=2)] for name in "XY"}
    mock.drop() if fault == "drop" else mock.say(fault)
    dispatch_until(consumer, lambda: all(each.story == "R1 Suspect R2" for each in clients))
    assert len(mock.of(Domain="Login", Type="Request")) == 2


def test_a_ping_is_answered_while_the_program_is_away(mock, connect):
    connect(mock.source)
    mock.say({"Type": "Ping"})
    assert until(lambda: mock.of(Type="Pong"))


def test_a_silent_server_is_pinged_and_then_left(mock, connect):
    now, mock.items["X"] = [0.0], [refresh(BIDSIZE=1)]
    mock.login |= {"Elements": {"PingTimeout": 6}}
    consumer = connect(mock.source, clock=lambda: now[0])
    client = opened(consumer)
    mock.mute, now[0] = True, 2.0
    dispatch_until(consumer, lambda: mock.of(Type="Ping"))
    now[0] = 7.9
    assert (consumer.dispatch(), client.story) == (0, "R1")
    now[0] = 8.0
    dispatch_until(consumer, lambda: client.story == "R1 Suspect")
    assert "no data or ping for 6 s" in client.messages[-1].state.text


def test_nothing_larger_than_max_msg_size_is_sent(mock, connect):
    mock.login |= {
        "Elements": {"MaxMsgSize": 600},
        "Key": {"Elements": {"SupportBatchRequests": 7, "SupportOMMPost": 1}},
    }
    consumer, names = connect(mock.source), [f"ITEM{number}" for number in range(150)]
    handles = consumer.register_batch(omm.Request(), names, print)
    assert all(map(mock.id_of, names))
    assert max(map(len, mock.frames)) <= 600 < sum(map(len, mock.frames))
    with pytest.raises(omm.UsageError, match="the server takes"):
        consumer.submit(handles[0], omm.Post(payload=omm.FieldList({"DSPLY_NAME": "x" * 600})))


def test_an_error_message_closes_a_request_or_refuses_a_post_or_is_logged(mock, connect, caplog):
    error = {
        "Type": "Error",
        "Text": "JSON Unexpected FID s3cr3t-token",
        "Debug": {"Message": "s3cr3t-token"},
    }
    mock.items = {"X": [refresh(BIDSIZE=1)], "BAD": [error]}
    consumer = connect(mock.source, token="s3cr3t-token")
    good, bad = opened(consumer), opened(consumer, "BAD")
    assert (verdict(bad.messages[0].state), bad.handle.active) == ("Closed/Suspect/UsageError", False)
    post_id = consumer.submit(good.handle, omm.Post(payload=omm.FieldList({"BID": 1}), ack=True))
    mock.say(error | {"ID": 0}, error | {"ID": mock.id_of("X")})
    dispatch_until(consumer, lambda: good.of(omm.Ack))
    (ack,) = good.of(omm.Ack)
    assert (ack.ack_id, ack.nak_code, good.of(omm.Status)) == (post_id, omm.NakCode.INVALID_CONTENT, [])
    assert "Unexpected FID (hidden)" in caplog.text
    assert "s3cr3t" not in f"{caplog.text}{bad.messages}{ack}"


def test_nothing_is_kept_of_a_stream_that_the_server_ends(mock, connect):
    mock.items = {"X": [refresh(DSPLY_NAME="A")]}
    consumer = connect(mock.source)
    closing = {"Type": "Status", "State": {"Stream": "Closed", "Data": "Suspect"}}

    def containers_after(streams):
        for _ in range(streams):
            client = opened(consumer)
            consumer.submit(client.handle, omm.Post(payload=omm.FieldList({"BID": 1})))
            mock.say(closing | {"ID": mock.id_of("X")})
            dispatch_until(consumer, lambda: not client.handle.active)  # noqa: B023
        mock.heard.clear()
        gc.collect()
        return sum(type(each) in (set, dict) for each in gc.get_objects())

    before = containers_after(5)
    assert containers_after(60) - before < 30


@pytest.mark.parametrize("told_by", ["function", "server"])
def test_tokens_are_renewed_on_the_same_stream_before_they_expire(mock, connect, caplog, told_by):
    caplog.set_level(logging.DEBUG, "omm")
    now, issued, mock.items["X"] = [0.0], [], [refresh(BIDSIZE=1)]
    if told_by == "server":
        mock.login |= {"Key": {"Elements": {"AuthenticationTTReissue": int(time.time()) + 300}}}

    def token():
        issued.append(f"s3cr3t-{len(issued)}")
        if len(issued) == 2:
            raise OSError(f"no luck with {issued[0]}")
        return (issued[-1], 300) if told_by == "function" else issued[-1]

    def logins():
        found = mock.of(Domain="Login", Type="Request")
        return [
            (each["ID"], each["Key"]["NameType"], each["Key"]["Elements"]["AuthenticationToken"])
            for each in found
        ]

    consumer = connect(mock.source, token=token, clock=lambda: now[0])
    client = opened(consumer)
    now[0] = 200
    consumer.dispatch()
    assert issued == ["s3cr3t-0"]
    now[0] = 226
    dispatch_until(consumer, lambda: "could not be renewed" in caplog.text)
    now[0] = 228
    dispatch_until(consumer, lambda: len(logins()) == 2)
    assert (logins(), client.story) == ([(1, "AuthnToken", "s3cr3t-0"), (1, "AuthnToken", "s3cr3t-2")], "R1")
    mock.drop()
    dispatch_until(consumer, lambda: client.story == "R1 Suspect")
    now[0] = 230
    dispatch_until(consumer, lambda: client.story == "R1 Suspect R1")
    assert logins()[-1][2] == "s3cr3t-2"
    assert "s3cr3t" not in "".join(each.getMessage() for each in caplog.records if each.name == "omm")


@pytest.mark.parametrize("answer", [None, "", ("t", 0), ("t", "soon"), 7])
def test_a_token_function_must_give_a_token(mock, answer):
    with pytest.raises(omm.UsageError, match="must return a token"):
        omm.Consumer(mock.source, token=lambda: answer)


def test_raw_rmtes_bytes_in_a_dictionary_and_a_field_are_read_as_those_bytes(mock, connect):
    def part(kind, row):
        summary = {"Elements": {"Type": {"Type": "Int", "Data": kind}, "Version": "1"}}
        body = {"ID": "@ID", "Type": "Refresh", "Domain": "Dictionary", "State": OK}
        body["Series"] = {"Summary": summary, "Entries": [{"Elements": row}]}
        return [json.dumps([body], ensure_ascii=False).replace('"@ID"', "@ID").encode("latin-1")]

    mock.domains.append(5)
    mock.items["RWFFld"] = part(1, {"NAME": "TICK", "FID": {"Type": "Int", "Data": 14}, "RWFTYPE": 14})
    table = {
        "FIDS": array("Int", 14),
        "VALUE": array("Enum", 1, 2),
        "DISPLAY": array("AsciiString", "\xde", "\xfe"),
    }
    mock.items["RWFEnum"] = part(2, table)
    mock.items["X"] = [b'{"ID":@ID,"Type":2,"State":{"Stream":1,"Data":1},"Fields":{"TICK":"\xfe"}}']
    tick = opened(connect(mock.source)).messages[0].fields["TICK"]
    assert (tick, str(tick)) == (2, "⇩")


def test_each_failure_to_connect_has_its_own_words(mock, serve, provider):
    server = serve(provider, rssl=0)
    mock.login = {
        "Type": "Status",
        "Domain": "Login",
        "State": {"Stream": "Closed", "Data": "Suspect", "Text": "who?"},
    }
    for source, words in {
        mock.source: "the login was refused.*who",
        f"ws://{server.ws_address}/elsewhere": "HTTP 404",
        f"wss://{server.ws_address}": "TLS failed|not completed",
        f"ws://{server.rssl_address}": "handshake",
        "ws:host": "ws://HOST:PORT",
        "ws://127.0.0.1:1?token=x": "token_env",
        "ws://127.0.0.1:1?ca_file=x": "no use without TLS",
    }.items():
        with pytest.raises(omm.OmmError, match=words):
            omm.Consumer(source, connect_timeout=0.3, request_timeout=0.3)
