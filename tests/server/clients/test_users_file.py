"""Reading a users file."""

import pytest

import omm
from omm.server.clients.users_file import read_users
from tests.server.clients.conftest import TOKEN, USERS


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("password =", "pasword =", 4, "unknown key"),
        ('"pässword"', "pässword", 4, "not valid TOML"),
        ('"pässword"', "“pässword”", 4, "straight quotes"),
        ('"pässword"', '""', 4, "not empty"),
        ('"pässword"', "1234", 4, "text in quotes"),
        ('services = ["FEED"]', "", 2, "needs services"),
        ('["FEED"]', '["FEED, OTHER"]', 5, "its own quotes"),
        ('name = "robot"', "", 7, "no name"),
        ('"guest"', '"desk"', 13, "line 2 has the same name"),
        (TOKEN, "short", 9, "16 characters"),
        ('name = "robot"', 'name = "robot"\npassword = "x"', 10, "not both"),
        ("# Who may log in", 'name = "x"', 1, "outside any"),
    ],
)
def test_a_mistake_in_the_users_file_names_its_line_and_no_secret(users, old, new, line, cause):
    users.write_text(USERS.replace(old, new), "utf-8")
    with pytest.raises(omm.SourceError, match=f"users.toml:{line}: .*{cause}") as raised:
        read_users(str(users))
    assert "pässword" not in str(raised.value)
    assert TOKEN not in str(raised.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_users_file_is_read_as_windows_saves_it(users, encoding):
    wanted = read_users(str(users))
    users.write_bytes(USERS.replace("\n", "\r\n").replace("[[user]]", "[User]").encode(encoding))
    assert read_users(str(users)) == wanted


def test_an_empty_or_missing_users_file_is_an_error(net, provider, users):
    users.write_text("# nobody\n")
    for path in users, users.with_name("missing"), "":
        with pytest.raises(omm.SourceError):
            net.server(provider, users=path)


def test_a_secret_can_come_from_the_environment(users, monkeypatch):
    wanted = read_users(str(users))
    users.write_text(USERS.replace('password = "pässword"', 'password_env = "SECRET"'), "utf-8")
    monkeypatch.setenv("SECRET", "pässword")
    assert read_users(str(users)) == wanted
    monkeypatch.delenv("SECRET")
    with pytest.raises(omm.SourceError, match=r"users\.toml:4: password_env names a variable that is empty"):
        read_users(str(users))
