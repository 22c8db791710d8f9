"""`omm decode rssl:FILE`."""

import json
import random

import pytest

import omm
from omm.channels.rssl.ripc.handshake import Acceptance, Refusal, Request
from omm.cli.main import main
from omm.codecs.rwf import encode
from omm.dictionary import Dictionary
from omm.domains import dictionary as network
from tests.channels.rssl.ripc.packets import Tcp, write
from tests.channels.rssl.ripc.rig import frame, listed, pieces

HANDSHAKE = [("client", Request(version=13).encode()), ("server", Acceptance(version=13).encode())]


@pytest.fixture
def decode(capsys, caplog):
    """Gives the output, and the errors with the warnings."""

    def run(path, *flags, status=0):
        assert main(["decode", f"rssl:{path}", *map(str, flags)]) == status
        out, err = capsys.readouterr()
        return [
            json.loads(line) for line in out.splitlines()
        ] if "--json" in flags else out, err + caplog.text

    return run


@pytest.fixture
def runs(conversations):
    return pieces(conversations / "market_price.pcap")


@pytest.fixture
def renamed(tmp_path):
    """A dictionary file in which field 22 has another name."""

    def make(name):
        (path := tmp_path / name).write_text(f'{name} "{name}" 22 NULL PRICE 17 REAL64 7\n')
        return path

    return make


def said(sender, message):
    return sender, frame(2, encode(message))


def test_every_conversation_is_printed_whole(decode, conversations):
    for path in conversations.glob("*.pcap"):
        lines, errors = decode(path, "--json")
        for sender, messages in listed(path).items():
            assert sum(line["From"] == sender for line in lines) == len(messages), path.name
        assert not [line for line in lines if line["Type"] == "Malformed"], path.name
        assert not errors


def test_a_line_has_its_time_direction_and_named_fields(decode, conversations):
    lines, _ = decode(conversations / "market_price.pcap", "--json")
    update = next(line for line in lines if line["Type"] == "Update")
    assert (update["From"], update["Server"][-6:], type(update["Time"])) == ("server", ":14002", int)
    assert "BID" in update["Fields"]
    text, _ = decode(conversations / "market_price.pcap")
    assert "Update MarketPrice" in text
    assert "  BID " in text


def test_handshakes_and_pings_come_only_by_the_flag(decode, conversations):
    path, kinds = conversations / "pings.pcap", {"Connect", "Accept", "ClientKey", "Ping"}
    assert not kinds & {line["Type"] for line in decode(path, "--json")[0]}
    assert kinds <= {line["Type"] for line in decode(path, "--json", "--transport")[0]}
    assert " Accept version=14 " in decode(path, "--transport")[0]


def test_a_refusal_is_shown(decode, tmp_path):
    path = write(tmp_path, Tcp().talk([HANDSHAKE[0], ("server", Refusal("full").encode())]))
    assert "Refuse text=full" in decode(path, "--transport")[0]


def test_several_connections_on_any_port_among_other_traffic(decode, tmp_path, conversations, runs):
    one, other = Tcp(server_port=7).talk(runs), Tcp("2001:db8::1", server_port=60000).talk(runs)
    frames = [frame for both in zip(one, other, strict=True) for frame in both]
    frames += Tcp(server_port=80).talk([("client", b"GET / HTTP/1.1\r\n\r\n")])
    lines, errors = decode(write(tmp_path, frames), "--json")
    count = sum(map(len, listed(conversations / "market_price.pcap").values()))
    for server in "192.0.2.2:7", "[2001:db8::2]:60000":
        assert sum(line["Server"] == server for line in lines) == count
    assert "1 connection(s) had no RSSL handshake" in errors


def test_a_capture_that_begins_mid_connection_says_so(decode, tmp_path, runs):
    out, errors = decode(write(tmp_path, Tcp().talk(runs)[6:]), status=1)
    assert (out, errors.count("\n")) == ("", 1)
    assert "began before the capture" in errors


