"""Several sources, their changes, captures, and servers in a row."""

import json
import re
import shutil
import subprocess
import sys

import pytest

import omm
from omm import StreamState, Update
from omm.codecs.rwf.primitives import READERS
from omm.primitives import word
from tests import ROOT
from tests.server.rig import DICTIONARY, PATIENCE, small_buffers
from tests.support.waiting import until

ETC = ROOT / "etc" / "RDM"


def with_field(tmp_path, name, fid, kind="INTEGER 15 UINT64 8"):
    path = tmp_path / f"{name}-{fid}"
    path.write_text(f'{name} "{name}" {fid} NULL {kind}\n')
    return omm.Dictionary.load(ETC, path)


def source(net, name, **options):
    made = net.stack.enter_context(omm.Provider(**options))
    made.feed = made.add_service(name)
    made.item = made.feed.publish("X", {"DSPLY_NAME": name})
    return made


def test_several_sources_get_ids_of_the_servers_own(net):
    raw = net.client(net.server(source(net, "A"), source(net, "B"), "sim:smallx"))
    assert raw.services() == {1: "A", 2: "B", 3: "SMALLX"}
    refresh = raw.open(5, service_id=2)
    assert (refresh.service_id, refresh.fields["DSPLY_NAME"]) == (2, "B")


def test_a_clash_of_names_is_an_error_at_the_start_and_a_warning_later(net, caplog):
    with pytest.raises(
        omm.SourceError, match=r"source 1 \(sim:smallx\) and source 2 .* both have .*'SMALLX'"
    ):
        net.server("sim:smallx?seed=1", "sim:smallx")
    two = source(net, "B")
    raw = net.client(net.server(source(net, "A"), two))
    two.add_service("A").publish("X", {"DSPLY_NAME": "impostor"})
    until(lambda: "both have a service" in caplog.text)
    assert raw.open(5).fields["DSPLY_NAME"] == "A"


def test_dictionaries_are_joined_or_their_conflict_is_named(net, tmp_path):
    one = source(net, "A", dictionary=with_field(tmp_path, "OURS", -31000))
    two = source(net, "B", dictionary=with_field(tmp_path, "THEIRS", -31001))
    two.item.update({"THEIRS": 5})
    consumer = net.consumer(net.server(one, two))
    assert len(consumer.dictionary) == len(DICTIONARY) + 2
    assert consumer.snapshot(["X"], service="B")["X"].fields["THEIRS"] == 5
    with pytest.raises(omm.SourceError, match=r"source 2 .* conflicts with that of source 1 .*field -31000"):
        net.server(one, source(net, "C", dictionary=with_field(tmp_path, "OTHER", -31000)))


def test_a_new_dictionary_passes_through_and_one_in_conflict_withdraws_its_services(net, tmp_path):
    def versioned(name, fid, version):
        folder = shutil.copytree(ETC, tmp_path / f"version-{version}")
        fields = folder / "RDMFieldDictionary"
        text = re.sub(r"(?m)^!tag Version .*", rf"\g<0>.{version}", fields.read_text())
        fields.write_text(f'{text}\n{name} "{name}" {fid} NULL INTEGER 15 UINT64 8\n')
        return omm.Dictionary.load(folder)

    one, two = source(net, "A", dictionary=with_field(tmp_path, "OURS", -31000)), source(net, "B")
    consumer = net.consumer(net.server(one, two, retry_delay=0.01), retry_delay=0.01)
    two.set_dictionary(versioned("THEIRS", -31001, 1))
    until(lambda: "THEIRS" in consumer.dictionary)
    two.set_dictionary(versioned("OTHER", -31000, 2))
    until(lambda: list(consumer.services) == ["A"])
    two.set_dictionary(versioned("OTHER", -31002, 3))
    until(lambda: "B" in consumer.services and "OTHER" in consumer.dictionary)


def test_directory_changes_and_item_states_pass_through(net):
    one, two = source(net, "A"), source(net, "B")
    consumer, events = net.consumer(net.server(one, two), retry_delay=0.01), []
    consumer.register_client(omm.Request("X", service="B"), lambda event: events.append(event.message))

    def reaches(condition):
        until(lambda: events and condition(events[-1]), step=lambda: consumer.dispatch(0.02))

    reaches(lambda last: last.state.ok)
    two.feed.set_up(False, "line down")
    reaches(lambda last: last.state.text == "line down" and not consumer.services["B"].up)
    two.feed.set_up(True)
    reaches(lambda last: last.state.ok)
    two.feed.delete()
    reaches(lambda last: not last.state.ok and "B" not in consumer.services)
    two.add_service("B").publish("X", {"BID": 9})
    reaches(lambda last: last.fields.get("BID") == 9 and consumer.services["B"].id == 2)


