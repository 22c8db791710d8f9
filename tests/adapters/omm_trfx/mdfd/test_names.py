"""The symbol syntax (section 4.2)."""

import contextlib
from string import ascii_uppercase, digits

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import omm
from omm_trfx.mdfd import AssetClassName, Symbol

CODES = st.text(ascii_uppercase, min_size=3, max_size=3) | st.sampled_from(
    ["TOP", "TND", "ONE", "CSD", "SWZ"]
)
CODES = CODES.filter(lambda code: code not in ("DOM", "OFF", "TOM", "USD"))
TENORS = st.sampled_from([None, "T", "TOM", "ON", "TN", "CS", "SN", "SW", "IM1", "IM2"]) | st.builds(
    "{}{}".format, st.integers(1, 400), st.sampled_from("DWMY")
)


@settings(max_examples=400)
@given(
    st.lists(CODES, min_size=1, max_size=2, unique=True).map(tuple),
    st.sampled_from([None, "DOM", "OFF"]),
    TENORS,
    st.none() | st.text(ascii_uppercase + digits, min_size=1, max_size=6),
)
def test_a_built_symbol_parses_to_the_same_parts(currencies, restriction, tenor, tcid):
    name = "".join(filter(None, (*currencies, restriction, tenor, "=", tcid)))
    assert str(Symbol(currencies, restriction, tenor, tcid)) == name
    assert Symbol.parse(name) == Symbol(currencies, restriction, tenor, tcid)


@settings(max_examples=400)
@given(
    st.lists(
        st.sampled_from(
            [*["EUR", "GBP", "DOM", "OFF", "TOM", "T", "ON", "IM", "1", "0", "M", "=", "AB", "x", "/"], "\n"]
        )
    ).map("".join)
)
@example("GBP=\n")
def test_any_text_is_refused_or_comes_back_unchanged(text):
    with contextlib.suppress(omm.UsageError):
        assert str(Symbol.parse(text)) == text


@pytest.mark.parametrize(
    ("name", "parts", "asset_class"),
    [
        ("GBP=", (("GBP",), None, None, None), "FX_SPOT"),
        ("EURGBP=ABCD", (("EUR", "GBP"), None, None, "ABCD"), "FX_SPOT"),
        ("RUBTOM=", (("RUB",), None, "TOM", None), "FX_SPOT"),
        ("EURTOP=", (("EUR", "TOP"), None, None, None), "FX_SPOT"),
        ("CNYOFF=", (("CNY",), "OFF", None, None), "FX_SPOT"),
        ("EURRUBDOMT=", (("EUR", "RUB"), "DOM", "T", None), "FX_SPOT"),
        ("AUDTN=", (("AUD",), None, "TN", None), "FX_FORWARD_SWAP"),
        ("CNYDOM18M=AB12", (("CNY",), "DOM", "18M", "AB12"), "FX_FORWARD_SWAP"),
        ("JPYIM2=", (("JPY",), None, "IM2", None), "FX_FORWARD_SWAP"),
    ],
)
def test_a_name_in_its_parts(name, parts, asset_class):
    assert (Symbol.parse(name), Symbol.parse(name).asset_class) == (Symbol(*parts), asset_class)


@pytest.mark.parametrize(
    "name", ["", "GBP", "gbp=", "GBP/USD=", "GBP0M=", "GBPIM3=", "GBP1MDOM=", "GBP==", 5]
)
def test_a_wrong_name_is_an_error_that_shows_the_syntax(name):
    with pytest.raises(omm.UsageError, match=r"is no Matching symbol: write CCY"):
        Symbol.parse(name)


@pytest.mark.parametrize(
    ("base", "terms", "name"), [("GBP", "USD", "GBP="), ("USD", "JPY", "JPY="), ("EUR", "GBP", "EURGBP=")]
)
def test_a_pair_leaves_the_dollar_out(base, terms, name):
    symbol = Symbol.of_pair(base, terms)
    assert (str(symbol), str(symbol.screened("ABCD"))) == (name, name + "ABCD")
    assert Symbol.of_pair(base, terms, tcid="ABCD").screened(None) == symbol


@pytest.mark.parametrize(
    ("pair", "more", "words"),
    [
        (("USD", "USD"), {}, "USD on both sides"),
        (("EUR", "EUR"), {}, "EUR on both sides"),
        (("eur", "USD"), {}, "ISO code"),
        (("EUR", "USD"), {"restriction": "ON"}, "DOM or OFF"),
        (("EUR", "USD"), {"tenor": "SPOT"}, "a tenor is"),
        (("EUR", "USD"), {"tcid": ""}, "a TCID is"),
    ],
)
def test_a_wrong_part_is_named(pair, more, words):
    with pytest.raises(omm.UsageError, match=words):
        Symbol.of_pair(*pair, **more)


@pytest.mark.parametrize("name", ["FX_FORWARD_SWAP", "FX_FOWARD_SWAP", "FX_FOWARD_SWAP:TRFX_MDFD_Standard"])
def test_both_spellings_are_the_swaps(name):
    assert AssetClassName.parse(name).with_service() == "FX_FORWARD_SWAP:TRFX_MDFD_Standard"


def test_an_unknown_asset_class_is_an_error():
    with pytest.raises(omm.UsageError, match="choose from FX_SPOT, FX_FORWARD_SWAP"):
        AssetClassName.parse("FX_NDF")
