"""The columns of a table: that the native kernel and its reference both hold the rows that they were given."""

import datetime
import random
from array import array
from decimal import Decimal

import pytest

import omm
from omm.domains.level_changes import DAY, time_summary
from omm.frames import _kernels, rows
from omm.frames._kernels import columns
from omm.frames.table import Kind
from tests.domains._kernels.test_levels import random_message, rarely

either = pytest.mark.parametrize("kernel", [_kernels, columns], ids=["in use", "reference"])


def rows_in(batches, kinds):
    found = []
    for size, values, indices in batches:
        assert {each[0] for each in values.values()} == {None}
        places = [[0] * size if each is None else array("i", each) for each in indices]
        assert [each is None for each in indices] == [not any(each) for each in places]
        cells = ([values[kind][at] for at in each] for kind, each in zip(kinds, places, strict=True))
        found += zip(*cells, strict=True)
    return found


@either
@pytest.mark.parametrize("seed", range(10))
def test_batches_have_the_very_cells_of_the_rows(kernel, seed):
    chance = random.Random(seed)
    kinds, size = chance.choices([*Kind][:3], k=chance.randint(1, 9)), chance.choice((1, 2, 7, 500))
    shared = [None, None, None, "", 0, Decimal(1), Decimal("1.0"), []]
    given = [tuple(rarely(chance, chance.choice(shared), object()) for _ in kinds) for _ in range(100)]
    kept = kernel.Columns(kinds, size)
    for row in given:
        kept.append(row)
    assert [each.size for each in kept.batches] == [size] * (100 // size)
    kept.flush()
    kept.flush()
    assert len(kept.batches) == -(-100 // size)
    assert [[*map(id, row)] for row in rows_in(kept.batches, kinds)] == [[*map(id, row)] for row in given]


@either
def test_a_batch_can_have_more_values_than_the_kernel_remembers(kernel):
    kinds, early = [Kind.REAL, Kind.REAL], Decimal(-1)
    kept = kernel.Columns(kinds, 50_000)
    for number in range(20_000):
        kept.append((Decimal(number), early))
    kept.flush()
    assert rows_in(kept.batches, kinds) == [(number, -1) for number in range(20_000)]


@either
@pytest.mark.parametrize("row", [(), (1,), (1, 2, 3)])
def test_a_row_of_another_width_is_refused_whole(kernel, row):
    kept = kernel.Columns([Kind.INT, Kind.INT], 1)
    with pytest.raises(ValueError, match="a cell for each column"):
        kept.append(row)
    kept.append((None, 5))
    assert rows_in(kept.batches, [Kind.INT] * 2) == [(None, 5)]


def timed_messages(chance):
    """Yield an item's messages, which pass midnight, go back in time, and give times that no column can hold."""
    now, follower = 20_000 * DAY, omm.BookBuilder("X")
    while True:
        message = random_message(chance, follower.book.state.ok or chance.random() < 0.5)
        now += rarely(chance, chance.randrange(DAY // 50), -DAY // 2, -DAY // 2 - 1, DAY // 2 + 1, -5)
        usual = time_summary(now, isinstance(message, omm.Refresh) or chance.random() < 0.1)
        far = [time_summary(each, chance.random() < 0.5) for each in (-1, 2**63 - 1, 2**63, -(2**63))]
        dated = omm.FieldList({"ACTIV_DATE": datetime.date(2026, 1, 5), "QUOTIM_MS": 2**62})
        if message.payload is not None:
            others = message.payload.summary, None, dated, omm.FieldList({"QUOTIM_NS": None}), *far
            message.payload.summary = usual if chance.random() < 0.9 else chance.choice(others)
        if isinstance(message, omm.Refresh):
            message.service = rarely(chance, "A", "B", None)
        follower.apply(message)
        yield message


def filled(kernel, layout, story, size):
    """Return the rows, and what came of each message. Now and then a batch is waiting."""
    kinds, chance = [*layout.columns.values()], random.Random(0)
    kept, fillers, results, batches = kernel.Columns(kinds, size), {}, [], []
    for item, message in story:
        if item not in fillers:
            maker = layout.maker_for(item)
            fillers[item] = kernel.LevelRows(maker.builder, maker.clock, maker.row_of, kept)
        results.append(repr(fillers[item].apply(message)))
        if chance.random() < 0.5:
            batches += kept.batches
            kept.batches.clear()
    kept.flush()
    return [*map(repr, rows_in(batches + kept.batches, kinds))], results


@pytest.mark.parametrize("seed", range(20))
def test_levels_fill_columns_with_the_rows_that_they_would_give(seed):
    chance = random.Random(seed)
    layout, size = rows.levels(chance.choice((1, 3, 20))), chance.choice((1, 5, 40, 1000))
    streams = {item: timed_messages(chance) for item in "XYZ"}
    story = [(item, next(streams[item])) for item in chance.choices("XYZ", k=500)]
    makers = {item: layout.maker_for(item) for item in "XYZ"}
    changes = filter(None, (makers[item].apply(message) for item, message in story))
    expected = [repr(row) for change in changes if change.service is not None for row in change.rows]
    result = filled(_kernels, layout, story, size)
    assert result == filled(columns, layout, story, size)
    assert result[0] == expected != []


@either
def test_a_book_that_does_not_fit_leaves_no_part_of_a_row(kernel):
    layout, state, level = rows.levels(1), omm.State(), omm.Level(Decimal(1), Decimal(2))
    kinds, maker = [*layout.columns.values()], layout.maker_for("X")
    books = [
        omm.Book("X", state, (level,) * bids, (level,) * asks, "A") for bids, asks in ((0, 0), (1, 2), (0, 1))
    ]
    maker.builder.apply = lambda _: books.pop(0)
    kept = kernel.Columns(kinds, 10)
    filler = kernel.LevelRows(maker.builder, maker.clock, maker.row_of, kept)
    filler.apply(omm.Update())
    with pytest.raises(ValueError, match="a cell for each column"):
        filler.apply(omm.Update())
    filler.apply(omm.Update())
    kept.append((None, "A", "X", "Ok", None, 3, 4, None, None))
    kept.flush()
    assert [row[5:] for row in rows_in(kept.batches, kinds)] == [
        (None,) * 4,
        (None, None, 1, 2),
        (3, 4, None, None),
    ]
