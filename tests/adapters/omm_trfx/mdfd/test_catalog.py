"""The four models, joined."""

from decimal import Decimal

import attrs
import pytest

import omm
from omm_trfx import mdfd
from omm_trfx.mdfd import Model
from tests.adapters.omm_trfx.mdfd.rig import Watch

POUND = {"RIC": "GBP=", "BASECURID": 1, "QTDCURRID": 2, "TENORID": 3, "INS_GP_ID": 4}


def table(rows, dictionary=None):
    return omm.Map(
        [omm.MapEntry(omm.MapAction.ADD, key, omm.FieldList(row, dictionary)) for key, row in rows.items()]
    )


@pytest.fixture
def served(desk):
    """The catalog of a server with these items by model and name, and empty ones for the rest."""

    def load(items, dictionary=None, **options):
        provider = omm.Provider(dictionary=dictionary)
        service = provider.add_service(mdfd.SYMBOL_SERVICE, list(Model))
        empty = {
            (147, "FX_SPOT"): table({7: POUND}),
            (147, "FX_FORWARD_SWAP"): omm.Map(),
            (175, "*"): omm.Map(),
        }
        empty |= {(148, "PV6"): omm.FieldList(), (149, "*"): omm.FieldList()}
        for (domain, name), payload in (empty | items).items():
            if payload is not ...:
                service.publish(name, payload, domain=domain)
        consumer = desk.open(provider)
        catalog = mdfd.load_catalog(consumer, **options)
        assert (consumer.stats()["callback_errors"], provider.requests) == (0, [])
        return catalog

    return load


@pytest.fixture(scope="module")
def catalog():
    with omm.Consumer("sim:mdfd") as consumer:
        return mdfd.load_catalog(consumer)


def test_an_instrument_is_joined_to_all_that_its_ids_name(catalog):
    swap = catalog.instruments["JPY3M="]
    assert (catalog.state.ok, catalog.missing, catalog.by_id[swap.id]) == (True, set(), swap)
    assert (swap.symbol, swap.base.code, swap.terms.code) == ("usd/jpy 3M", "USD", "JPY")
    assert (swap.tenor.name, swap.tenor.count, swap.tenor.unit) == ("3M", 3, "M")
    assert (swap.listed_in, swap.market_group.name) == (mdfd.AssetClassName.FORWARD_SWAP, "Swaps")
    assert (swap.asset_class.credit_method, swap.asset_class.price_rule) == ("BINARY", "ANY_VALUE")
    assert [group.name for group in swap.display.path] == ["FX Swap", "usd/jpy"]


def test_the_configuration_has_its_nested_maps(catalog):
    cross = catalog.instruments["EURGBP="]
    assert (cross.pip_size, cross.cls_eligible, cross.volume_currency) == (Decimal("0.0001"), True, "BASE")
    assert catalog.by_id[cross.credit_instrument_id].name == "EUR="
    assert cross.asset_class.tip_delays[2] == mdfd.TipDelay(id=2, min_ms=50, max_ms=250)
    assert (cross.asset_class.credit_currency.code, catalog.configuration.system_type) == (
        "USD",
        "HOST_TO_GO",
    )
    tenors = sorted(catalog.configuration.tenors.values(), key=lambda tenor: tenor.order)
    assert [tenor.name for tenor in tenors][-6:] == ["IM1", "2M", "3M", "IM2", "6M", "1Y"]


def test_every_instrument_agrees_with_its_name_and_its_book(desk, catalog):
    consumer = desk.connect()
    assert list(catalog.instruments) == consumer.snapshot(["*"], domain="SymbolList")["*"].names
    for name, each in catalog.instruments.items():
        symbol, book = mdfd.Symbol.parse(name), Watch(consumer, name).book
        assert symbol.currencies == mdfd.Symbol.of_pair(each.base.code, each.terms.code).currencies
        assert (symbol.tenor or "SPOT") == each.tenor.name == each.period
        assert symbol.asset_class == each.listed_in == each.asset_class.name
        assert (book.regular_amount, book.threshold) == (each.regular_amount, each.price_threshold)
        assert (book.state.ok, book.standard_quantity) == (True, each.standard_quantity)
        assert each.display.id == each.id


def test_the_simulator_fills_every_attribute_somewhere(catalog):
    configuration, presentation = catalog.configuration, catalog.presentation
    tables = catalog.by_id, catalog.currencies, presentation.displays, presentation.groups
    for rows in *tables, configuration.asset_classes, configuration.market_groups, configuration.tenors:
        values = [attrs.asdict(row, recurse=False) for row in rows.values()]
        assert [name for name in values[0] if all(each[name] is None for each in values)] == []


def test_the_models_cannot_be_changed(catalog):
    pound = catalog.instruments["GBP="]
    with pytest.raises(AttributeError):
        pound.pip_size = 1
    for mapping in catalog.instruments, catalog.configuration.tenors, pound.asset_class.tip_delays:
        with pytest.raises(TypeError):
            mapping[1] = None
    assert len(set(catalog.instruments.values())) == len(catalog.by_id) == 85


async def test_an_async_consumer_gets_the_same(catalog):
    async with omm.AsyncConsumer("sim:mdfd") as consumer:
        assert await mdfd.load_catalog_async(consumer) == catalog
        with pytest.raises(omm.UsageError, match="load_catalog_async takes an AsyncConsumer"):
            mdfd.load_catalog(consumer)


