"""The cache, views and merging against plain dicts."""

from hypothesis import given
from hypothesis import strategies as st

import omm
from omm.model import Cache, narrowed
from tests.consumer.watchlist.rig import ADD, DELETE, UPDATE, Rig, rows

TRADES, SIZES = [6, 7, 8, 9, 10], [30, 31]
values = st.none() | st.integers(0, 9)
sizes = st.dictionaries(st.sampled_from(SIZES), values)
entries = st.lists(
    st.tuples(st.sampled_from([ADD, UPDATE, DELETE]), st.sampled_from("abc"), sizes), max_size=4
)
ticks = st.lists(
    st.tuples(
        st.dictionaries(st.sampled_from([6, 6, *SIZES]), values, min_size=1),
        st.sampled_from([{}, {}, {}, {"do_not_ripple": True}, {"update_type": omm.UpdateType.CORRECTION}]),
    ),
    max_size=25,
)


def as_map(changes):
    return rows(
        *[(action, key, None if action == DELETE else omm.FieldList(v)) for action, key, v in changes]
    )


def change_rows(model, changes):
    for action, key, value in changes:
        if action == DELETE:
            model.pop(key, None)
        else:
            model[key] = (model.get(key, {}) if action == UPDATE else {}) | value


def change_fields(model, change, flags):
    if 6 in change and not flags:
        model |= zip(TRADES[1:], [model[fid] for fid in TRADES], strict=False)
    model |= change


def rows_of(payload):
    return [(entry.key, entry.value.by_id()) for entry in payload]


@given(st.lists(st.tuples(st.sampled_from(["clear", "part", "update", "uncached"]), entries, st.booleans())))
def test_a_map_and_its_view_follow_any_messages(steps):
    image, seen, model, whole = omm.Image(), omm.Image(), {}, False
    for kind, changes, complete in [("clear", [], True), *steps]:
        for each, payload in (image, as_map(changes)), (seen, narrowed(as_map(changes), {30})):
            if kind in ("clear", "part"):
                each.apply(omm.Refresh(payload=payload, clear_cache=kind == "clear", complete=complete))
                whole = complete
            else:
                each.apply(omm.Update(payload=payload, do_not_cache=kind == "uncached"))
        model = {} if kind == "clear" else model
        change_rows(model, [] if kind == "uncached" else changes)
        assert (rows_of(image.payload), image.state.ok) == (list(model.items()), whole)
        assert seen.payload == narrowed(image.payload, {30})


@given(st.lists(st.tuples(st.sampled_from(omm.VectorAction), st.integers(0, 4), st.integers(0, 9))))
def test_a_vector_behaves_as_a_list_with_holes(changes):
    image, model = omm.Image(), [None] * (6 + len(changes))
    image.apply(omm.Refresh(payload=omm.Vector()))
    for action, at, size in changes:
        value = omm.FieldList({30: size})
        image.apply(omm.Update(payload=omm.Vector([omm.VectorEntry(action, at, value)], sortable=True)))
        end = at if action == action.INSERT else at + 1
        model[at:end] = {action.DELETE: [], action.CLEAR: [None]}.get(action, [value])
    assert [(e.index, e.value) for e in image.payload] == [(at, v) for at, v in enumerate(model) if v]


@given(ticks, st.sampled_from([1, 3, 1000]))
def test_rippled_fields_end_true_however_much_is_merged(steps, limit):
    model = dict.fromkeys(TRADES + SIZES, -1)
    with Rig(queue_limit=limit) as rig:
        item = rig.service.publish("X", dict(model))
        client = rig.open()
        for change, flags in steps:
            item.update(change, **flags)
            change_fields(model, change, flags)
            rig.fall_behind()
        rig.run()
        assert (client.image.fields.by_id(), client.image.state.ok) == (model, True)
        assert rig.open().image.fields.by_id() == model


@given(entries, st.lists(entries, max_size=12), st.booleans())
def test_merged_maps_end_true_and_in_order_with_our_provider_or_any_other(first, steps, scripted):
    with Rig(scripted, queue_limit=1) as rig:
        item = rig.service.publish("X", as_map(first), domain=9)
        client, truth = rig.open(domain=9), omm.Image()
        truth.apply(omm.Refresh(payload=as_map(first)))
        if scripted:
            rig.say(omm.Refresh(domain=9, payload=as_map(first)))
        for changes in steps:
            update = omm.Update(domain=9, payload=as_map(changes))
            truth.apply(update)
            rig.say(update, run=False) if scripted else item.update(update.payload)
            rig.fall_behind()
        rig.run()
        expected = truth if scripted else rig.open(domain=9).image
        assert rows_of(client.image.payload) == rows_of(expected.payload)
        assert dict(expected.entries) == dict(truth.entries)


@given(entries, entries)
def test_a_prepared_change_alters_nothing_until_it_is_committed_and_may_be_committed_twice(first, second):
    cache, model = Cache(), {}
    cache.apply(omm.Refresh(payload=as_map(first)))
    change_rows(model, first)
    change = cache.prepare(omm.Update(payload=as_map(second)))
    assert rows_of(cache.payload) == list(model.items())
    change_rows(model, second)
    cache.commit(change)
    assert rows_of(cache.payload) == list(model.items())
    cache.commit(change)
    assert dict(rows_of(cache.payload)) == model


def test_an_update_may_hold_a_subclass_of_its_container():
    class Quote(omm.FieldList):
        pass

    cache = Cache()
    cache.apply(omm.Refresh(payload=Quote({"BID": 1})))
    cache.apply(omm.Update(payload=Quote({"BID": 2})))
    assert cache.payload["BID"] == 2


@given(entries, entries)
def test_a_nested_map_is_merged_as_an_outer_one_is(first, second):
    outer, inner = Cache(), Cache()
    for message_class, changes in (omm.Refresh, first), (omm.Update, second):
        outer.apply(message_class(payload=as_map(changes)))
        inner.apply(message_class(payload=omm.ElementList({"map": as_map(changes)})))
    assert inner.payload["map"] == outer.payload
