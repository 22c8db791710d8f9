from typing import Annotated

import msgspec
import pytest

from omm import SourceError
from omm.tomlfile import TomlFile

Text = Annotated[str, msgspec.Meta(pattern=r"\S", description="text in quotes, and not empty")]


class User(msgspec.Struct, forbid_unknown_fields=True):
    name: Text
    password: Text | None = None
    most_items: Annotated[int, msgspec.Meta(ge=1, description="a whole number from 1")] = 1
    services: Annotated[list[Text], msgspec.Meta(description="a list of names")] = []


@pytest.fixture
def read(tmp_path):
    def read(text, secret=False):
        path = tmp_path / "users.toml"
        path.write_text(f'[[user]]\nname = "first"\n[Users]\n{text}', "utf-8")
        return [table.convert(User) for table in TomlFile(str(path), 1000, "user", secret=secret).array()]

    return read


def test_keys_are_read_in_any_case_and_numbers_in_quotes(read):
    assert read('NAME = "b"\nMost-Items = "5"') == [User("first"), User("b", most_items=5)]


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("", ":3: this user has no name; each user needs name, as text in quotes, and not empty"),
        ('name = " "', ":4: name is ' ', but it must be text in quotes, and not empty"),
        ('name = "b"\nmost_items = 0', ":5: most_items is 0, but it must be a whole number from 1"),
        ('name = "b"\nservices = [1]', ":5: services is [1], but it must be a list of names"),
        ('name = "b"\nName = "c"', ":4: name is given twice, in different letter cases"),
        (
            'nmae = "b"',
            ":4: unknown option 'nmae'; the options are most_items, name, password, services; did you mean name?",
        ),
        ("[other]", ":4: 'other' is outside any [[user]] table, and the file can hold nothing else"),
        ("name = b", ":4: not valid TOML: Invalid value at column 8, 'b'"),
    ],
)
def test_a_mistake_is_named_with_its_line(read, text, error):
    with pytest.raises(SourceError) as raised:
        read(text)
    assert str(raised.value).partition("users.toml")[2] == error


@pytest.mark.parametrize(
    "line", ["password = 90210", "90210 = 1", "[90210]", "name = x90210", "most_items = -90210", "x90210"]
)
def test_no_error_repeats_text_from_a_secret_file(read, line):
    with pytest.raises(SourceError, match=r"users\.toml:4: ") as raised:
        read(line, secret=True)
    assert "90210" not in str(raised.value).partition("users.toml")[2]