def test_the_sbe_feed_has_instruments_and_currencies_only(desk):
    catalog = mdfd.load_catalog(desk.open("sim:trfx"))
    assert (catalog.state.ok, catalog.missing) == (True, {Model.CONFIGURATION, Model.PRESENTATION})
    yen = catalog.instruments["JPY="]
    assert (yen.base.code, yen.terms.code, yen.pip_size, yen.period) == (
        "USD",
        "JPY",
        Decimal("0.001"),
        "SPOT",
    )
    assert (yen.listed_in, yen.tenor, yen.asset_class, yen.display) == ("FX_SPOT", None, None, None)


def test_another_venue_is_an_error_that_lists_its_services(desk):
    with pytest.raises(omm.UsageError, match=r"no service 'TRFX_MDFD_Symbols'.*its services are SMALLX"):
        mdfd.load_catalog(desk.open("sim:smallx"))


def test_a_server_may_know_only_the_other_spelling(served):
    catalog = served({(147, "FX_FORWARD_SWAP"): ..., (147, "FX_FOWARD_SWAP"): table({8: {"RIC": "GBP1M="}})})
    assert (catalog.state.ok, catalog.instruments["GBP1M="].listed_in) == (True, "FX_FORWARD_SWAP")


def test_an_id_that_leads_nowhere_joins_nothing(served):
    pound = served({(175, "*"): table({1: {"CURRISO": "GBP"}})}).instruments["GBP="]
    assert (pound.base.code, pound.terms, pound.terms_id, pound.tenor, pound.asset_class) == (
        "GBP",
        None,
        2,
        None,
        None,
    )


def test_tip_delays_beside_the_asset_classes_belong_to_each(served):
    fields = omm.FieldList({"ASSCLS": table({1: {}}), "ITDM": table({5: {"MINTIPD": 1, "MAXTIPD": 2}})})
    delays = served({(148, "PV6"): fields}).configuration.asset_classes[1].tip_delays
    assert delays == {5: mdfd.TipDelay(id=5, min_ms=1, max_ms=2)}


def test_a_servers_own_names_and_types_for_the_fields_are_read(served, tmp_path):
    path = tmp_path / "RDMFieldDictionary"
    path.write_text(
        'THE_RIC "Name" -10239 NULL ALPHANUMERIC 32 ASCII_STRING 32\n'
        'THE_PIP "Pip" -10024 NULL ALPHANUMERIC 32 ASCII_STRING 32\n'
        'THE_LOT "Lot" -10021 NULL INTEGER 15 UINT64 8\n'
        'THE_CLS "CLS" -10060 NULL INTEGER 15 UINT64 8\n'
        'THE_DP "Digits" -10026 NULL INTEGER 15 REAL64 8\n'
    )
    row = {"THE_RIC": "GBP=", "THE_PIP": "0.0001", "THE_LOT": 1, "THE_CLS": 0, "THE_DP": "4"}
    own = omm.Dictionary.load(path)
    pound = served({(147, "FX_SPOT"): table({b"7": row}, own)}, own).by_id[7]
    read = pound.name, pound.pip_size, pound.lot_size, pound.cls_eligible, pound.right_digits
    assert repr(read) == repr(("GBP=", Decimal("0.0001"), Decimal(1), False, 4))


RING = omm.FieldList({"MRKMAP": table({7: {"MARKETDG": 1}}), "MKTDGMAP": table({1: {"PRNTGRPID": 1}})})


@pytest.mark.parametrize(
    ("item", "payload", "words"),
    [
        ((148, "PV6"), ..., "Configuration data 'PV6' is Closed/Suspect/NotFound"),
        ((147, "FX_FORWARD_SWAP"), ..., "Reference data 'FX_FOWARD_SWAP' is Closed/Suspect/NotFound"),
        ((148, "PV6"), omm.Map(), "is not a FieldList"),
        ((175, "*"), b"bytes", "is not a Map"),
        ((175, "*"), table({"one": {}}), "not a field list under a number"),
        ((175, "*"), omm.Map([omm.MapEntry(omm.MapAction.ADD, 1, b"x")]), "not a field list under a number"),
        ((147, "FX_FORWARD_SWAP"), table({8: {"RIC": "GBP="}}), "the id or the name of another"),
        ((149, "*"), RING, "have no top"),
    ],
)
def test_a_refusal_or_a_wrong_shape_is_suspect_and_keeps_the_rest(served, item, payload, words):
    catalog = served({item: payload})
    assert (catalog.state.ok, catalog.by_id[7].name) == (False, "GBP=")
    assert words in catalog.state.text


def test_an_item_that_does_not_come_in_time_is_suspect(served):
    state = served({(175, "*"): None}, timeout=0.3).state
    assert (state.ok, "Timeout" in state.text) == (False, True)


def test_a_dictionary_without_the_venues_fields_gives_no_ok_catalog(shared):
    with omm.Server("sim:trfx", rssl=0) as server:
        source, dictionary = f"rssl://{server.rssl_address}", shared / "dictionaries/rdm-4.20.34"
        with omm.Consumer(source, dictionary=dictionary) as consumer:
            assert "has no RIC" in mdfd.load_catalog(consumer).state.text


def test_an_outage_gives_a_suspect_catalog():
    with omm.Server("sim:mdfd", rssl=0) as server, omm.Consumer(f"rssl://{server.rssl_address}") as consumer:
        server.close()
        while consumer.services:
            consumer.dispatch(0.05)
        assert not mdfd.load_catalog(consumer, timeout=0.05).state.ok
