import random

import pytest

from omm import SourceError
from omm.channels.address import format_address, parse_address, parse_addresses, split_address


def test_addresses():
    assert parse_addresses("ads1, ADS2:15000,[::1],[fe80::1%lo]:7", 14002) == [
        ("ads1", 14002),
        ("ADS2", 15000),
        ("::1", 14002),
        ("fe80::1%lo", 7),
    ]


def test_only_a_listener_may_have_the_port_0():
    assert split_address("localhost:0") == ("localhost", 0)
    with pytest.raises(SourceError, match="from 1 to 65535"):
        parse_address("localhost:0", 1)


@pytest.mark.parametrize(
    "text",
    [
        "",
        ":1",
        "a:",
        "a:b",
        "::1",
        "[::1",
        "[::1]x:1",
        "[1.2]:1",
        "a/b",
        "a b",
        "a:1/",
        "a:\u0663",
        "a:-1",
        "a:65536",
    ],
)
def test_what_is_no_address_is_refused(text):
    with pytest.raises(SourceError, match="is no address"):
        parse_address(text, 1)


def test_any_text_is_refused_or_reads_the_same_once_it_is_written_again():
    chance, read = random.Random(1), 0
    for _ in range(5000):
        text = "".join(
            chance.choices(["a", "1", "80", ":", "[", "]", "[::1]", ".", "%", "@", "/", "#", "\t"], k=3)
        )
        try:
            address = parse_address(text, 9)
        except SourceError:
            continue
        assert text.strip() in (format_address(address), format_address(address).removesuffix(":9"))
        read += 1
    assert read > 100
