"""Real RFA C++ as the consumer of `omm serve`."""

import pytest

import omm
from omm.domains.symbol_list import name_of
from tests import ROOT
from tests.support import namespace
from tests.support.waiting import until

PEER = ROOT / "tests/server/rfa_peer.py"
ETC = ROOT / "etc" / "RDM"
DOWNLOAD = "-"
UPDATES = 4


@pytest.fixture
def rfa(net, pyrfa):
    def start(address, service, *items, dictionary=DOWNLOAD):
        return net.stack.enter_context(
            pyrfa.run(PEER, "consume", address.partition(":")[2], service, dictionary, *items)
        )

    return start


def plain(value):
    """As pyrfa prints it, with its binary floats rounded."""
    if isinstance(value, omm.EnumValue):
        return value.display
    return "" if value is None else value if isinstance(value, str) else round(float(value), 8)


def data(peer, name):
    return [
        each for each in peer.events() if each.get("RIC") == name and each["MTYPE"] in ("IMAGE", "UPDATE")
    ]


def updated(peer, name):
    """The latest image and some updates to it. The simulated venue resets a book now and then."""

    def enough():
        latest = []
        for each in (each for each in peer.events() if each.get("RIC") == name):
            if each["MTYPE"] == "REFRESH":  # pyrfa's heading of an image
                latest.clear()
            elif each["MTYPE"] in ("IMAGE", "UPDATE"):
                latest.append(each)
        return latest if sum(each["MTYPE"] == "UPDATE" for each in latest) >= UPDATES else None

    return peer.wait_for(enough)


def rfa_rows(events, names):
    """The rows of a map after its image, and after each entry of an update."""
    rows, history = {}, []
    for event in events:
        if event["ACTION"] == "DELETE":
            del rows[event["KEY"]]
        else:
            rows[event["KEY"]] = rows.get(event["KEY"], {}) | {
                name: plain(event[name]) for name in names if name in event
            }
        if event["MTYPE"] == "UPDATE":
            history.append(dict(rows))
    return history


def local_rows(history, names):
    """A client that keeps the same history of a local stream."""
    rows = {}

    def on_event(event):
        if getattr(event.message, "clear_cache", False):
            rows.clear()
        for entry in event.message.payload or ():
            key = entry.key.decode() if isinstance(entry.key, bytes) else entry.key
            if entry.action == omm.MapAction.DELETE:
                del rows[key]
            else:
                rows[key] = rows.get(key, {}) | {
                    name: plain(entry.value[name]) for name in names if name in entry.value
                }
            history.append(dict(rows))

    return on_event


def has_run(whole, part):
    return any(whole[at : at + len(part)] == part for at in range(len(whole)))


ROW = "ORDER_PRC", "ORDER_SIDE", "ORDER_SIZE"
QUOTE = "BID", "ASK", "BIDSIZE", "ASKSIZE", "TRDPRC_1", "CURRENCY", "DSPLY_NAME", "VWAP_HIGH"


def running(changes):
    image = {}
    for change in changes:
        image = image | {name: plain(change[name]) for name in QUOTE if name in change}
        yield image


@namespace.private
def test_it_downloads_the_dictionary_and_reads_prices_books_and_the_list_of_fx_matching(net, rfa):
    local, quotes, levels = net.stack.enter_context(omm.Consumer("sim:trfx?seed=3")), [], []
    local.register_client(omm.Request("EUR="), lambda event: quotes.append(event.message.fields))
    local.register_client(omm.Request("GBP=", domain="MarketByPrice"), local_rows(levels, ROW))
    _, address = net.serving("sim:trfx?seed=3")
    prices = rfa(address, "TRFX_MDFD_Standard", "marketPrice:EUR=", "marketByPrice:GBP=")
    symbols = rfa(address, "TRFX_MDFD_Symbols", "symbolList:*")

    theirs = updated(prices, "EUR=")
    # The field is ours alone, and RFA was given no file that has it.
    assert omm.Dictionary.builtin()["VWAP_HIGH"].fid < 0
    assert "VWAP_HIGH" in theirs[0]
    books = rfa_rows(updated(prices, "GBP="), ROW)
    until(
        lambda: has_run(list(running(quotes)), list(running(theirs))) and has_run(levels, books),
        step=lambda: local.dispatch(0.05),
    )

    lists = []
    local.register_client(
        omm.Request("*", domain="SymbolList"), lambda event: lists.append(event.message.payload)
    )
    until(lambda: any(lists), step=lambda: local.dispatch(0.05))
    wanted = {name_of(entry.key): entry.value["PROV_SYMB"] for entry in next(filter(None, lists))}
    symbols.wait_for(lambda: len(data(symbols, "*")) >= len(wanted))
    assert {each["KEY"]: each["PROV_SYMB"] for each in data(symbols, "*")} == wanted


