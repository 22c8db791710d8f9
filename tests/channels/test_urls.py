import random
from urllib.parse import quote

import pytest

import omm
from omm.channels import open_channel
from omm.channels.urls import split_source, split_url
from omm.cli.main import main


def option(parts, name, is_url):
    return parts.options("here", {}, is_url).take(name, str, None)


def test_a_url_keeps_its_list_of_hosts_its_plus_signs_and_its_hashes():
    parts = split_url(" RSSL://a,[::1]:2,b:3?USER=x+y%20z#1&tls")
    assert (parts.scheme, parts.target) == ("rssl", "//a,[::1]:2,b:3")
    assert (option(parts, "user", True), option(parts, "tls", True)) == ("x+y z#1", "True")


def test_any_value_survives_escaped_in_a_url_and_as_it_is_after_a_file():
    chance = random.Random(1)
    for _ in range(1000):
        value = "".join(chance.choices(["%", "%41", "+", "#", "?", "=", ";", " ", "é", "\\", "a"], k=4)) + "."
        assert option(split_url(f"ws://a?user={quote(value + '&')}"), "user", True) == value + "&"
        assert option(split_source(f"cme:day.pcap?schema={value}"), "schema", False) == value


@pytest.mark.parametrize(
    "source",
    ["localhost:1?password=ab@S3CRET", "http://localhost:1?token=ab@S3CRET", "S3CRET@localhost:1?prefix=a"],
)
def test_a_secret_is_not_repeated_when_the_scheme_is_missing_or_wrong(source):
    with pytest.raises(omm.SourceError, match=r"localhost:.* is no source") as raised:
        omm.Consumer(source)
    assert "s3cret" not in str(raised.value).lower()


def test_a_servers_url_is_never_looked_up_as_a_file(monkeypatch):
    looked_up = []
    with monkeypatch.context() as patch:
        patch.setattr("os.path.exists", looked_up.append)
        open_channel("rssl://localhost:1", {})
    assert "//localhost:1" not in looked_up


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    path = tmp_path_factory.mktemp("capture") / "day.pcap"
    assert main(["sim", "trfx", "--out", str(path), "--seconds", "1"]) == 0
    return path.read_bytes()


@pytest.mark.parametrize(
    "name", ["100%.pcap", "a%20b.pcap", "#1.pcap", "why?.pcap", "a?b=c.pcap", "a+b c.pcap", "[1].pcap"]
)
def test_a_captures_name_is_taken_as_it_is(tmp_path, capture, name):
    (tmp_path / name).write_bytes(capture)
    with omm.Consumer(f"trfx:{tmp_path / name}") as consumer:
        assert consumer.services
