"""A side of a book, against a plain dict."""

import random

import pytest

from omm_sbe.market import Side


@pytest.mark.parametrize("seed", range(10))
def test_the_changes_taken_lead_from_each_published_side_to_the_next(seed):
    chance = random.Random(seed)
    side, model, published = Side(descends=bool(seed % 2)), {}, {}
    for _ in range(300):
        price, quantity, action = chance.randrange(8), (chance.randint(1, 3), None), chance.randrange(10)
        if action < 4:
            side.put(price, *quantity)
            model[price] = quantity
        elif action < 6:
            side.remove(price)
            model.pop(price, None)
        elif action == 6:
            model = dict.fromkeys(chance.sample(range(8), 3), quantity)
            side.replace(model)
        elif action == 7:
            side.undo()
            model = published.copy()
        else:
            for old, new in side.take_changes():
                assert old != new
                assert old is None or published.pop(old.price) == old[1:]
                published |= {new.price: new[1:]} if new else {}
            assert published == model
        levels = [(price, *model[price]) for price in sorted(model, reverse=side.descends)]
        assert list(side) == levels
        assert [side.best(), side.worst()] == ([levels[0], levels[-1]] if levels else [None, None])
