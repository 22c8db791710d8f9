"""MarketPrice fields that were made only for an image, against those that were made for a subscriber."""

from itertools import islice

import pytest

import omm
from omm_sbe.sim.network import Faults, multicast_lines, transmit
from omm_trfx import protocol
from omm_trfx.sim import TrfxSimulator
from tests.adapters.omm_trfx.packets import statistic, statistics
from tests.support.helpers import START, capture

NAMES = "EUR=", "JPY=", "GBP=", "EURGBP="


def last_images(source, is_watched):
    events = []
    with omm.Consumer(source) as consumer:
        requests = [omm.Request(name) for name in NAMES]
        handles = [consumer.register_client(each, lambda _: None) for each in requests if is_watched]
        consumer.run()
        for handle in handles:
            consumer.unregister_client(handle)
        consumer.dispatch()
        for request in requests:
            consumer.register_client(request, events.append)
        consumer.dispatch()
    return [event.message.payload.to_dict() for event in events]


@pytest.mark.parametrize("faults", [Faults(), Faults(loss=0.2), Faults(reset=5)])
def test_a_late_image_has_the_fields_that_it_would_have_had_with_a_subscriber(tmp_path, faults):
    arrivals = transmit(TrfxSimulator(1, START), multicast_lines(protocol.FEEDS), faults, 1)
    source = f"trfx:{capture(tmp_path / 'trfx.pcap', [each for each in islice(arrivals, 2000) if each[2]])}"
    expected = last_images(source, is_watched=True)
    assert any(image["TRDPRC_1"] for image in expected)
    assert any(image["HIGH_1"] for image in expected)
    assert last_images(source, is_watched=False) == expected


def test_a_late_image_has_the_latest_volume_of_any_statistic(tape):
    tape.join()
    for kind, price, volume in ("7", "1.3", 40), ("8", "1.2", 50), ("7", "1.4", 60), ("7", "1.5", None):
        tape.send(statistics(statistic(1, kind, price, volume)), feed="statistics")
    fields = tape.image(domain="MarketPrice").fields
    names = "SESSION1HI", "SESSION1LO", "HIGH_1", "ACVOL_1"
    assert [str(fields[name]) for name in names] == ["1.4", "1.2", "1.5", "60"]
