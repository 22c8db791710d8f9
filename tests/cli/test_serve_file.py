"""The `[serve]` table, and logs in JSON."""

import json

import pytest

import omm
from omm.cli.main import main
from omm.cli.serve_file import read_arguments
from tests.consumer.rig import dispatch_until, follow
from tests.server.conftest import net  # noqa: F401
from tests.support import brokers


def test_a_file_sets_everything_with_secrets_from_the_environment_and_a_flag_wins(
    net,  # noqa: F811
    tmp_path,
    monkeypatch,
):
    url = net.stack.enter_context(brokers.Node()).url

    def connect(source, **options):
        return net.stack.enter_context(omm.Consumer(source, **options))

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
        ('sources = ["sim:trfx"]\n[serve.limits]\nclients = 0', "serve.toml:4: the limit clients must be"),
        ('sources = ["sim:trfx"]\nlimits.clients = 0', "serve.toml:3: the limit clients must be"),
        ('sources = ["sim:trfx"]\nrssl = 0\nseconds = 0\nnats = []', "serve.toml:5: nats is []"),
        ('sources = ["sim:trfx"]\nseconds = -1', "serve.toml:3: seconds is -1"),
        ('sources = ["sim:trfx"]\nmetric = 0', "did you mean metrics?"),
        ('sources = ["sim:trfx"]\nnats_env = "OMM_UNSET"', "empty or not set"),
        ('sources = ["sim:trfx"]', "say where to serve"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, capsys, text, words):
    (tmp_path / "serve.toml").write_text(f"[serve]\n{text}")
    assert main(["serve", str(tmp_path / "serve.toml")]) == 1
    assert words in capsys.readouterr().err


def test_values_are_read_as_people_write_them_and_paths_are_beside_the_file(tmp_path):
    path = tmp_path / "serve.toml"
    path.write_text(
        '[serve]\nsources = ["trfx:a.pcap?schema=s.xml", "feeds.toml", "sim:trfx"]\nallow-anyone = "yes"\n'
        'compression = "ZLIB"\norigin = "https://desk.example"\nseconds = "2"\nusers = "users.toml"\n'
        'nats = ["tls://n1", "tls://n2?ca_file=ca.pem"]\nlimits = { Stall-Timeout = "1.5" }\n'
    )
    sources, flags = read_arguments((str(path),), has_nats=False)
    assert sources == [
        f"trfx:{tmp_path}/a.pcap?schema={tmp_path}/s.xml",
        f"{tmp_path}/feeds.toml",
        "sim:trfx",
    ]
    assert (
        flags.items()
        >= {
            "allow_anyone": True,
            "compression": "zlib",
            "seconds": 2,
            "users": tmp_path / "users.toml",
            "nats": f"tls://n1,tls://n2?ca_file={tmp_path}/ca.pem",
            "limits": omm.Limits(stall_timeout=1.5),
        }.items()
    )
    assert flags["origins"] == ["https://desk.example"]


@pytest.mark.parametrize("seconds", ['".5"', '" 0.5 "', "0.5"])
def test_seconds_may_be_written_as_on_the_command_line(tmp_path, seconds):
    (path := tmp_path / "serve.toml").write_text(f'[serve]\nsources = "sim:trfx"\nseconds = {seconds}')
    assert read_arguments((str(path),), has_nats=False)[1]["seconds"] == 0.5
