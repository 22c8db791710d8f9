"""Passwords and tokens stay out of errors, out of the clear, and out of files that everyone can read."""

import random
import subprocess
import traceback
from unittest import mock

import click.core
import pytest
from hypothesis import given
from hypothesis import strategies as st

import omm
from omm.cli.main import main
from tests.consumer.connection.conftest import pem  # noqa: F401
from tests.support import namespace

PIECES = "Qzx7Qzx", "Wvk9Wvk"
BETWEEN = ["", "/", "?", "@", "#", " ", ",", "&", "=", ":", "'", "\\", "?a=", "@127.0.0.1:1?", "://"]
OWN_ADDRESS = "192.0.2.7"  # of loopback, in a namespace


def some_between(seed):
    return random.Random(seed).sample(BETWEEN, 3)


def shows_secret(text):
    return any(each.lower() in text.lower() for each in PIECES)


def told(call, *arguments, **keywords):
    """The whole traceback of its error."""
    with pytest.raises(omm.OmmError) as raised:
        call(*arguments, **keywords)
    return "".join(traceback.format_exception(raised.value))


def write_users(folder, secret='password = "correct horse"', mode=0o600):
    path = folder / "users.toml"
    path.write_text(f'[[user]]\nname = "desk"\n{secret}\nservices = ["*"]\n')
    path.chmod(mode)
    return path


def leave_loopback():
    subprocess.run(["ip", "address", "add", OWN_ADDRESS, "dev", "lo"], check=True)


@namespace.private
def test_no_error_of_a_source_repeats_a_password_or_a_token():
    forms = [
        f"{scheme}{user}{{}}@127.0.0.1:1"
        for scheme in ("nats://", "tls://", "nat://", "rssl://", "ws://", "wss://", "trfx://")
        for user in ("desk:", "")
    ]
    forms += ["desk:{}@127.0.0.1:1", "nats:desk:{}@127.0.0.1:1", "sim:trfx&token={}"]
    forms += [
        f"{scheme}://127.0.0.1:1{option}={{}}"
        for scheme in ("rssl", "ws", "nats")
        for option in ("?password", "&password", "/;Token", "?user=desk?password", "#access_token")
    ]
    for source in (form.format(each.join(PIECES)) for form in forms for each in some_between(form)):
        assert not shows_secret(told(omm.Consumer, source)), source
        assert not shows_secret(told(omm.Server, "sim:trfx", nats=source)), source


@namespace.private
def test_no_argument_of_a_server_repeats_a_brokers_url():
    for name in "rssl", "ws", "metrics", "users", "certificate", "key", "compression", "origins":
        for each in BETWEEN:
            given = {"ws": 0, name: f"nats://desk:{each.join(PIECES)}@127.0.0.1:1"}
            assert not shows_secret(told(omm.Server, "sim:trfx", **given)), given


@namespace.private
def test_no_command_repeats_a_brokers_url_wherever_it_stands(capsys):
    commands = [
        "URL",
        "decode URL",
        "list sim:trfx URL",
        "watch sim:trfx URL --seconds 0",
        "watch sim:trfx EUR= --service URL --seconds 0",
        "watch sim:trfx EUR= --domain URL",
        "book sim:trfx --seconds URL",
        "publish sim:trfx --to URL",
        "serve sim:trfx --rssl 0 --limit URL",
        "serve sim:trfx --rssl 0 --compression URL",
        "schema URL",
    ]
    for command in commands:
        for each in some_between(command):
            url = f"nats://desk:{each.join(PIECES)}@127.0.0.1:1"
            assert main([word.replace("URL", url) for word in command.split()])
            assert not shows_secret("".join(capsys.readouterr())), (command, url)


def test_a_user_that_is_an_email_address_is_no_secret(net, provider):
    names = []
    server = net.server(provider, users=lambda login: names.append(login.name) or True)
    omm.Consumer(f"rssl://{server.rssl_address}?user=desk@example.com").close()
    assert names == ["desk@example.com"]


@pytest.mark.parametrize("scheme", ["rssl", "ws"])
@pytest.mark.parametrize(
    "option",
    ["tls_verify=true", "tls_verify=false", "ca_file=", "server_name=", "tls=true", "tls=0&tls_verify=1"],
)
def test_no_option_of_tls_lets_a_password_go_without_it(net, provider, scheme, option):
    logins = []
    server = net.server(provider, ws=0, users=lambda login: logins.append(login) or True)
    source = f"{scheme}://{getattr(server, f'{scheme}_address')}?{option}&connect_timeout=0.2"
    with pytest.raises(omm.SourceError):
        omm.Consumer(source, password="correct horse", request_timeout=0.1, retry_delay=0.05)
    assert not logins