@namespace.private
def test_it_reads_the_orders_of_the_small_exchange(net, rfa):
    local, orders, names = net.stack.enter_context(omm.Consumer("sim:smallx?seed=3")), [], (*ROW, "ORDER_ID")
    local.register_client(omm.Request("/SM75H27", domain="MarketByOrder"), local_rows(orders, names))
    _, address = net.serving("sim:smallx?seed=3")
    theirs = rfa_rows(updated(rfa(address, "SMALLX", "marketByOrder:/SM75H27"), "/SM75H27"), names)
    assert len(theirs[0]) > 5
    until(lambda: has_run(orders, theirs), step=lambda: local.dispatch(0.05))


@namespace.private
@pytest.mark.parametrize("dictionary", [DOWNLOAD, ETC], ids=["download", "files"])
def test_it_takes_our_dictionary_either_way_and_a_book_in_parts(net, rfa, dictionary):
    asked = []
    provider = net.stack.enter_context(omm.Provider(on_message=asked.append))
    feed = provider.add_service("FEED")
    feed.publish("X", {"SECURITY_ID": -5, "CURRENCY": 840, "PRCTCK_1": 1})
    rows = {b"ORDER-%d" % number: {"ORDER_SIZE": number} for number in range(5000)}
    feed.publish("BOOK", rows, domain="MarketByOrder", part_size=5000)
    server = net.server(provider, users=lambda login: login.name == "rfa")
    peer = rfa(server.rssl_address, "FEED", "marketPrice:X", "marketByOrder:BOOK", dictionary=dictionary)
    peer.wait_for(lambda: "ORDER-4999" in peer.output() and len(data(peer, "BOOK")) == len(rows))
    (image,) = data(peer, "X")
    assert (image["SECURITY_ID"], image["CURRENCY"]) == (-5, "USD")
    assert {each["KEY"].encode(): {"ORDER_SIZE": each["ORDER_SIZE"]} for each in data(peer, "BOOK")} == rows
    downloads = {each.name for each in asked if each.domain == omm.Domain.DICTIONARY and each.filter}
    assert downloads == ({"RWFFld", "RWFEnum"} if dictionary == DOWNLOAD else set())


@namespace.private
def test_an_outage_of_a_provider_makes_its_items_suspect_in_rfa(net, rfa):
    provider = omm.Provider()
    feed = provider.add_service("FEED")
    feed.publish("X", {"BID": 1})
    peer = rfa(net.server(provider).rssl_address, "FEED", "marketPrice:X")
    peer.wait_for(lambda: data(peer, "X"))
    feed.set_up(False)
    peer.wait_for(lambda: any(each.get("RIC") == "X" and each["MTYPE"] == "STATUS" for each in peer.events()))
    feed.set_up(True)
    peer.wait_for(lambda: len(data(peer, "X")) == 2)
    assert {each["DATA_STATE"] for each in peer.events() if each["MTYPE"] == "STATUS"} == {"Suspect"}


@namespace.private
def test_it_reads_an_enum_with_a_negative_id_that_comes_first_in_an_update(net, rfa):
    provider = omm.Provider()
    item = provider.add_service("FEED").publish("X", {"BID": 1})
    server = net.stack.enter_context(omm.Server(provider, rssl=0))
    peer = rfa(server.rssl_address, "FEED", "marketPrice:X")
    peer.wait_for(lambda: data(peer, "X"))
    item.update({"IMPLIED": "Y", "ASK": 2})
    (update,) = peer.wait_for(lambda: [each for each in data(peer, "X") if each["MTYPE"] == "UPDATE"])
    assert ("IMPLIED" in update, update["ASK"]) == (True, 2)
