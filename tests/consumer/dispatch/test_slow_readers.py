"""A program that falls behind. The truth is a capture of the same seed, from which nothing is ever dropped."""

import time
from itertools import pairwise

import pytest

import omm
from omm.cli.main import main
from tests.consumer.rig import dispatch_until, follow, verdict
from tests.support.helpers import messages
from tests.support.waiting import until

ITEM = "/SM75H27"
DOMAINS = "MarketByPrice", "MarketByOrder", "MarketPrice"
CLOCK = "TIM", "DATE", "DT", "_MS", "_NS"  # in the names of the fields that differ from run to run


def images(stream):
    """Each refresh or update with the image after it, kept by a reader that tolerates no wrong action."""
    image = {}
    for message in stream:
        if isinstance(message, omm.Status):
            continue
        image = {} if isinstance(message, omm.Refresh) else dict(image)
        image |= timeless(message.fields)
        for entry in message.payload if isinstance(message.payload, omm.Map) else ():
            assert (entry.key in image) == (entry.action != omm.MapAction.ADD)
            earlier = image.pop(entry.key, {})
            if entry.action != omm.MapAction.DELETE:
                image[entry.key] = earlier | timeless(entry.value)
        yield message, image


def timeless(fields):
    return {name: value for name, value in fields.items() if not any(part in name for part in CLOCK)}


@pytest.fixture
def truth(tmp_path):
    """Every image that the item has had since the test began, one for each update."""
    start, path = time.monotonic(), tmp_path / "truth.pcap"

    def read(domain):
        if not path.exists():
            assert (
                main(["sim", "smallx", "--out", str(path), "--seconds", str(time.monotonic() - start + 1)])
                == 0
            )
        return [image for _, image in images(messages(f"smallx:{path}", ITEM, domain))]

    return read


def fall_behind(consumer, events):
    enough = consumer.stats()["merged_events"] + events
    until(lambda: consumer.stats()["merged_events"] >= enough)


def ready(consumer, domains=DOMAINS):
    readers = {domain: follow(consumer, ITEM, domain=domain) for domain in domains}
    dispatch_until(consumer, lambda: all(one.of(omm.Update) for one in readers.values()))
    return readers


def catch_up(consumer, readers):
    """Until each has had updates that were not yet queued when this began."""
    consumer.dispatch()
    counts = {one: len(one.of(omm.Update)) for one in readers.values()}
    dispatch_until(consumer, lambda: all(len(one.of(omm.Update)) > count for one, count in counts.items()))


def test_events_queue_while_the_program_is_busy_and_below_the_limit_none_is_merged(connect):
    consumer = connect("sim:smallx")
    reader = follow(consumer, ITEM, domain="MarketByPrice")
    until(lambda: consumer.stats()["queue_depth"] >= 10)
    dispatch_until(consumer, lambda: len(reader.events) >= 10)
    assert consumer.stats()["merged_events"] == 0
    assert {each.conflation_count for each in reader.of(omm.Update)} == {None}


def test_merged_updates_lead_to_the_true_image_and_count_what_they_stand_for(truth, connect, caplog):
    consumer = connect("sim:smallx", queue_limit=8)
    readers = ready(consumer, DOMAINS[:1])  # The others have trades, which are never merged.
    for _ in range(2):
        fall_behind(consumer, 20)
        assert consumer.stats()["queue_depth"] <= 2 * 8
        catch_up(consumer, readers)
    consumer.close()
    assert "behind" in caplog.text
    for domain, reader in readers.items():
        steps, at = {}, 0
        for message, image in images(reader.messages):
            at += (message.conflation_count or 1) if isinstance(message, omm.Update) else 0
            steps[at] = image
        true = truth(domain)
        assert at >= len(steps), f"{domain} had no merged update"
        assert any(
            all(true[start + at] == image for at, image in steps.items()) for start in range(len(true) - at)
        ), domain


def test_the_refresh_option_says_suspect_then_refreshes_and_every_image_is_true(truth, connect):
    consumer = connect("sim:smallx", queue_limit=8, overflow="refresh")
    readers = ready(consumer)
    fall_behind(consumer, 50)
    catch_up(consumer, readers)
    consumer.close()
    for domain, reader in readers.items():
        after_the_warning = [
            second
            for first, second in pairwise(reader.messages)
            if isinstance(first, omm.Status) and verdict(first.state) == "Open/Suspect/NoResources"
        ]
        assert {(type(each), each.state.ok) for each in after_the_warning} == {(omm.Refresh, True)}
        assert {each.conflation_count for each in reader.of(omm.Update)} == {None}
        true = truth(domain)
        assert all(image in true for _, image in images(reader.messages)), domain


@pytest.mark.parametrize("overflow", ["merge", "refresh"])
def test_a_reader_that_slept_through_a_gap_ends_with_a_true_book(truth, connect, overflow):
    consumer = connect("sim:smallx?gap=0.3", queue_limit=2, overflow=overflow)
    reader = follow(consumer, ITEM, domain="MarketByPrice")
    until(lambda: any(feed["gaps"] for feed in consumer.stats()["feeds"].values()))
    fall_behind(consumer, 10)
    catch_up(consumer, {ITEM: reader})
    consumer.close()
    true = truth("MarketByPrice")
    assert all(image in true for _, image in images(reader.messages))
    assert [each.state for each in reader.messages if not isinstance(each, omm.Update)][-1].ok


@pytest.mark.parametrize("overflow", ["merge", "refresh"])
def test_a_capture_waits_and_loses_nothing_whatever_the_limit(connect, script, overflow):
    consumer = connect(script.snapshots().ticks(4).source, queue_limit=1, overflow=overflow)
    readers = [follow(consumer) for _ in range(5)]
    consumer.run()
    assert {one.story for one in readers} == {"R1 U2 U3 U4 U5"}
    assert consumer.stats()["merged_events"] == 0
