"""A provider that restarts under other dictionaries, read over each transport and through a gateway."""

import itertools
import tempfile
from pathlib import Path

import omm
from tests.simulation import routes
from tests.simulation.followers import BookFollower, RecordFollower
from tests.simulation.program import PATIENCE, Program, pick_habits
from tests.simulation.truth import Truth

QUOTES, BOOKS = ("Q1", "Q2"), ("B1", "B2")
STEPS = 40  # under each dictionary
_OWN_PRICES = "FAIR_BID", "FAIR_ASK", "HAIRCUT"
_STANDARD = {"BID": 22, "TRDPRC_1": 6, "TRDVOL_1": 178, "ORDER_PRC": 3427, "ORDER_SIZE": 3429}
_DESKS = "LDN", "NYC", "TKY"
_DOUBT = omm.State("Open", "Suspect", text="The line is down")


def site_dictionary(chance, version):
    """Standard fields, and a site's own, whose ids and enum values are dealt anew each time."""
    ids = chance.sample(range(-4, 0), 4)
    prices = _STANDARD | dict(zip(_OWN_PRICES, ids[1:], strict=True))
    rows = [f'{name} "{name}" {fid} NULL PRICE 17 REAL64 7' for name, fid in prices.items()]
    rows += [
        f'{name} "{name}" {fid} NULL ENUMERATED 3 ( 3 ) ENUM 1'
        for name, fid in (("DESK", ids[0]), ("ORDER_SIDE", 3428))
    ]
    tables = ["ORDER_SIDE 3428", '1 "BID" Bid', '2 "ASK" Ask', f"DESK {ids[0]}"]
    tables += [f'{number} "{desk}" {desk}' for number, desk in enumerate(chance.sample(_DESKS, 3), 1)]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "RDMFieldDictionary").write_text("\n".join([f"!tag Version {version}", *rows]))
        Path(folder, "enumtype.def").write_text("\n".join([f"!tag DT_Version {version}", *tables]))
        return omm.Dictionary.load(folder)


class Site:
    """A market that outlives each provider that publishes it."""

    def __init__(self, chance):
        self.chance, self.truth = chance, Truth()
        self._numbers = itertools.count(1)
        self._levels = {book: {} for book in BOOKS}
        self._items, self._service = {}, None
        for quote in QUOTES:
            fields = {name: next(self._numbers) for name in (*_OWN_PRICES, "BID", "TRDPRC_1", "TRDVOL_1")}
            self.truth.fields[quote].append(fields | {"DESK": _DESKS[0]})
        for book in BOOKS:
            self._change_book(book)

    def open(self, version, refused):
        """A new provider, which refuses the dictionaries that are named."""

        def on_request(request, _login):
            if request.domain == omm.Domain.DICTIONARY and request.name in refused:
                return omm.State("Closed", "Suspect", "NotEntitled")
            return None

        provider = omm.Provider(dictionary=site_dictionary(self.chance, version), on_request=on_request)
        self._service = provider.add_service("SITE", ["MarketPrice", "MarketByPrice"])
        for name in *QUOTES, *BOOKS:
            self._publish(name)
        return provider

    def _publish(self, name):
        if name in QUOTES:
            self._items[name] = self._service.publish(name, self.truth.fields[name][-1])
        else:
            levels = dict(self._levels[name])
            self._items[name] = self._service.publish(name, levels, domain="MarketByPrice", part_size=3)

    def step(self):
        name, roll = self.chance.choice((*QUOTES, *BOOKS)), self.chance.random()
        item, change = self._items[name], self._change_quote if name in QUOTES else self._change_book
        if roll < 0.05:
            item.set_state(_DOUBT)
        if roll < 0.15:  # The change comes as a new image that nobody asked for.
            change(name)
            self._publish(name)
        elif roll < 0.6 and name in QUOTES:
            trade = self._change_quote(name, ["TRDPRC_1", "TRDVOL_1"])
            self.truth.on_trade(name, trade["TRDPRC_1"], trade["TRDVOL_1"])
            item.update(trade, update_type="Trade")
        else:
            item.update(change(name))

    def _change_quote(self, quote, names=None):
        news = {name: next(self._numbers) for name in names or self.chance.sample((*_OWN_PRICES, "BID"), 2)}
        if not names and self.chance.random() < 0.2:
            news["DESK"] = self.chance.choice(_DESKS)
        self.truth.fields[quote].append(self.truth.fields[quote][-1] | news)
        return news

    def _change_book(self, book):
        levels, news = self._levels[book], {}
        for price in self.chance.sample(range(1, 11), 2):
            key, side = f"L{price}", "BID" if price <= 5 else "ASK"
            if key in levels and self.chance.random() < 0.4:
                news[key] = levels.pop(key) and None
            else:
                level = {"ORDER_SIDE": side, "ORDER_PRC": price, "ORDER_SIZE": next(self._numbers)}
                news[key] = levels[key] = level
        ranked = sorted((each["ORDER_PRC"], each["ORDER_SIZE"]) for each in levels.values())
        bids, asks = [each for each in ranked if each[0] <= 5], [each for each in ranked if each[0] > 5]
        self.truth.on_book(book, reversed(bids), asks)
        return news

    def followers(self, counts):
        def viewer():
            follower = RecordFollower(QUOTES[0], self.truth, counts)
            follower.view = ["FAIR_BID", "DESK", "TRDPRC_1", "TRDVOL_1"]
            return follower

        kinds = [(RecordFollower, name) for name in QUOTES] + [(BookFollower, name) for name in BOOKS]
        makers = [lambda kind=kind, name=name: kind(name, self.truth, counts) for kind, name in kinds]
        return makers + [viewer] * (self.chance.random() < 0.3)


