"""The index line (section 8) as MarketPrice items."""

from decimal import Decimal

import omm
import omm_smallx.index
from tests.adapters.omm_smallx.packets import INCARNATION_END, frame, index


def publish(tape, *frames, **more):
    tape.send(*frames, source=b"X", **more)


def told(tape):
    """Each new value of the index, or the text of a status."""
    messages = tape.messages("75SME", "MarketPrice")
    return [each.state.text if isinstance(each, omm.Status) else each.fields["TRDPRC_1"] for each in messages]


def test_an_index_has_its_value_and_the_days_range(tape):
    publish(tape, index("75SME", "52.1", opening="52", high="53", low="51"))
    (refresh,) = tape.messages("75SME", "MarketPrice")
    assert refresh.state.ok
    values = [refresh.fields[name] for name in ("TRDPRC_1", "OPEN_PRC", "HIGH_1", "LOW_1", "OFF_CLOSE")]
    assert values == [Decimal("52.1"), 52, 53, 51, None]


def test_a_cycle_that_repeats_a_value_sends_nothing(tape):
    for value in 52, 52, 53:
        publish(tape, index("75SME", value))
    assert told(tape) == [52, 53]


def test_an_index_is_not_refused_for_coming_after_the_instruments(tape):
    tape.join()
    tape.heartbeat(after=3)
    publish(tape, index("75SME", 52))
    assert told(tape) == [52]


def test_indices_have_a_list_of_their_own_and_no_book(tape):
    tape.join()
    publish(tape, index("75SME", 52, count=2))
    publish(tape, index("FXSME", 150, count=2))
    assert [entry.key for entry in tape.messages("INDICES", "SymbolList")[0].payload] == ["75SME", "FXSME"]
    assert [entry.key for entry in tape.messages("*", "SymbolList")[0].payload] == ["ALFA", "BETA"]
    assert tape.story("75SME") == ["Closed"]


def test_a_gap_makes_an_index_suspect_until_its_next_value_and_spares_the_books(tape):
    tape.join()
    publish(tape, index("75SME", 52))
    publish(tape, index("75SME", 53), lines="")
    publish(tape)
    tape.heartbeat()
    publish(tape, index("75SME", 54))
    assert told(tape) == [52, "Index messages were lost", 54]
    assert "Suspect" not in tape.story()


def test_a_silent_index_line_makes_its_items_suspect(tape):
    publish(tape, index("75SME", 52))
    tape.wait(16)
    publish(tape, index("75SME", 52))
    assert told(tape) == [52, "No packet on any index line for 15 seconds", 52]


def test_an_index_stays_ok_over_a_clean_end_of_incarnation(tape):
    publish(tape, index("75SME", 52))
    for _ in range(5):
        publish(tape, flags=INCARNATION_END)
        tape.wait(5)
    tape.begin(2)
    publish(tape, index("75SME", 53))
    assert told(tape) == [52, 53]


def test_values_behind_a_gap_at_the_end_of_a_capture_are_still_delivered(tape):
    publish(tape, index("75SME", 52))
    publish(tape, index("75SME", 53), lines="")
    publish(tape, index("75SME", 54))
    assert told(tape) == [52, "Index messages were lost", 54]


def test_an_unknown_template_leaves_no_index_ok_until_its_next_value(tape):
    publish(tape, index("75SME", 52))
    publish(tape, frame(40, bytes(90), version=7))
    publish(tape, index("75SME", 53))
    assert told(tape) == [52, "A message of an unknown template may have changed the index", 53]


def test_an_index_goes_on_once_no_more_can_be_added(tape, monkeypatch):
    monkeypatch.setattr(omm_smallx.index, "MAX_INSTRUMENTS", 1)
    for value in 52, 53:
        publish(tape, index("75SME", value))
    assert told(tape) == [52, 53]
