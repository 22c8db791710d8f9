"""The gateways that a consumer hears: their heartbeats, services and dictionaries."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import TYPE_CHECKING

from omm import log
from omm.channels.nats.exchange import Answer, Ask, Exchange
from omm.channels.nats.frames import BEAT, LAST, MARK, MORE, PROBE_BEATS, Joiner, digest, unpack
from omm.codecs.errors import WireError
from omm.codecs.rwf import Decoder
from omm.dictionary import Dictionary
from omm.domains import directory
from omm.domains.dictionary import Download
from omm.domains.directory import Service
from omm.errors import DictionaryError
from omm.model.containers import FilterList, Map
from omm.model.state import State, StateCode, recoverable

if TYPE_CHECKING:
    from omm.channels.nats.tap import Tap

MAX_GATEWAYS = 1000
_SWEEP = 2.5 * PROBE_BEATS * BEAT
_MISSED = recoverable("Messages were lost on the way from the gateway", StateCode.GAP_DETECTED)
_LEFT = recoverable("The gateway has shut down")
Dictionaries = Mapping[int, Dictionary]


@cache
def _built_in() -> str:
    return digest({1: Dictionary.builtin()})


class Gateway:
    """One run of a gateway on one connection."""

    def __init__(self, name: str) -> None:
        self.id = name
        self.services: dict[str, Service] = {}
        self.digest: str | None = None  # of its dictionaries, once it has described itself
        self.dictionaries: Dictionaries | None = None
        self.decoder = Decoder({})
        self.taps: dict[Tap, None] = {}
        self.heard = 0.0
        self.allowed = False  # a pause of ours, since it was heard
        self.next: int | None = None  # the number of its next heartbeat
        self.joiner = Joiner()


class Roster:
    """`on_change` is called when a gateway has come, gone or changed. `known` has dictionaries by their digest."""

    def __init__(
        self,
        exchange: Exchange,
        silence: float,
        known: dict[str, Dictionaries],
        on_change: Callable[[], None],
    ) -> None:
        self.gateways: dict[str, Gateway] = {}
        self._exchange = exchange
        self._timers = exchange.timers
        self._silence = silence
        self._known = known
        self._on_change = on_change
        self._loading: dict[str, tuple[Gateway, Ask]] = {}  # by digest
        self._reader = Decoder({1: Dictionary.builtin()})
        self._greeted = -1.0
        exchange.port.subscribe(exchange.subjects.beat("*"))
        self._greet()
        self._timers.set(self, _SWEEP, self._sweep)

    def _greet(self) -> None:
        """Every gateway answers by describing itself."""
        if self._timers.now >= self._greeted + BEAT or self._greeted < 0:
            self._greeted = self._timers.now
            self._exchange.port.publish(self._exchange.subjects.hello, b"")

    def excuse(self) -> None:
        """Count silence from now, because we have not been listening."""
        for gateway in self.gateways.values():
            gateway.heard = self._timers.now

    def allow_for(self, pause: float) -> None:
        """Our own process stood still, so a heartbeat may be on its way in. Once for each, or none would be missed."""
        for gateway in self.gateways.values():
            if not gateway.allowed:
                gateway.heard, gateway.allowed = min(gateway.heard + pause, self._timers.now), True

    def receive(self, name: str, data: bytes) -> None:
        gateway = self.gateways.get(name)
        try:
            frame = unpack(data)
            if gateway is not None and (frame.flags & LAST or frame.number != gateway.next):
                self._drop(gateway, _LEFT if frame.flags & LAST else _MISSED)
                gateway = None
            if gateway is None and (frame.flags & LAST or len(self.gateways) >= MAX_GATEWAYS):
                return
            if gateway is None:
                gateway = self.gateways[name] = Gateway(name)
                self._timers.set(gateway, self._silence, partial(self._check, gateway))
            gateway.heard, gateway.next, gateway.allowed = self._timers.now, frame.number + 1, False
            if frame.place == 0:
                gateway.joiner = Joiner()
            description = b"" if frame.flags & MARK else gateway.joiner.add(frame)
            if description:
                self._describe(gateway, description)
        except WireError as error:
            log.warn("a gateway could not be understood", gateway=name[:40], why=str(error))
            if gateway is not None:
                self._drop(gateway, _MISSED)
            return
        if gateway.digest is None and not frame.flags & MORE:
            self._greet()
        elif gateway.dictionaries is None and gateway.digest is not None:
            self._load(gateway, gateway.digest)

    def _describe(self, gateway: Gateway, data: bytes) -> None:
        message = self._reader.decode(data)
        if not isinstance(message.payload, Map) or not message.name:
            raise WireError("its description is no source directory")
        listed = [
            directory.changed(Service("", entry.key), entry.value, lambda _name: None)
            for entry in message.payload
            if isinstance(entry.value, FilterList)
        ]
        services = {each.name: each for each in listed if each.name}
        if (services, message.name) != (gateway.services, gateway.digest):
            if message.name != gateway.digest:
                gateway.dictionaries = None
                self._lose_taps(gateway, recoverable("The gateway's dictionary has changed"))
            gateway.services, gateway.digest = services, message.name
            self._on_change()

    def _load(self, gateway: Gateway, wanted: str) -> None:
        if wanted == _built_in():
            self._known[wanted] = {1: Dictionary.builtin()}
        if wanted in self._known:
            gateway.dictionaries = self._known[wanted]
            self._on_change()
        elif wanted not in self._loading:
            subject = self._exchange.subjects.dictionaries(gateway.id)
            ask = Ask(subject, b"", partial(self._loaded, wanted), partial(self._not_loaded, wanted))
            self._loading[wanted] = gateway, self._exchange.ask(ask)

    def _loaded(self, wanted: str, answer: Answer) -> None:
        downloads: dict[int, Download] = {}
        try:
            messages = [self._reader.decode(data) for _, data in answer if data]
            for message in messages:
                downloads.setdefault(message.identifier or 1, Download()).add(message.payload)
            loaded = {number: each.build() for number, each in downloads.items()}
        except (WireError, DictionaryError) as error:
            self._not_loaded(wanted, recoverable(str(error)))
            return
        self._loading.pop(wanted, None)
        if messages and messages[0].name == wanted:  # Or else it has changed meanwhile.
            for stale in self._known.keys() - {each.digest for each in self.gateways.values()}:
                del self._known[stale]
            self._known[wanted] = loaded
            for gateway in [each for each in self.gateways.values() if each.digest == wanted]:
                self._load(gateway, wanted)

    def _not_loaded(self, wanted: str, why: State) -> None:
        log.warn("a gateway's dictionaries could not be loaded", why=why.text)
        self._timers.set(wanted, 1.0, partial(self._stop_loading, wanted))

    def _stop_loading(self, wanted: str) -> None:
        """The next gateway to be heard with this digest is asked."""
        self._timers.cancel(wanted)
        self._exchange.cancel(self._loading.pop(wanted)[1])

    def _check(self, gateway: Gateway) -> None:
        left = gateway.heard + self._silence - self._timers.now
        if left > 1e-6:
            self._timers.set(gateway, left, partial(self._check, gateway))
        else:
            log.warn("a gateway has gone silent", gateway=gateway.id[:40])
            self._drop(gateway, recoverable(f"The gateway has been silent for {self._silence:g} seconds"))

    def _drop(self, gateway: Gateway, why: State) -> None:
        self.gateways.pop(gateway.id, None)
        self._timers.cancel(gateway)
        for wanted in [each for each, (asked, _) in self._loading.items() if asked is gateway]:
            self._stop_loading(wanted)
        gateway.dictionaries = None
        self._lose_taps(gateway, why)
        self._on_change()

    def _lose_taps(self, gateway: Gateway, why: State) -> None:
        for tap in list(gateway.taps):
            tap.fail(why)

    def _sweep(self) -> None:
        """Every item has a mark now and then, so one that has had nothing is cut off from its subject."""
        self._timers.set(self, _SWEEP, self._sweep)
        for tap in [tap for gateway in self.gateways.values() for tap in gateway.taps]:
            heard, tap.heard = tap.heard, False
            if not heard:
                tap.fail(_MISSED)
