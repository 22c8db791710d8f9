"""A provider and its consumers on one fake clock, joined by a channel that can speak for a foreign server."""

import omm
from omm.channels import DirectChannel

LOGIN, SOURCE, DICTIONARY = omm.Domain.LOGIN, omm.Domain.SOURCE, omm.Domain.DICTIONARY
PRICE = omm.Domain.MARKET_PRICE
INFO, STATE, GROUP, LOAD, DATA, LINK, MULTICAST = range(1, 8)
OK, SUSPECT, RECOVER = "Open/Ok", "Open/Suspect", "ClosedRecover/Suspect"
REFRESH = "Refresh Open/Ok"
ROWS = "BID 22 PRICE REAL64", "ASK 25 PRICE REAL64", "SIDE 30 ENUMERATED ENUM"


def state(pair, code=0, text=""):
    return omm.State(*pair.split("/"), code, text)


def write_dictionary(folder, version="1.0", rows=ROWS, number=1, enum_version="1.0"):
    """Each row is an acronym, an id and two types. Field 30 has an enum table."""
    folder.mkdir()
    lines = [f"!tag Version {version}" if version else "", f"!tag DictionaryId {number}"]
    for name, fid, old, new in map(str.split, rows):
        length = "3 ( 1 )" if new == "ENUM" else "17"
        lines.append(f'{name} "Long {name}" {fid} NULL {old} {length} {new} 7')
    (folder / "RDMFieldDictionary").write_text("\n".join(lines))
    owner = next(row.split()[0] for row in rows if row.split()[1] == "30")
    (folder / "enumtype.def").write_text(
        f'!tag DT_Version {enum_version}\n{owner} 30\n1 "B" buy\n2 "S" sell\n'
    )
    return folder


def entry(service_id, *filters, action="Update", how="Set"):
    """One service in a directory message. Each filter is an id and a dict of elements, or any other value."""
    rows = [
        omm.FilterEntry(
            omm.FilterAction.parse(how), number, omm.ElementList(said) if isinstance(said, dict) else said
        )
        for number, said in filters
    ]
    value = None if action == "Delete" else omm.FilterList(rows)
    return omm.MapEntry(omm.MapAction.parse(action), service_id, value)


def services_map(*entries):
    return omm.Map(list(entries), None, omm.DataType.UINT)


class Watcher:
    """A handle and what has come on it."""

    def __init__(self):
        self.handle, self.messages, self.image, self._read = None, [], omm.Image(), 0

    def process_event(self, event):
        self.messages.append(event.message)
        self.image.apply(event.message)

    @property
    def last(self):
        return self.messages[-1]

    def news(self):
        """What has come since the last call: a status as its state, and the rest by class too."""
        fresh, self._read = self.messages[self._read :], len(self.messages)
        words = []
        for message in fresh:
            said, kind = getattr(message, "state", None), type(message).__name__
            pair = f"{said.stream}/{said.data}" if said else ""
            words.append(pair if kind == "Status" and said else f"{kind} {pair}".strip())
        return words


class Wire(DirectChannel):
    def __init__(self, site):
        super().__init__(site.provider, owned=False)
        self.site, self.injected = site, []
        site.wire = self

    def send(self, message):
        self.site.sent.append(message)
        self.site.times.append(self.site.now)
        answers = self.site.answer(message) if isinstance(message, omm.Request) else None
        if answers is None:
            super().send(message)
            return
        for each in answers:
            each.domain, each.stream_id = message.domain, message.stream_id
        self.injected += answers

    def poll(self):
        injected, self.injected = self.injected, []
        return [*super().poll(), *injected]


class Site:
    """`answer` sees each request first. If it returns a list of messages, they are the server's whole answer."""

    def __init__(self, stack, **options):
        self.now, self.sent, self.times = 0.0, [], []
        self.answer = lambda request: None
        self.provider = omm.Provider(**options)
        self.services, self.items = {}, {}
        self.consumer = self.wire = None
        self._stack = stack

    def add(self, name="A", items="XYZ", **attributes):
        """A service whose items have the bid 1."""
        service = self.services[name] = self.provider.add_service(name, **attributes)
        for item in items:
            self.items[name, item] = service.publish(item, {22: 1})
        return service

    def connect(self, **options):
        """Nothing moves but in a dispatch, since no thread polls."""
        consumer = omm.Consumer(self, clock=lambda: self.now, background=False, **options)
        self.consumer = self._stack.enter_context(consumer)
        return self.consumer

    def watch(self, name=None, **request):
        watcher = Watcher()
        watcher.handle = self.consumer.register_client(omm.Request(name, **request), watcher)
        self.settle()
        return watcher

    def opened(self, name=None, **request):
        """A watcher that has had its refresh."""
        watcher = self.watch(name, **request)
        assert watcher.news() == [REFRESH]
        return watcher

    def settle(self):
        while self.consumer.dispatch():
            pass
        assert self.consumer.stats()["callback_errors"] == 0

    def wait(self, seconds):
        self.settle()
        for _ in range(int(seconds * 2)):
            self.now += 0.5
            self.settle()

    def requests(self, domain=PRICE, name=None):
        return [
            each
            for each in self.sent
            if isinstance(each, omm.Request) and each.domain == domain and name in (None, each.name)
        ]

    def times_of(self, domain=PRICE, name=None):
        wanted = set(map(id, self.requests(domain, name)))
        return [time for time, each in zip(self.times, self.sent, strict=True) if id(each) in wanted]

    def say(self, domain, message, name=None):
        """As the server, on the stream of the latest such request."""
        message.domain, message.stream_id = domain, self.requests(domain, name)[-1].stream_id
        self.wire.injected.append(message)
        self.settle()

    def announce(self, *entries):
        self.say(SOURCE, omm.Update(payload=services_map(*entries)))

    def ignore(self, domain, seconds=0):
        """Leave such requests unanswered, while this much time goes by for each."""

        def answer(request):
            if request.domain != domain:
                return None
            self.now += seconds
            return []

        self.answer = answer

    def behave(self):
        self.answer = lambda request: None
