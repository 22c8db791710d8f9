"""Metrics, health, logs in JSON, and the `[serve]` table."""

import http.client
import json

import pytest
from prometheus_client.parser import text_string_to_metric_families

import omm
from omm.cli.main import main
from tests.consumer.rig import dispatch_until, follow
from tests.server.rig import until
from tests.support import brokers, namespace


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


def test_health_fails_without_the_broker_and_merged_updates_are_counted(stack, net, provider):
    node = stack.enter_context(brokers.Node())
    server = net.server(provider, nats=node.url, metrics=0, limits=omm.Limits(backlog=100_000))
    net.client(server).open(5)
    for _ in range(400):
        provider.item.update({"DSPLY_NAME": "x" * 60_000})
    assert figure(server, "omm_merged_updates_total") > 0
    node.close()
    until(lambda: get(server.metrics_address, "/health") == (503, "the broker is not connected\n"))


def test_a_file_sets_everything_with_secrets_from_the_environment_and_a_flag_wins(
    net, url, connect, tmp_path, monkeypatch
):
    (tmp_path / "users.toml").write_text('[[user]]\nname = "a"\npassword_env = "PW"\nservices = ["*"]')
    text = (
        '[Serve]\nsources = ["sim:trfx?gap=1"]\nRSSL = 0\nws = "bad"\nnats_env = "BROKER"\nlog-json = true\n'
    )
    text += 'users = "users.toml"\n[serve.limits]\nclients = 1\n'
    (tmp_path / "serve.toml").write_text(text, "utf-16", newline="\r\n")
    monkeypatch.setenv("PW", "s3cr3t")
    monkeypatch.setenv("BROKER", url)
    process = net.program("serve", tmp_path / "serve.toml", "--ws", 0)
    said = [json.loads(process.stderr.readline()) for _ in range(4)]
    assert [each["level"] for each in said] == ["info", "info", "info", "warning"]
    assert (said[3]["event"], "feed" in said[3]) == ("packets were lost on every line", True)
    source = said[0]["event"].split()[-1]
    connect(source, user="a", password="s3cr3t")
    with pytest.raises(omm.SourceError, match="allows 1 clients"):
        connect(source, user="a", password="s3cr3t")
    consumer = connect(url)
    client = follow(consumer, "EUR=")
    dispatch_until(consumer, lambda: client.of(omm.Update))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("rssl = 0", "serve.toml:1: it needs sources"),
        ('sources = ["sim:trfx"]\nport = 1', "serve.toml:3: unknown option 'port'"),
        ('sources = ["sim:trfx"]\nallow_anyone = "maybe"', "serve.toml:3: allow_anyone is 'maybe'"),
        ('sources = ["sim:trfx"]\n[serve.limits]\nclient = 1', "there is no limit 'client'"),
        ('sources = ["sim:trfx"]\nnats_env = "OMM_UNSET"', "empty or not set"),
        ('sources = ["sim:trfx"]', "say where to serve"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, capsys, text, words):
    (tmp_path / "serve.toml").write_text(f"[serve]\n{text}")
    assert main(["serve", str(tmp_path / "serve.toml")]) == 1
    assert words in capsys.readouterr().err
