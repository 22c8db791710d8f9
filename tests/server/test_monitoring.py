"""Metrics and health."""

import contextlib
import http.client
import re
import socket

from prometheus_client.parser import text_string_to_metric_families

import omm
from tests import ROOT
from tests.support import brokers, namespace
from tests.support.waiting import until


def get(address, path):
    connection = http.client.HTTPConnection(address)
    connection.request("GET", path)
    with connection.getresponse() as response:
        return response.status, response.read().decode()


def figure(server, name, **labels):
    families = text_string_to_metric_families(get(server.metrics_address, "/metrics")[1])
    samples = [each for family in families for each in family.samples if each.name == name]
    return sum(each.value for each in samples if labels.items() <= each.labels.items())


def test_metrics_follow_lines_items_and_clients(net):
    server = net.server("sim:smallx?dead_line=B&gap=2&silence=5", metrics=0)
    net.consumer(server)
    until(lambda: figure(server, "omm_items", service="SMALLX", state="Ok") > 10)
    assert (figure(server, "omm_clients"), get(server.metrics_address, "/health")) == (1, (200, "ok\n"))
    until(
        lambda: (
            figure(server, "omm_feed_gaps_total")
            and figure(server, "omm_line_gaps_total", feed="incremental")
        )
    )
    assert figure(server, "omm_line_packets_total", line="239.255.1.1:30001") > 0
    until(lambda: figure(server, "omm_line_silence_seconds", line="239.255.2.1:30001") >= 1)
    assert get(server.metrics_address, "/other")[0] == 404


@namespace.private
def test_health_fails_while_one_of_a_services_feeds_is_down(net, tmp_path):
    table = '[[feed]]\nvenue="smallx"\ninterface="127.0.0.1"\nsilence=1.5\n'
    table += 'incremental=["239.1.1.{0}:{0}000"]\nsnapshot=["239.1.2.{0}:{0}001"]\n'
    for name, text in (
        ("a", table.format(3)),
        ("b", table.format(4)),
        ("both", table.format(3) + table.format(4)),
    ):
        (tmp_path / f"{name}.toml").write_text(text)
    net.program("sim", "smallx", "--feeds", tmp_path / "a.toml")
    server = net.server(tmp_path / "both.toml", metrics=0)
    until(
        lambda: get(server.metrics_address, "/health")[1].endswith("has a silent feed, on 239.1.1.4:4000\n")
    )
    assert get(server.metrics_address, "/health")[0] == 503
    net.program("sim", "smallx", "--feeds", tmp_path / "b.toml")
    until(lambda: get(server.metrics_address, "/health")[0] == 200)


def test_health_fails_without_the_broker_and_merged_updates_are_counted(net, provider):
    node = net.stack.enter_context(brokers.Node())
    server = net.server(provider, nats=node.url, metrics=0, limits=omm.Limits(backlog=100_000))
    net.client(server).open(5)
    for _ in range(400):
        provider.item.update({"DSPLY_NAME": "x" * 60_000})
    assert figure(server, "omm_merged_updates_total") > 0
    node.close()
    until(lambda: get(server.metrics_address, "/health") == (503, "the broker is not connected\n"))


def test_the_reference_page_lists_every_metric(net):
    node = net.stack.enter_context(brokers.Node())
    server = net.server("sim:smallx", nats=node.url, metrics=0)
    listed = set(re.findall(r"^\| `(omm_\w+)`", (ROOT / "docs/reference/metrics.md").read_text(), re.M))
    until(lambda: set(re.findall(r"^omm_\w+", get(server.metrics_address, "/metrics")[1], re.M)) == listed)


def test_idle_connections_past_the_limit_are_closed_and_make_room_when_they_leave(net, provider):
    address = net.server(provider, metrics=0).metrics_address
    idle = [net.stack.enter_context(socket.create_connection(address.split(":"), 3)) for _ in range(17)]
    assert idle[-1].recv(1) == b""
    for each in idle:
        each.close()

    def answers():
        with contextlib.suppress(OSError):
            return get(address, "/health") == (200, "ok\n")

    until(answers)
