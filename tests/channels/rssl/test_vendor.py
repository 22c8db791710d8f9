"""Against real RFA C++, and against the recorded messages of the vendor's example provider and consumer."""

import gzip
import json
from decimal import Decimal

import pytest

import omm
from omm.codecs.rwf import Decoder, encode, with_stream_id
from tests.consumer.admin.rig import Watcher
from tests.consumer.connection.loopback import Relay
from tests.consumer.connection.rig import until
from tests.support import namespace

BUILTIN = omm.Dictionary.builtin()


@namespace.private
def test_market_price_from_real_rfa_and_again_after_it_restarts(pyrfa):
    items = {"PEER.N": Watcher(), "OTHER.N": Watcher()}

    def flowing():
        return all(each.image.state.ok and isinstance(each.last, omm.Update) for each in items.values())

    # Now and then pyrfa never gives its script the second of two close requests, so we must soon ask again.
    timing = {"request_timeout": 4, "retry_delay": 0.2, "max_retry_delay": 0.2}
    with pyrfa.provider(14002):
        consumer = omm.Consumer("rssl://127.0.0.1", user="desk", **timing)
        assert (list(consumer.services), "rfa" in consumer.stats()["connection"]["component"]) == (
            ["FEED"],
            True,
        )
        for name, item in items.items():
            consumer.register_client(omm.Request(name), item)
        until(consumer, flowing)
    with consumer:
        for name, item in items.items():
            fields = item.image.fields
            assert (item.last.name, item.last.service, fields["DSPLY_NAME"]) == (name, "FEED", "PEER")
            assert [fields[each] for each in ("TRDPRC_1", "NETCHNG_1", "ACVOL_1", "RDN_EXCHID")] == [
                *(Decimal("84.57"), Decimal("-0.13"), 1234567, 2)
            ]
            assert fields["BID"] == 84 + fields["SEQNUM"] % 50 / 100
        until(consumer, lambda: not any(each.image.state.ok for each in items.values()))
        with pyrfa.provider(14002):
            until(consumer, flowing)
        assert consumer.stats()["connection"]["undecodable"] == 0


class Recording:
    """A channel that answers a request with the bytes that the provider sent on the stream of the same item."""

    def __init__(self, shared, *names):
        self.rows, self.requests, self._answers, self._outbox = [], {}, {}, []
        for name in names:
            with gzip.open(shared / "rssl" / "conversations" / f"{name}.jsonl.gz") as lines:
                rows = [json.loads(line) for line in lines]
            for row in rows:
                if row["value"]["msgClass"] == "Request":
                    self._note(row, rows)

    def _note(self, row, rows):
        request = Decoder({}).decode(bytes.fromhex(row["hex"]))
        key = self.key(request)
        if key not in self.requests:
            self.requests[key] = request
            ids = range(request.stream_id, request.stream_id + len(request.batch) + 1)
            self._answers[key] = [
                (each["value"]["streamId"] - ids[0], bytes.fromhex(each["hex"]), each["value"])
                for each in rows
                if each["from"] == "server" and each["value"]["streamId"] in ids
            ]

    def key(self, request):
        return request.domain, None if request.domain == omm.Domain.LOGIN else request.name

    def values(self, request):
        """What the vendor's library made of the answers."""
        return [value for _, _, value in self._answers[self.key(request)]]

    def send(self, message):
        for offset, data, _ in self._answers[self.key(message)] if isinstance(message, omm.Request) else ():
            self._outbox.append(with_stream_id(data, message.stream_id + offset))

    def poll(self):
        messages, self._outbox = self._outbox, []
        return messages

    def close(self):
        pass


def play(farm, shared, *names, **options):
    recording = Recording(shared, *names)
    host = farm.add(Relay(lambda: recording))
    farm.connect(**options)
    return recording, host