def test_a_ca_file_of_none_is_no_option(net, provider):
    assert net.consumer(net.server(provider), ca_file=None).services


@namespace.private
def test_beyond_loopback_a_server_takes_secrets_only_over_tls_or_when_told(net, provider, tmp_path, pem):  # noqa: F811
    leave_loopback()
    for wire in "rssl", "ws":
        where = {"rssl": None, wire: f"{OWN_ADDRESS}:0"}
        assert "--allow-anyone" in told(net.server, provider, **where)
        for users in write_users(tmp_path), lambda _login: True:
            assert "--allow-cleartext" in told(net.server, provider, users=users, **where)
            net.server(provider, users=users, allow_cleartext=True, **where)
            net.server(provider, users=users, certificate=pem / "own", **where)
    for options in {"users": write_users(tmp_path, secret="")}, {"allow_anyone": True}:
        net.client(net.server(provider, rssl=f"{OWN_ADDRESS}:0", **options), "desk")


@namespace.private
def test_beyond_loopback_a_client_sends_secrets_only_over_tls_or_when_told(
    net, provider, monkeypatch, capsys
):
    leave_loopback()
    logins, where = [], f"{OWN_ADDRESS}:0"
    server = net.server(
        provider, rssl=where, ws=where, users=lambda login: logins.append(login) or True, allow_cleartext=True
    )
    sources = f"rssl://127.0.0.1:1,{server.rssl_address}", f"ws://{server.ws_address}"
    for source in *sources, f"nats://{OWN_ADDRESS}":
        for secret in {"password": "correct horse"}, {"token": "0123456789abcdef"}:
            assert "?tls=false" in told(omm.Consumer, source, **secret)
    assert "?tls=false" in told(omm.Server, provider, nats=f"nats://desk:horse@{OWN_ADDRESS}")
    monkeypatch.setenv("SECRET", "correct horse")
    assert main(["publish", "sim:trfx", "--to", f"{sources[0]}?password_env=SECRET"]) == 1
    assert "?tls=false" in capsys.readouterr().err
    assert not logins
    for source in sources:
        omm.Consumer(source).close()
        omm.Consumer(f"{source}?tls=false", password="correct horse").close()
    assert len(logins) == 4


@pytest.mark.parametrize("secret", ['password = "correct horse"', 'Token = "0123456789abcdef"'])
def test_a_users_file_with_secrets_must_not_be_readable_by_all(net, provider, tmp_path, secret):
    assert "chmod o-rw" in told(net.server, provider, users=write_users(tmp_path, secret, 0o644))
    net.server(provider, users=write_users(tmp_path, secret, 0o640))


def test_a_users_file_without_secrets_may_be_readable_but_not_writable(net, provider, tmp_path, monkeypatch):
    monkeypatch.setenv("SECRET", "correct horse")
    net.server(provider, users=write_users(tmp_path, 'password_env = "SECRET"', 0o644))
    assert "can change it" in told(net.server, provider, users=write_users(tmp_path, "", 0o666))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('sources = ["nats://desk:Qzx7Qzx@127.0.0.1:1"]', "chmod o-rw"),
        ('sources = ["sim:trfx"]\nnats = "nats://Qzx7Qzx@127.0.0.1:1"', "chmod o-rw"),
        ('sources = ["sim:trfx"]\nusers = "nats://desk:Qzx7Qzx@127.0.0.1:1"', "serve.toml:5: users is"),
        ('sources = ["sim:trfx"]\ncertificate = ""', "serve.toml:5: certificate is"),
        ('sources = ["sim:trfx"]\nusers = "conf\\Users.toml"', "serve.toml:5: in double quotes, a backslash"),
        ('sources = ["trfx:data\\today.pcap"]', "serve.toml:4: in double quotes, a backslash"),
        ('users = "conf\\"', "serve.toml:4: in double quotes, a backslash"),
        ("a." * 8000 + "a = 1", "serve.toml:4: a key has more than 16"),
        ('x = ["""\n""", {' + '"a" . ' * 8000 + "a = 1}]", "serve.toml:5: a key has more than 16"),
    ],
    ids=range(9),
)
def test_a_serve_file_is_refused_with_the_step(tmp_path, capsys, keys, words):
    path = tmp_path / "serve.toml"
    path.write_text(f"[serve]\nrssl = 0\nseconds = 0\n{keys}\n")
    path.chmod(0o644)
    assert main(["serve", str(path)]) == 1
    said = capsys.readouterr().err
    assert words in said
    assert not shows_secret(said)


