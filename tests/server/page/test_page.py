"""The page in headless Chromium, in a network namespace where it can reach nothing else."""

import contextlib
import os
import shutil
import threading
from unittest import mock

import pytest
from selenium import webdriver
from selenium.webdriver.common.keys import Keys

import omm
from omm_sbe.sim import Simulation
from tests.consumer.watchlist.rig import ADD, UPDATE, level, rows
from tests.support import namespace
from tests.support.waiting import until

FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
)
MARKUP = "<img src=x onerror=alert(1)>"


class Page:
    def __init__(self, driver):
        self.driver = driver

    def text(self, selector):
        return self.driver.execute_script("return document.querySelector(arguments[0]).innerText", selector)

    def shows(self, selector, words):
        until(lambda: words in self.text(selector))

    def type(self, selector, *keys):
        self.driver.find_element("css selector", selector).send_keys(*keys)


@contextlib.contextmanager
def browser(server):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in *FLAGS.split(), "window-size=1400,800", *["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        driver.get(f"http://{server.ws_address}/")
        yield Page(driver)
        assert [each for each in driver.get_log("browser") if each["source"] != "network"] == []


@pytest.fixture(autouse=True)
def _chromium():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "chromium and chromium-driver are not installed"
        )


def simulated_server(lossy):
    """While `lossy` is set, every line loses 0.3 s of packets in each second."""
    start = Simulation.__init__

    def with_losses(self, datagrams, *more):
        passed = (
            (sent, line, b"" if lossy.is_set() and sent % 10**9 < 3 * 10**8 else payload)
            for sent, line, payload in datagrams
        )
        start(self, passed, *more)

    with mock.patch.object(Simulation, "__init__", with_losses):
        return omm.Server("sim:smallx", "sim:trfx", ws=0)


@namespace.private
def test_a_picked_ladder_moves_turns_suspect_and_recovers():
    lossy = threading.Event()
    with simulated_server(lossy) as server, browser(server) as page:
        page.shows("#services", "TRFX_MDFD_Standard Up")
        page.shows("#instruments", "JPY=")
        page.type("#search", "jpy")
        until(lambda: "/SM75" not in page.text("#instruments"))
        page.driver.find_element("link text", "JPY=").click()
        page.shows("#name", "JPY=")
        page.shows("#state", "Ok")
        before = page.text("#ladder")
        until(lambda: page.text("#ladder") != before)
        page.shows("#reference", "USD/JPY")
        page.shows("#health", "incremental")
        lossy.set()
        page.shows("#reason", "were lost")
        lossy.clear()
        page.shows("#state", "Ok")
        until(lambda: not page.driver.find_element("id", "reason").is_displayed())
        until(lambda: page.text("#trades").strip())


@namespace.private
def test_it_logs_in_shows_markup_as_text_and_reconnects():
    def check(login):
        return login.name == "desk" and login.attributes["Password"] == "pw"

    with (
        omm.Provider() as provider,
        omm.Server(provider, ws=15000, users=check) as server,
        browser(server) as page,
    ):
        feed = provider.add_service("<b>A</b>", ["MarketByPrice", "SymbolList"], item_list="L")
        feed.publish("L", rows(MARKUP.encode()), domain="SymbolList")
        book = feed.publish(MARKUP, rows((ADD, b"k", level(1, "1.10", 7))), domain="MarketByPrice")
        page.shows("#refusal", "not accepted")
        page.type("[name=user]", "desk")
        page.type("[name=secret]", "pw", Keys.ENTER)
        page.shows("#ladder", "1.10")
        assert (page.text("#name"), page.text("#services")) == (MARKUP, "<b>A</b> Up")
        book.set_state(omm.State("Open", "Suspect", text=MARKUP))
        page.shows("#reason", f"Suspect: {MARKUP}")
        book.set_state(omm.State())
        page.shows("#state", "Ok")
        server.close()
        page.shows("#state", "Suspect")
        book.update(rows((UPDATE, b"k", level(1, "1.10", 4321))))
        with omm.Server(provider, ws=15000, users=check):
            page.shows("#ladder", "4321")
            assert page.text("#state") == "Ok"
        assert page.driver.find_elements("css selector", "img, b") == []


@namespace.private
def test_the_ladder_follows_the_ranking_rule():
    with omm.Provider() as provider, omm.Server(provider, ws=0) as server, browser(server) as page:
        feed = provider.add_service("A", ["MarketByPrice", "SymbolList"], item_list="L")
        levels = [(ADD, b"%d" % price, level(1 + (price > 30), price, 7)) for price in (11, 22, 33, 44)]
        book = feed.publish("X", rows(*levels), domain="MarketByPrice")
        feed.publish("L", ["X"], domain="SymbolList")
        for rule, top_down in ("NOR", "44 33 22 11"), ("INV", "33 44 11 22"), ("DCB", "44 33 11 22"):
            book.update(rows(summary=omm.FieldList({"PR_RNK_RUL": rule})))
            expected = top_down.split()
            until(
                lambda expected=expected: (
                    [each for each in page.text("#ladder").split() if each != "7"] == expected
                )
            )
            assert page.text("#state") == "Ok"
        book.update(rows(summary=omm.FieldList({"PR_RNK_RUL": "SQX"})))
        page.shows("#reason", "Suspect: The book ranks by PR_RNK_RUL SQX")