def test_a_hole_says_so_after_what_came_before_it(decode, tmp_path, runs):
    frames = Tcp().talk(runs)
    del frames[8]
    out, errors = decode(write(tmp_path, frames))
    assert "Refresh Login" in out
    assert "capture has a hole" in errors


def test_a_capture_that_ends_within_a_message_says_so(decode, tmp_path):
    assert (
        "ends within a message"
        in decode(write(tmp_path, Tcp().talk([*HANDSHAKE, ("server", b"\0\x09\2a")])))[1]
    )


def test_a_bad_message_costs_only_itself_and_a_bad_frame_its_direction(decode, tmp_path):
    close = said("client", omm.Close(stream_id=5))
    talk = [*HANDSHAKE, ("client", frame(2, b"x")), close, ("client", b"\0\0\0"), close]
    lines, _ = decode(write(tmp_path, Tcp().talk(talk)), "--json")
    assert [line["Type"] for line in lines] == ["Malformed", "Close", "Malformed"]


@pytest.mark.parametrize("flags", [(), ("--json",)])
def test_secrets_are_hidden_even_in_an_echo(decode, tmp_path, flags):
    attributes = omm.ElementList(
        {"Password": "sesame-1", "AuthenticationToken": b"sesame-2", "Position": "desk"}
    )
    echo = omm.State("Closed", "Suspect", text="no sesame-0 with sesame-1 or sesame-2")
    talk = [
        said("client", omm.Request("sesame-0", domain="Login", stream_id=1, attributes=attributes)),
        said("server", omm.Status("sesame-0", domain="Login", stream_id=1, state=echo)),
        said("server", omm.Status(stream_id=5, state=echo)),
    ]
    out = str(decode(write(tmp_path, Tcp().talk(HANDSHAKE + talk)), *flags))
    assert "desk" in out
    assert "sesame" not in out
    assert "c2VzYW1l" not in out  # in base64


def test_fields_are_named_by_a_download_or_else_by_the_flag(decode, tmp_path, conversations, renamed):
    messages = listed(conversations / "market_price.pcap")["server"]
    update = "server", frame(2, next(each for each in messages if each[2:4] == b"\4\6"))
    (series,) = network.parts(Dictionary.load(renamed("SERVED")), network.FIELDS, network.Verbosity.NORMAL)
    state = omm.State("NonStreaming", "Ok")
    download = said("server", omm.Refresh(domain="Dictionary", stream_id=3, state=state, payload=series))
    path = write(tmp_path, Tcp().talk([*HANDSHAKE, update, download, update]))
    before, _, after = decode(path, "--json", "--dictionary", renamed("GIVEN"))[0]
    assert "GIVEN" in before["Fields"]
    assert "SERVED" in after["Fields"]


@pytest.mark.parametrize("name", ["market_by_price", "post_offstream_ack"])
def test_mutated_conversations_never_raise(decode, tmp_path, conversations, name):
    runs, chance = pieces(conversations / f"{name}.pcap"), random.Random(name)
    frames = []
    for port in range(150):
        talk = [(sender, bytearray(data)) for sender, data in runs]
        for _ in range(6):
            data = chance.choice(talk[3:])[1]
            data[chance.randrange(len(data))] = chance.randrange(256)
        frames += Tcp(port=port).talk(talk)
    decode(write(tmp_path, frames), "--json")
    decode(tmp_path / "tcp.pcap")


def test_mistakes_are_one_line(decode, tmp_path, capsys):
    for path, words in (
        (tmp_path / "missing", "No such file"),
        ("//127.0.0.1:1", "only a capture"),
        ("a?b=c", "no options"),
    ):
        errors = decode(path, status=1)[1]
        assert (words in errors, errors.count("\n")) == (True, 1)
    assert main(["decode", "trfx:file", "--transport"])
    assert "only for rssl:FILE" in capsys.readouterr().err
