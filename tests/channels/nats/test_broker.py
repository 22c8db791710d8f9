"""Mistakes in a broker's URL."""

import pytest

from omm.cli.main import main


@pytest.mark.parametrize(
    ("arguments", "table"),
    [
        ("book u:SEKRET@127.0.0.1:1 X", ""),
        ("book nats//u:SEKRET@127.0.0.1:1 X", ""),
        ("book nats://SEKRET,x@127.0.0.1:1 X", ""),
        ("serve sim:trfx {file}", 'nats = [["nats://u:SEKRET@127.0.0.1:1"]]'),
        ("serve sim:trfx {file}", "password=SEKRET"),
    ],
)
def test_no_mistake_repeats_a_secret(tmp_path, capsys, arguments, table):
    (tmp_path / "s.toml").write_text(f"[serve]\n{table}\n")
    assert main(arguments.format(file=tmp_path / "s.toml").split()) == 1
    assert "sekret" not in capsys.readouterr().err.lower()


def test_a_file_in_a_url_is_relative_to_the_toml_file(tmp_path, capsys):
    (tmp_path / "s.toml").write_text('[serve]\nnats = ["nats://127.0.0.1:1?silence=3&credentials=u.creds"]\n')
    assert main(["serve", "sim:trfx", str(tmp_path / "s.toml")]) == 1
    assert f"there is no file '{tmp_path}/u.creds'" in capsys.readouterr().err