def test_a_waiting_client_hears_of_changes_but_not_of_other_clients_requests(net, provider):
    item = provider.feed.publish("LATE")
    server = net.server(provider, user="gateway")
    first, *others = [net.client(server) for _ in range(4)]
    for raw in first, *others:
        assert not raw.open(5, "LATE").state.ok
    first.sync()
    assert len(first.on(5)) == 1
    item.set_state(omm.State(data="Suspect", text="still loading"))
    first.until(lambda: first.on(5)[-1].state.text == "still loading")
    provider.feed.publish("LATE", {"BID": 7})
    for raw in first, *others:
        assert raw.nth(5, kind=omm.Refresh).fields["BID"] == 7


def test_clients_share_one_stream_of_the_source(net, provider):
    server = net.server(provider, user="gateway")
    for raw in [net.client(server) for _ in range(4)]:
        raw.open(5)
    assert len(provider.requests) == 1


def test_a_gateway_of_a_gateway_reads_no_payload_and_recovers_its_clients(net, provider, monkeypatch):
    converted, read = [], READERS[omm.DataType.REAL]
    monkeypatch.setitem(READERS, omm.DataType.REAL, lambda data: converted.append(data) or read(data))
    first = net.server(provider)
    second = net.server(f"rssl://{first.rssl_address}", retry_delay=0.01, max_retry_delay=0.05)
    raw = net.client(net.server(f"rssl://{second.rssl_address}"))
    assert raw.open(5).fields["BID"] == 1
    converted.clear()
    provider.item.update({"BID": 3})
    update = raw.nth(5, kind=Update)
    assert converted == []
    assert update.fields["BID"] == 3
    first.close()
    lost = raw.nth(5, kind=omm.Status).state
    assert (lost.stream, lost.ok) == (StreamState.OPEN, False)
    provider.item.update({"BID": 4})
    net.server(provider, rssl=first.rssl_address)
    again = raw.nth(5, 1, omm.Refresh)
    assert again.state.ok
    assert again.clear_cache
    assert again.fields["BID"] == 4


def test_the_server_ends_when_its_last_source_does(net, provider):
    server = net.server(provider, user="gateway")
    raw = net.client(server)
    raw.open(5)
    provider.close()
    with pytest.raises(omm.LoginError, match="The provider has closed"):
        server.wait()
    raw.wait_closed()
    assert raw.on(5)[-1].state.closed


def test_a_capture_plays_only_while_an_item_is_open(net, shared):
    server = net.server(f"smallx:{shared}/captures/smallx/clean.pcap")
    start, raw = server.stats().sources[0].progress, net.client(server)
    raw.sync()
    (idle,) = server.stats().sources
    assert (idle.progress, idle.ended) == (start, False)
    raw.open(5, "*", domain="SymbolList")
    raw.until(lambda: server.stats().sources[0].ended)


def line(book):
    sides = {
        side: [[str(each.price), str(each.size)] for each in getattr(book, side)] for side in ("bids", "asks")
    }
    return json.dumps({"item": book.item, "state": word(book.state), **sides})


def check_books(shared, capture, lines):
    command = [
        sys.executable,
        shared / "tools" / "check_books.py",
        shared / "captures" / f"{capture}.expected.json",
    ]
    result = subprocess.run(command, input="\n".join(lines), text=True, capture_output=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("capture", ["trfx/gaps", "trfx/deep-book"])
def test_a_capture_loses_nothing_for_a_client_that_reads(net, shared, capture):
    address = f"trfx:{shared}/captures/{capture}.pcap"
    items = tuple(json.loads((shared / "captures" / f"{capture}.expected.json").read_text())["final"])
    with omm.Consumer(address) as local:
        wanted = [line(book) for book in local.books(*items)]
    server = net.server(address, limits=omm.Limits(backlog=1 << 16))
    raw = net.client(server)
    small_buffers(raw)
    raw.send(omm.Request(service_id=1, domain="MarketByPrice", stream_id=10, batch=items))
    raw.until(lambda: server.stats().sources[0].ended)
    raw.sync()
    builders = {stream_id: omm.BookBuilder(name) for stream_id, name in enumerate(items, 11)}
    books = (builders[each.stream_id].apply(each) for each in raw.got if each.stream_id in builders)
    lines = [line(book) for book in books if book is not None]
    assert sorted(lines) == sorted(wanted)
    check_books(shared, capture, lines)


def test_a_consumer_that_follows_the_list_through_two_gateways_has_true_books(net, shared):
    first = net.server(f"smallx:{shared}/captures/smallx/lossy-lines.pcap")
    consumer, lines = net.consumer(net.server(f"rssl://{first.rssl_address}")), []
    final = json.loads((shared / "captures/smallx/lossy-lines.expected.json").read_text())["final"]
    with omm.Consumer(f"smallx:{shared}/captures/smallx/lossy-lines.pcap") as local:
        wanted = {book.item: line(book) for book in local.books() if book.item in final}
    latest = {}
    for book in consumer.books(seconds=PATIENCE):
        lines.append(line(book))
        latest[book.item] = lines[-1]
        if all(latest.get(item) == last or '"Closed"' in last for item, last in wanted.items()):
            break
    check_books(shared, "smallx/lossy-lines", lines)
