"""An instrument as MarketByOrder, and its agreement with MarketByPrice."""

import datetime
from collections import Counter, defaultdict
from itertools import takewhile

import pytest

import omm
from omm.channels import find_adapter
from omm_sbe.sim import Faults, multicast_lines, transmit
from tests.adapters.omm_smallx.packets import LAST_IN_QUEUE, NULL, change, delete, new, orders
from tests.support.helpers import START, capture

ADD, UPDATE, DELETE = omm.MapAction.ADD, omm.MapAction.UPDATE, omm.MapAction.DELETE


def last_entries(tape):
    return list(tape.messages(domain="MarketByOrder")[-1].payload)


def test_the_refresh_has_each_order_under_its_id(tape):
    tape.join()
    bid, ask = last_entries(tape)
    assert (bid.key, ask.key) == (b"1", b"2")
    assert ask.value.to_dict() == {
        "ORDER_ID": "2",
        "ORDER_PRC": 11,
        "ORDER_SIDE": "ASK",
        "ORDER_SIZE": 7,
        "ORDER_PRIY": 2,
        "IMPLIED": "N",
        "TRADE_ID": None,
        "OR_DATE": datetime.date(2027, 1, 15),
        "OR_TIM_NS": datetime.time(8),
    }


def test_an_implied_order_is_flagged_and_last_in_the_queue(tape):
    tape.join()
    tape.send(orders(1, 11, new(3, "B", "9", 1, implied=True), new(4, "B", "9", 1, priority=77)))
    told = [(entry.value["ORDER_PRIY"], str(entry.value["IMPLIED"])) for entry in last_entries(tape)]
    assert told == [(LAST_IN_QUEUE, "Y"), (77, "N")]


@pytest.mark.parametrize(("sent", "published"), [(90, 90), (NULL, 1)], ids=["new priority", "none given"])
def test_a_changed_order_keeps_its_priority_unless_it_is_given_another(tape, sent, published):
    tape.join()
    tape.send(orders(1, 11, change(1, "B", "9", 8, priority=sent)))
    (entry,) = last_entries(tape)
    assert (entry.action, entry.value["ORDER_SIZE"], entry.value["ORDER_PRIY"]) == (UPDATE, 8, published)


def test_a_transaction_is_one_update_with_each_orders_net_change(tape):
    tape.join()
    fleeting = new(3, "B", "8", 1), delete(3, "B")
    staying = new(4, "B", "7", 1), change(4, "B", "7", 2)
    tape.send(orders(1, 11, *fleeting, *staying, delete(2, "S")))
    assert [(entry.action, entry.key) for entry in last_entries(tape)] == [(ADD, b"4"), (DELETE, b"2")]


def test_an_order_filled_to_nothing_leaves_both_books_before_its_deletion(tape):
    tape.join()
    tape.send(orders(1, 11, change(2, "S", "11", 0)))
    tape.send(orders(1, 12, delete(2, "S")))
    _, update = tape.messages(domain="MarketByOrder")
    assert [(entry.action, entry.key) for entry in update.payload] == [(DELETE, b"2")]
    assert tape.story() == ["5@9.00 | 7@11.00", "5@9.00 |"]


class Histories:
    """Each Ok book of every instrument in both domains, as the size and the number of orders at each price."""

    def __init__(self, consumer):
        self.books = defaultdict(list)
        self._consumer = consumer
        self._rows = {}
        self._ok = {}
        consumer.register_client(omm.Request("*known", domain="SymbolList"), self._on_list)

    def _on_list(self, event):
        for entry in event.message.payload or ():
            for domain in ("MarketByOrder", "MarketByPrice") if entry.action == ADD else ():
                request = omm.Request(entry.key, domain=domain)
                self._consumer.register_client(request, self._on_book, (entry.key, domain))

    def _on_book(self, event):
        message, key = event.message, event.closure
        if not isinstance(message, omm.Update):
            self._ok[key] = message.state.ok
        if isinstance(message, omm.Refresh) and message.clear_cache:
            self._rows[key] = {}
        for entry in message.payload or ():
            assert (entry.key in self._rows[key]) == (entry.action != ADD)
            if entry.action == DELETE:
                del self._rows[key][entry.key]
            else:
                row = entry.value
                self._rows[key][entry.key] = (
                    (row["ORDER_SIDE"], row["ORDER_PRC"]),
                    row["ORDER_SIZE"],
                    row.get("NO_ORD", 1),
                )
        if self._ok[key]:
            sizes, counts = Counter(), Counter()
            for level, size, count in self._rows[key].values():
                sizes[level] += size
                counts[level] += count
            if self.books[key][-1:] != [(sizes, counts)]:
                self.books[key].append((sizes, counts))


def assert_orders_sum_to_levels(path):
    with omm.Consumer(f"smallx:{path}") as consumer:
        books = Histories(consumer).books
        consumer.run()
        assert consumer.stats()["callback_errors"] == 0
    assert sum(map(len, books.values())) > 1000
    for name in {name for name, _ in books}:
        assert books[name, "MarketByOrder"] == books[name, "MarketByPrice"], name


@pytest.mark.parametrize("name", ["clean", "newer-schema", "lossy-lines", "gaps", "reset", "failover"])
def test_orders_sum_to_the_levels_after_each_transaction_of_a_reference_capture(shared, name):
    assert_orders_sum_to_levels(shared / "captures" / "smallx" / f"{name}.pcap")


@pytest.mark.parametrize("loss", [0, 0.1])
def test_orders_sum_to_the_levels_after_each_transaction_of_the_simulator(tmp_path, loss):
    adapter = find_adapter("smallx")
    datagrams = transmit(adapter.simulator(5, START), multicast_lines(adapter.feeds), Faults(loss=loss), 5)
    stretch = takewhile(lambda datagram: datagram[0] < START + 21 * 10**9, datagrams)
    assert_orders_sum_to_levels(capture(tmp_path / "simulated.pcap", (each for each in stretch if each[2])))
