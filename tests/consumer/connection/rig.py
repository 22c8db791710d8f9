"""Servers that can be cut, killed and restarted, and a consumer that moves in step with them on a fake clock."""

from unittest import mock

import omm
from omm.channels import DirectChannel
from omm.consumer.dispatch.waiting import Waiter
from tests.consumer.admin.rig import Watcher
from tests.consumer.connection.loopback import PATIENCE, Relay, in_step
from tests.support import waiting


class Host(Relay):
    """The service A, whose items X and Y have this host's own bid. `spare` services come before it."""

    def __init__(self, bid, spare=0, link=None, **options):
        self.provider = omm.Provider(**options)
        for number in range(spare):
            self.provider.add_service(f"SPARE{number}")
        self.service = self.provider.add_service("A")
        self.items = {name: self.service.publish(name, {22: bid}) for name in "XY"}
        super().__init__(lambda: DirectChannel(self.provider, owned=False), self.provider, **link or {})

    @property
    def open_items(self):
        return sorted(each.name for each in self.provider.requests)

    def asked(self, domain=omm.Domain.MARKET_PRICE):
        return [each for each in self.heard if isinstance(each, omm.Request) and each.domain == domain]


class Farm:
    """While the constructor waits, time passes by itself and `meanwhile` is called. After that it stands still."""

    def __init__(self, stack, dictionary):
        self.now, self.hosts, self.consumer = 0.0, [], None
        self.meanwhile = lambda: None
        self._stack, self._dictionary = stack, dictionary

    def host(self, **options):
        return self.add(Host(len(self.hosts) + 1, **{"dictionary": self._dictionary} | options))

    def add(self, host):
        self.hosts.append(host)
        self._stack.callback(host.close)
        return host

    def connect(self, query="", **options):
        self._stack.enter_context(in_step(*self.hosts))
        source = f"rssl://{','.join(host.address for host in self.hosts)}{query}"
        with mock.patch.object(Waiter, "sleep", self._wait):
            self.consumer = omm.Consumer(source, clock=lambda: self.now, background=False, **options)
        return self._stack.enter_context(self.consumer)

    def _wait(self, *_):
        self.now += 0.5
        assert self.now < 1000, "the constructor never ended"
        self.meanwhile()

    def watch(self, name="X", **request):
        watcher = Watcher()
        request = omm.Request(name, **({"service": "A"} if name else {}) | request)
        watcher.image = omm.image_for(request.domain)
        watcher.handle = self.consumer.register_client(request, watcher)
        self.run()
        return watcher

    def run(self, seconds=0):
        for step in range(int(seconds * 2) + 1):
            self.now += 0.5 if step else 0
            while self.consumer.dispatch():
                pass
        assert self.consumer.stats()["callback_errors"] == 0

    @property
    def link(self):
        return self.consumer.stats()["connection"]


def bid(watcher):
    assert watcher.image.state.ok, watcher.image.state
    return watcher.image.fields[22]


def until(consumer, condition):
    """Dispatch until the condition holds, on the real clock."""
    waiting.until(condition, step=lambda: consumer.dispatch(0.02), seconds=PATIENCE)