def reals(value):
    """Each Real field of a payload as the vendor's library read it, in order."""
    for entry in [*filter(None, [{"value": value.get("summary")}]), *value.get("entries", ())]:
        inner = entry.get("value")
        if entry.get("type") == "Real" and inner:
            yield entry["fid"], Decimal(inner["mantissa"]).scaleb(inner["hint"] - 14)
        elif isinstance(inner, dict) and "entries" in inner:
            yield from reals(inner)


def decimals(payload):
    if isinstance(payload, omm.FieldList):
        for name, value in payload.items():
            if isinstance(value, Decimal):
                yield BUILTIN[name].fid, value
            yield from decimals(value)
    elif isinstance(payload, omm.Map | omm.Vector):
        for each in (payload.summary, *(entry.value for entry in payload)):
            yield from decimals(each)


@pytest.mark.parametrize(
    ("recorded", "name", "domain", "streaming"),
    [
        ("market_price", "TRI.N", "MarketPrice", True),
        ("market_by_price", "TRI.N", "MarketByPrice", True),
        ("snapshot", "TRI.N", "MarketByOrder", False),
    ],
)
def test_an_items_values_and_our_request_are_the_recorded_ones(
    farm, shared, recorded, name, domain, streaming
):
    recording, host = play(farm, shared, recorded, dictionary=BUILTIN)
    item = farm.watch(name, domain=domain, service="DIRECT_FEED", streaming=streaming)
    theirs = recording.values(item.handle.request)
    assert item.image.state.ok
    assert {(each.name, each.service) for each in item.messages} == {(name, "DIRECT_FEED")}
    assert [list(decimals(each.payload)) for each in item.messages] == [
        list(reals(each.get("payload", {}))) for each in theirs
    ]
    assert any(list(decimals(each.payload)) for each in item.messages)
    assert_same(host.heard[-1], recording)


def assert_same(ours, recording):
    assert with_stream_id(encode(ours), 0) == with_stream_id(
        encode(recording.requests[recording.key(ours)]), 0
    )


def test_a_yield_curve(farm, shared):
    recording, host = play(farm, shared, "yield_curve", dictionary=BUILTIN)
    item = farm.watch("USD.CURVE", domain="YieldCurve", service=None)
    assert (item.image.state.ok, len(item.messages)) == (True, len(recording.values(item.handle.request)))
    assert_same(host.heard[-1], recording)


def test_a_symbol_list(farm, shared):
    recording, host = play(farm, shared, "symbol_list", dictionary=BUILTIN)
    item = farm.watch("_UPA_ITEM_LIST", domain="SymbolList", service=None)
    assert item.image.state.ok
    assert b"TRI.N" in [entry.key for entry in item.messages[0].payload]
    assert host.heard[-1].qos == recording.requests[omm.Domain.SYMBOL_LIST, "_UPA_ITEM_LIST"].qos


def test_a_batch(farm, shared):
    recording, host = play(farm, shared, "batch", dictionary=BUILTIN)
    events, names = [], ["TRI.N", "IBM.N", "VOD.L"]
    farm.consumer.register_batch(omm.Request(), names, events.append)
    farm.run()
    assert [each.message.name for each in events[:6]] == names * 2
    assert_same(host.heard[-1], recording)


def test_an_item_that_is_not_found(farm, shared):
    play(farm, shared, "unknown_item_not_found", dictionary=BUILTIN)
    assert farm.watch("NOSUCH.X", service=None).last.state.code == omm.StateCode.NOT_FOUND


def test_the_dictionary(farm, shared):
    play(farm, shared, "dictionary_download")
    ours, files = farm.consumer.dictionary, omm.Dictionary.load(shared / "dictionaries" / "rdm-4.20.34")
    assert ours is not BUILTIN
    assert [(each.fid, each.acronym, each.type) for each in ours] == [
        (each.fid, each.acronym, each.type) for each in files
    ]
    assert ours.enum(15, 840).display == "USD"
    assert farm.watch("TRI.N", service=None).image.fields["BID"] is not None