def test_a_users_name_is_not_misread_for_its_backslash(net, provider, tmp_path):
    path = write_users(tmp_path)
    path.write_text(path.read_text().replace("desk", "CORP\\tom"))
    assert "users.toml:2: in double quotes, a backslash" in told(net.server, provider, users=path)


@given(st.lists(st.sampled_from(["\\\\", '\\"', "\\t", "\\u00e9", "." * 20, "#", "'", "=", "a"]), min_size=1))
def test_valid_escapes_and_dots_in_text_and_comments_are_read(tmp_path_factory, parts):
    text = "x" + "".join(parts)
    secret = f'# C:\\omm {text}\npassword = "{text}"  # {text}'
    # The file is read before the address is looked at.
    users = write_users(tmp_path_factory.getbasetemp(), secret)
    assert "no address to listen on" in told(omm.Server, "sim:trfx", rssl="x", users=users)


def test_on_windows_a_star_stays_an_items_name(tmp_path, monkeypatch, capsys):
    (tmp_path / "notes.txt").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["omm", "list", "sim:trfx", "*"])
    system = mock.Mock(wraps=click.core.os, environ={})
    system.name = "nt"
    monkeypatch.setattr(click.core, "os", system)
    assert main() == 2
    assert "(*)" in capsys.readouterr().err


def test_a_gateway_that_checks_no_logins_sends_nothing_on_under_its_own(net, caplog):
    heard = []
    hooks = dict.fromkeys(("on_post", "on_generic"), lambda message, _login: heard.append(message))
    with omm.Provider(**hooks) as source:
        source.add_service("FEED").publish("X", {"BID": 1})
        upstream = f"rssl://{net.server(source).rssl_address}"
        for users, wanted in (None, []), (lambda _login: True, [omm.Generic, omm.Post, omm.Post]):
            raw = net.client(net.server(upstream, users=users))
            raw.open(5)
            raw.send(omm.Generic(stream_id=5))
            acks = [
                raw.ask(omm.Post("X", service_id=1, stream_id=each, ack=True, post_id=each))
                for each in (5, 1)
            ]
            assert list(map(type, heard)) == wanted
            assert ["--users" in each.text for each in acks] == [users is None] * 2
    assert "generic message was refused" in caplog.text


def test_a_brokers_credentials_must_not_be_readable_by_all(provider, tmp_path):
    path = tmp_path / "desk.creds"
    path.touch()
    path.chmod(0o644)
    url = f"nats://127.0.0.1:1?credentials={path}"
    assert "chmod o-rw" in told(omm.Consumer, url)
    assert "chmod o-rw" in told(omm.Server, provider, nats=url)


@pytest.mark.parametrize("mode", [0o640, 0o644])
def test_a_tls_key_that_all_can_read_is_logged(net, provider, tmp_path, caplog, pem, mode):  # noqa: F811
    key = tmp_path / "key"
    key.write_bytes((pem / "own").read_bytes())
    key.chmod(mode)
    net.server(provider, certificate=pem / "own", key=key)
    assert ("can read a TLS key" in caplog.text) == (mode == 0o644)


def test_no_error_repeats_what_was_given_in_place_of_a_files_path(provider, pem):  # noqa: F811
    key = f"-----BEGIN PRIVATE KEY-----\n{PIECES[0] * 100}\n-----END PRIVATE KEY-----\n"
    for text in key, key.encode(), key.replace("\n", " "):
        for files in {"certificate": text}, {"certificate": pem / "own", "key": text}:
            assert not shows_secret(told(omm.Server, provider, rssl=0, **files))
            assert not shows_secret(told(omm.Consumer, "nats://127.0.0.1:1", **files))
        for name in "credentials", "ca_file":
            assert not shows_secret(told(omm.Consumer, "nats://127.0.0.1:1", **{name: text}))
    table = f'[[user]]\nname = "desk"\npassword = "{PIECES[0]}"'
    for users in {"desk": PIECES[0]}, [("desk", PIECES[0])], f"desk:{PIECES[0]}", table:
        assert not shows_secret(told(omm.Server, provider, rssl=0, users=users))
