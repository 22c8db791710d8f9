"""Sources, TLS, commands and threads, on the real clock."""

import asyncio
import gc
import json
import os
import select
import threading
import time

import pytest

import omm
from omm.cli.main import main
from tests.consumer.admin.rig import Watcher
from tests.consumer.connection.loopback import PATIENCE
from tests.consumer.connection.rig import Host, until
from tests.support import waiting


@pytest.mark.parametrize(
    ("rest", "said"),
    [
        ("//", "is no address"),
        ("//::1", "in brackets"),
        ("//{},", "is no address"),
        ("//127.0.0.1:70000", "from 1 to 65535"),
        ("//me:hunter2@{}", "cannot hold a user or a password"),
        ("//{}?token=hunter2", "token_env=NAME"),
        ("//{}?password_env=hunter2", "empty or not set"),
        ("//{}?colour=red", "unknown option 'colour'"),
        ("//{}?compression=zip", "none, zlib or lz4"),
        ("//{}?ping_timeout=0", "from 1 to 255"),
        ("//{}?tls=false&tls_verify=false", "no use"),
        ("//{}?ca_file=/missing", "cannot use the CA file"),
        ("//{}?warm_standby", "two servers"),
        ("//{}?user", "needs a value"),
        ("file.pcap", "omm decode"),
    ],
)
def test_a_mistake_in_a_source_is_one_error_with_no_secret(server, rest, said):
    with pytest.raises(omm.SourceError, match=said) as caught:
        omm.Consumer(f"rssl:{rest.format(server.rssl_address)}")
    assert "hunter2" not in str(caught.value)


def test_a_command_takes_its_user_from_the_source_and_its_password_from_the_environment(monkeypatch, capsys):
    logins = []
    monkeypatch.setenv("DESK_PASSWORD", "hunter2")
    with omm.Provider(on_login=logins.append) as provider, omm.Server(provider, rssl="127.0.0.1:0") as server:
        source = f"rssl://{server.rssl_address}?user=desk%201&password_env=DESK_PASSWORD"
        provider.add_service("A", ["MarketPrice"])
        assert main(["list", source, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["service"] == "A"
    assert [(each.name, each.attributes["Password"]) for each in logins] == [("desk 1", "hunter2")]


def read(source, **options):
    with omm.Consumer(source, **options) as consumer:
        return consumer.snapshot(["X"])["X"].fields["BID"]


@pytest.mark.parametrize("compression", ["zlib", "lz4"])
def test_compression(provider, compression):
    with omm.Server(provider, rssl="127.0.0.1:0", compression=compression) as server:
        assert read(f"rssl://{server.rssl_address}", compression=compression) == 1


def test_tls_to_a_plain_server_says_what_may_be_wrong(server):
    with pytest.raises(omm.SourceError, match="the server may not speak TLS"):
        omm.Consumer(f"rssl://{server.rssl_address}?tls", request_timeout=0.01)


def test_tls_is_verified_unless_that_is_turned_off(provider, pem):
    with omm.Server(provider, rssl="127.0.0.1:0", certificate=pem / "own") as server:
        source = f"rssl://{server.rssl_address}"
        assert read(f"{source}?tls&ca_file={pem / 'ca'}") == read(f"{source}?tls_verify=false") == 1
        assert read(source, ca_file=pem / "ca", server_name="feed.example") == 1
        for options in {"tls": True}, {"ca_file": pem / "ca", "server_name": "other.example"}:
            with pytest.raises(omm.SourceError, match="the certificate is not trusted"):
                read(source, **options)


def test_a_restarted_server_is_found_with_nobody_dispatching(provider):
    with omm.Server(provider, rssl="127.0.0.1:0") as first:
        consumer = omm.Consumer(f"rssl://{first.rssl_address}", retry_delay=0.01, max_retry_delay=0.05)
        consumer.register_client(omm.Request("X"), item := Watcher())
        until(consumer, lambda: item.messages)
    provider.item.update({"BID": 2})
    with consumer, omm.Server(provider, rssl=first.rssl_address):
        waiting.until(lambda: provider.requests)
        until(consumer, lambda: item.image.fields["BID"] == 2 and item.image.state.ok)


async def test_an_asyncio_consumer_reads_on_after_a_full_queue(provider, server):
    seen = []
    async with omm.AsyncConsumer(f"rssl://{server.rssl_address}", queue_limit=5) as consumer:
        consumer.register_client(omm.Request("X"), lambda event: seen.append(event.message.fields["BID"]))
        async with asyncio.timeout(PATIENCE / 2):  # less than the time between pings, which also wake it
            await consumer.dispatch(None)
            for number in range(2, 300):
                provider.item.update({"BID": number})
            while len(seen) < 299:
                await consumer.dispatch(None)
    assert seen == list(range(1, 300))


def test_a_slow_callback_with_a_full_queue_does_not_stop_pings(small_dictionary):
    host, done, heard = Host(1, dictionary=small_dictionary), threading.Event(), set()

    def serve():
        while not done.is_set():
            host.now = time.monotonic()
            if select.select([link.socket for link in host.pairs], [], [], 0.01)[0]:
                heard.add(host.now)
            host.step()

    def slow(event):
        values.append(event.message.fields.get(22))
        if len(values) == 1:
            for number in range(2, 20):
                host.items["X"].update({22: number})
            before = len(heard)
            waiting.until(lambda: len(heard) >= before + 4)  # Three span the time-out.
            pings.append(len(heard) - before)

    values, pings, thread = [], [], threading.Thread(target=serve)
    thread.start()
    try:
        with omm.Consumer(f"rssl://{host.address}?ping_timeout=2", queue_limit=3) as consumer:
            consumer.register_client(omm.Request("X"), slow)
            until(consumer, lambda: len(values) >= 19)
    finally:
        done.set()
        thread.join()
        host.close()
    assert (values, pings[0] >= 4, host.accepted) == (list(range(1, 20)), True, 1)


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="descriptors are counted in /proc")
def test_closing_leaves_no_thread_or_descriptor(provider):
    def counts():
        gc.collect()
        return threading.active_count(), len(os.listdir("/proc/self/fd"))

    before = counts()
    with omm.Server(provider, rssl="127.0.0.1:0") as one, omm.Server(provider, rssl="127.0.0.1:0") as other:
        for _ in range(50):
            consumer = omm.Consumer(f"rssl://{one.rssl_address},{other.rssl_address}?warm_standby")
            consumer.register_client(omm.Request("X"), lambda _, consumer=consumer: consumer.close())
            consumer.run(PATIENCE)
            assert consumer.finished
            consumer.close()
    after = counts()
    assert after[0] <= before[0]
    assert after[1] <= before[1]
