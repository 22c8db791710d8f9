"""The simulator as a provider, and the entry point of `sim:mdfd`."""

import itertools
import re
import uuid
from collections.abc import Callable, Iterable, Set
from functools import partial
from typing import Self

import omm
from omm_trfx.mdfd.names import EVERYTHING, PRICE_SERVICE, SYMBOL_SERVICE, Model, check_tcid
from omm_trfx.mdfd.sim import dates, lists
from omm_trfx.mdfd.sim.access import EXPIRED, Access, Entitlement
from omm_trfx.mdfd.sim.market import Market, last_conflation
from omm_trfx.mdfd.sim.pairs import CYCLE_MS, PAIRS
from omm_trfx.mdfd.sim.prices import PriceItem
from omm_trfx.mdfd.tokens import PREFIX

_VENDOR = "Thomson Reuters"
_START = 1_799_053_200_000  # Monday 4 January 2027, 09:00 UTC
_END_OF_TIME = 100_000_000_000  # As seconds, this is the year 5138.
_PAIRS = {pair.name: pair for pair in PAIRS}


class Simulator:
    """A Matching Data Feed Direct server. Give its `provider` to any number of consumers as their source.

    `clock` returns seconds since 1970 in UTC. Without one, the time begins on a Monday morning and moves by a
    conflation cycle each quarter of a second. With `demo`, a login that has no token gets the demo one.

    Any thread may call the methods, because they only set what the provider's timer and hooks will read.
    """

    def __init__(
        self, *, seed: int = 0, clock: Callable[[], float] | None = None, demo: bool = False
    ) -> None:
        if not isinstance(seed, int):
            raise omm.UsageError(f"seed must be a whole number, not {seed!r}")
        if clock is not None and not callable(clock):
            raise omm.UsageError("clock must be a function that returns seconds since 1970")
        self._clock = clock
        self._cycles = 0
        self._week = dates.week_start(self._now())
        self._market = Market(seed)
        self._access = Access(demo)
        self._serials = itertools.count()
        self._items: dict[str, PriceItem] = {}  # These are kept up to date.
        self._no_credit: set[str] = set()
        self._up = self._wanted_up = True
        new_provider = partial(omm.Provider, on_login=self._on_login, on_request=self._on_request)
        self.provider = new_provider() if clock is None else new_provider(clock=clock)
        books, qos = [omm.Domain.MARKET_BY_PRICE], omm.Qos(rate=omm.Rate.JIT_CONFLATED)
        self._prices = self.provider.add_service(PRICE_SERVICE, books, vendor=_VENDOR, qos=(qos,))
        domains = omm.Domain.SYMBOL_LIST, *map(int, Model)
        symbols = self.provider.add_service(SYMBOL_SERVICE, domains, vendor=_VENDOR, item_list=EVERYTHING)
        lists.publish(symbols)
        self.provider.every(CYCLE_MS / 1000, self._on_cycle)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def close(self) -> None:
        """End every login."""
        self.provider.close()

    def issue_token(self, tcid: str, *, instruments: Iterable[str] | None = None) -> str:
        """Return what Text(58) of a FIX logon would hold. The token lasts until the weekend, and can be limited."""
        check_tcid(tcid)
        if isinstance(instruments, str) or not isinstance(instruments, Iterable | None):
            raise omm.UsageError(f"instruments is a list of unscreened names, not {instruments!r}")
        allowed = None if instruments is None else frozenset(instruments)
        for name in sorted((allowed or frozenset()) - _PAIRS.keys(), key=str):
            raise omm.UsageError(f"the simulator has no unscreened instrument {name!r}")
        week = dates.week_start(self._now())
        random = self._market.random_bytes("token", tcid, week, next(self._serials))
        token = str(uuid.UUID(bytes=random, version=4))
        self._access.add(token, Entitlement(tcid, week, allowed))
        return PREFIX + token

    def set_credit(self, tcid: str, available: bool) -> None:
        """Give a TCID credit or take it away. Without it, its screened books are empty from their next update."""
        check_tcid(tcid)
        if available:
            self._no_credit.discard(tcid)
        else:
            self._no_credit.add(tcid)

    def set_up(self, up: bool) -> None:
        """From the next cycle, take the price service down, which makes its books Suspect, or bring it back."""
        self._wanted_up = bool(up)

    def _now(self) -> int:
        if self._clock is None:
            return _START + self._cycles * CYCLE_MS
        seconds = self._clock()
        if not isinstance(seconds, int | float) or not 0 <= seconds < _END_OF_TIME:
            raise omm.UsageError(f"the clock must return seconds since 1970, not {seconds!r}")
        return round(seconds * 1000)

    def _on_cycle(self) -> None:
        self._cycles += 1
        now = self._check_week()
        self._items = {name: item for name, item in self._items.items() if item.published.watched}
        was_up, self._up = self._up, self._wanted_up
        if self._up:
            # After an outage the books move on while still Suspect, so that no old one is refreshed as Ok.
            for name, item in self._items.items():
                if (ms := last_conflation(item.pair, now)) != item.ms:
                    item.update(self._market.order_book(item.pair, ms), self._credit(name))
        if self._up != was_up:
            self._prices.set_up(self._up, "The server has lost its connection to Matching")

    def _check_week(self) -> int:
        """End every login if the weekend has come. Return the time."""
        now = self._now()
        if (week := dates.week_start(now)) != self._week:
            self._week = week
            self._items.clear()
            self.provider.log_out(EXPIRED)
        return now

    def _credit(self, name: str) -> Set[int] | None:
        tcid = name.partition("=")[2]
        if not tcid:
            return None
        return frozenset() if tcid in self._no_credit else self._market.parties_with_credit(tcid)

    def _on_login(self, login: omm.Request) -> omm.State | None:
        self._check_week()
        outcome = self._access.authorize(login, self._week)
        return outcome if isinstance(outcome, omm.State) else None

    def _on_request(self, request: omm.Request, login: omm.Request) -> omm.State | None:
        """Publish a book when it is requested. Any other name is left to end as NotFound."""
        now = self._check_week()
        entitlement = self._access.authorize(login, self._week)
        if isinstance(entitlement, omm.State):
            return entitlement
        name = request.name or ""
        instrument, equals, tcid = name.partition("=")
        pair = _PAIRS.get(instrument + equals)
        if request.domain != omm.Domain.MARKET_BY_PRICE or pair is None:
            return None
        refusal = entitlement.refusal(pair.name, tcid)
        if refusal is None and not (name in self._items and self._items[name].published.watched):
            book = self._market.order_book(pair, last_conflation(pair, now))
            self._items[name] = PriceItem(self._prices, pair, name, book, self._credit(name))
        return refusal


def open_source(target: str | None, *, seed: int | str = 0) -> omm.Provider:
    """Open `sim:mdfd`."""
    if target is not None:
        raise ValueError("Matching Data Feed Direct has no captures; its simulator is sim:mdfd")
    if isinstance(seed, str) and re.fullmatch("-?[0-9]{1,40}", seed):
        seed = int(seed)
    if not isinstance(seed, int):
        raise ValueError(f"seed must be a whole number, not {seed!r}")
    return Simulator(seed=seed, demo=True).provider