def run(stack, _seed, chance, counts, story, _venue):
    site, habits = Site(chance), pick_habits(chance)
    transport = chance.choice((None, "rssl", "rssl", "rssl", "ws", "ws", "nats"))
    gateways = [chance.choice(routes.TRANSPORTS)] if transport and chance.random() < 0.35 else []
    story += [transport or "in process", *gateways, *habits]
    options = {"queue_limit": chance.choice((10, 20_000))}
    if transport is None:
        options["clock"] = itertools.count(step=0.001).__next__
        consumer = routes.connect_in_process(stack, site.open("1.0", ()), **options)
    else:
        stations = [stack.enter_context(routes.Station(transport))]
        if transport != "nats" and chance.random() < 0.4:
            story.append("fail-over")
            stations.append(stack.enter_context(routes.Station(transport)))
            stations[1].serve(omm.Provider())  # only to be given a port
            stations[1].close()
        stations[0].serve(site.open("1.0", ()))
        consumer = routes.connect(stack, routes.Station.url(*stations), gateways, **options)

    def linger():
        for _ in range(30):
            site.step()

    def play():
        for _ in range(STEPS):
            site.step()
            program.act()
            if chance.random() < 0.5:
                program.dispatch(0.001 if transport else 0)

    program = Program(consumer, chance, habits, site.followers(counts), linger)
    play()
    restarts = chance.randrange(3) if transport else 0
    for number in range(1, restarts + 1):
        version = chance.choice(("1.0", "1.0", f"1.{number}", f"{number + 1}.0"))
        refused = chance.choice(((), ("RWFFld", "RWFEnum"), ("RWFEnum",))) if number < restarts else ()
        story.append(f"a restart as {version}" + " that refuses a download" * bool(refused))
        stations[(number - 1) % len(stations)].close()
        site.step()
        stations[number % len(stations)].serve(site.open(version, refused))
        counts["restarts"] += 1
        program.wait(0.05)
        play()
    program.calm_down()
    program.wait(PATIENCE)
    program.check_end()
