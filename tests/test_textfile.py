import random

import pytest

from omm import DictionaryError
from omm.textfile import read_lines

ENCODINGS = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "file").write_bytes(data)
        return "\n".join(read_lines(str(tmp_path / "file"), 2**20, DictionaryError))

    return read


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_no_password_in_a_short_file_is_changed(read, encoding):
    chance = random.Random(encoding)
    for _ in range(100):
        letters = chance.choice(["aZ9!$%&*#~^{}|", "aäöüßéñ£€§", "пароль密码一äé€1"])
        password = "".join(chance.choices(letters, k=chance.randint(1, 20)))
        text = chance.choice(['[[user]]\nname = "a"\npassword = "{}"\n', 'a="{}"', "#{}"]).format(password)
        assert read(text.encode(encoding)) == text


@pytest.mark.parametrize("text", ["", "a", "\n", "ab", "ü", "üaa\n", "$|%\n", 'a="ß£€"', "# coding: utf-16"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_a_very_short_file(read, text, encoding):
    assert read(text.encode(encoding)) == text


def test_a_line_in_utf_8_keeps_its_text_in_a_file_in_cp1252(read):
    assert (
        read("# Zürich\n".encode("cp1252") + 'password = "Ápfel”"'.encode())
        == '# Zürich\npassword = "Ápfel”"'
    )


def test_a_nul_is_padding_only_at_the_end(read):
    assert read(b"a = 1\nb = 2\n\0\0\0\0") == "a = 1\nb = 2\n"
    with pytest.raises(DictionaryError, match="file:2: holds a NUL"):
        read(b"a = 1\nb \0 2\n")
