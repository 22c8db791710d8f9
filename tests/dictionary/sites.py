"""Dictionaries that differ under one version, a third party's server, and a watcher that knows the truth."""

import tempfile
from functools import cache
from pathlib import Path

import omm
from omm.channels import DirectChannel
from omm.domains.dictionary import parts
from tests.consumer.connection.loopback import Relay
from tests.consumer.connection.rig import until

VALUES = {"BID": "1.5", "FAIR_BID": "1.25", "FAIR_ASK": "1.75", "HAIRCUT": "0.02", "MOOD": "BUSY"}
QUICK = {"retry_delay": 0.01, "max_retry_delay": 0.05}
WIRES = "rssl", "ws", "nats"
MORE = "FAIR_BID FAIR_ASK HAIRCUT"
SUSPECT = omm.State("Open", "Suspect")


@cache
def site(names="FAIR_BID FAIR_ASK", moods="CALM BUSY", version="4.1", number=1):
    """BID, the enum MOOD, and these prices with the ids -1, -2 and so on, which are also omm's own."""
    prices = [("BID", 22), *((name, -at) for at, name in enumerate(names.split(), 1))]
    fields = [f"!tag Version {version}", f"!tag DictionaryId {number}"]
    fields += [f'{name} "" {fid} NULL PRICE 17 REAL64 7' for name, fid in prices]
    fields.append('MOOD "" -8 NULL ENUMERATED 3 ( 4 ) ENUM 1')
    table = [
        f"!tag DT_Version {version}",
        "MOOD -8",
        *(f'{at} "{each}"' for at, each in enumerate(moods.split())),
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "RDMFieldDictionary").write_text("\n".join(fields))
        Path(folder, "enumtype.def").write_text("\n".join(table))
        return omm.Dictionary.load(folder)


def changed(how):
    """Another dictionary with the version of `site()`."""
    return {"fields": site("FAIR_ASK FAIR_BID"), "enums": site(moods="BUSY CALM")}[how]


def truth(dictionary):
    return {each.acronym: VALUES[each.acronym] for each in dictionary}


def by_id(dictionary):
    """The true values, as a field list that has no names."""
    values = omm.FieldList(truth(dictionary), dictionary).by_id()
    return omm.FieldList(values, NO_NAMES)


def _no_names():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "fields").write_text('UNUSED "" 32000 NULL PRICE 17 REAL64 7')
        return omm.Dictionary.load(Path(folder, "fields"))


NO_NAMES = _no_names()


class Judge:
    """Keeps an image, and notes each named field that is untrue while that is Ok."""

    def __init__(self, consumer, name="X", service="A", **request):
        self.image, self.untrue, self.states = omm.Image(), [], []
        self.handle = consumer.register_client(omm.Request(name, service=service, **request), self)

    def process_event(self, event):
        self.image.apply(event.message)
        self.states.append(self.image.state.ok)
        if self.image.state.ok:
            self.untrue += [each for each in self.shown.items() if VALUES.get(each[0]) != each[1]]

    @property
    def shown(self):
        """The fields that have a name, but for blanks and enum values with no display, which claim nothing."""
        values = {name: self.image.fields[name] for name in self.image.fields or () if isinstance(name, str)}
        values = {name: each for name, each in values.items() if each is not None}
        return {name: str(each) for name, each in values.items() if getattr(each, "display", "") is not None}

    def has(self, dictionary):
        assert not self.untrue, self.untrue
        return self.image.state.ok and self.shown == truth(dictionary)


def provider(dictionary, service="A", **hooks):
    made = omm.Provider(dictionary=dictionary, **hooks)
    made.service = made.add_service(service)
    made.item = made.service.publish("X", truth(dictionary))
    return made


def follow(stack, source, dictionary, **request):
    consumer = stack.enter_context(omm.Consumer(source, **QUICK))
    judge = Judge(consumer, **request)
    until(consumer, lambda: judge.has(dictionary))
    return consumer, judge


class ThirdParty(Relay):
    """An RSSL server whose summaries have no digest, and which changes its dictionary with no logout.

    `refused` has the names that it does not give, and `silent` those that it does not answer for.
    """

    def __init__(self, dictionary=None, **options):
        self.provider = omm.Provider(dictionary=NO_NAMES, **options)
        self.services, self.items, self.dictionaries = {}, {}, {}
        self.refused, self.silent, self.streams = set(), set(), {}
        super().__init__(lambda: _Channel(self), self.provider)
        if dictionary is not None:
            self.add("A", dictionary)

    def add(self, name, dictionary, **attributes):
        self.services[name] = self.provider.add_service(name, **attributes)
        self.redefine(dictionary, name)

    def redefine(self, dictionary, service="A"):
        self.dictionaries[service] = dictionary
        self.items[service] = self.services[service].publish("X", by_id(dictionary))

    def announce(self, service="A", state=SUSPECT):
        """Say that there is a new version (section 5.9.3.2)."""
        ids = [each for (name, _), each in self.streams.items() if name == service]
        self.say(*(omm.Status(domain="Dictionary", stream_id=each, state=state) for each in ids))

    @property
    def downloads(self):
        asked = [each for each in self.heard if isinstance(each, omm.Request) and each.domain == 5]
        return [(each.service, each.name) for each in asked if each.filter]

    def answers(self, request):
        self.streams[request.service, request.name] = request.stream_id
        key = {"domain": "Dictionary", "stream_id": request.stream_id}
        if request.name in self.refused:
            yield omm.Status(state=omm.State("Closed", "Suspect", "NotEntitled"), **key)
        elif request.name not in self.silent:
            half = "RWFEnum" if "Enum" in request.name else "RWFFld"
            whole = list(parts(self.dictionaries[request.service], half, request.filter))
            summary = {name: each for name, each in whole[0].summary.items() if name != "ContentDigest"}
            rows = [row for part in whole for row in part]
            yield omm.Refresh(payload=omm.Series(rows, omm.ElementList(summary)), **key)


class _Channel(DirectChannel):
    def __init__(self, server):
        super().__init__(server.provider, owned=False)
        self.server, self.own = server, []

    def send(self, message):
        if isinstance(message, omm.Request) and message.domain == omm.Domain.DICTIONARY:
            self.own += self.server.answers(message)
        else:
            super().send(message)

    def poll(self):
        own, self.own = self.own, []
        return [*super().poll(), *own]
