"""The index feed has channels of its own (section 3.2), and each cycle of it has every index (chapter 8)."""

import socket

import pytest

import omm
from tests.adapters.omm_smallx.packets import CYCLE_BEGIN, CYCLE_END, index, packet


def test_a_table_with_only_index_lines_gives_the_indices_and_waits_for_no_instruments(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        line = probe.getsockname()
    (tmp_path / "feeds.toml").write_text(f'[[feed]]\nvenue = "smallx"\nindex = "127.0.0.1:{line[1]}"\n')
    with (
        omm.Consumer(str(tmp_path / "feeds.toml")) as consumer,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        sender.sendto(packet(b"X", 1, [index("75SME", "52.51")]), line)
        images = consumer.snapshot(["75SME", "/NONE"], timeout=20)
    assert (images["75SME"].state.ok, str(images["75SME"].last)) == (True, "52.51")
    assert images["/NONE"].state.code == omm.StateCode.NOT_FOUND


def test_a_table_with_index_lines_and_half_of_a_books_is_refused(tmp_path):
    lines = 'index = "127.0.0.1:30003"\nincremental = "127.0.0.1:30001"\n'
    (tmp_path / "feeds.toml").write_text(f'[[feed]]\nvenue = "smallx"\n{lines}')
    with pytest.raises(omm.SourceError, match="needs snapshot"):
        omm.Consumer(str(tmp_path / "feeds.toml"))


@pytest.mark.parametrize(("count", "closed"), [(1, True), (2, False)])
def test_an_index_that_a_whole_cycle_lacks_is_closed(tape, count, closed):
    tape.send(
        index("75SME", "52", count=2, flags=CYCLE_BEGIN),
        index("FXSME", "150", count=2, flags=CYCLE_END),
        source=b"X",
    )
    tape.send(index("75SME", "52", count=count, flags=CYCLE_BEGIN | CYCLE_END), source=b"X")
    assert tape.messages("FXSME", "MarketPrice")[-1].state.closed == closed
