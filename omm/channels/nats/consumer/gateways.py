"""The gateways that a consumer hears: their heartbeats, their services, and the download of their dictionaries."""

import math
from collections.abc import Callable
from functools import cache, partial

from omm import log
from omm.channels.channel import Dictionaries
from omm.channels.nats.consumer.renumbering import Renumberings
from omm.channels.nats.consumer.router import LOST, Answer, GatewayRequest, Router, Subscriber
from omm.channels.nats.frames import HEARTBEAT, LAST, MARK, MORE, Reassembler, digest, unpack
from omm.codecs import WireError
from omm.codecs.rwf import Decoder
from omm.dictionary import Dictionary
from omm.domains import Download, Service, directory
from omm.errors import DictionaryError
from omm.model import FilterList, Map
from omm.primitives import State, recoverable

MAX_GATEWAYS = 1000
_DOWNLOAD_RETRY = 1.0
_SHUT_DOWN = recoverable("The gateway has shut down")


class Gateway:
    """One run of a gateway on one connection to the broker.

    Attributes:
        services: Its source directory, by name.
        digest: The digest of its dictionaries, once it has described itself.
        dictionaries: Its dictionaries, from when they are loaded until it is lost. Only then is it usable.
        renumberings: By service, what gives its fields the ids of that service.
        streams: The streams that are open on it, each with its service.
    """

    def __init__(self, gateway_id: str) -> None:
        self.id = gateway_id
        self.services: dict[str, Service] = {}
        self.digest: str | None = None
        self.dictionaries: Dictionaries | None = None
        self.decoder = Decoder({})
        self.renumberings: dict[str, Renumberings] = {}
        self.streams: dict[Subscriber, str] = {}
        self.reassembler = Reassembler()
        self.next_number: int | None = None
        self.heard_at = 0.0
        self.had_allowance = False

    def disable(self, why: State) -> None:
        """Make the gateway unusable, and end its streams."""
        self.dictionaries = None
        for stream in list(self.streams):
            stream.fail(why)

    def renumber(self, service: str, renumberings: Renumberings) -> None:
        """A change ends the service's streams, since an image with old field ids must not take new ones."""
        if self.renumberings.get(service) != renumberings:
            self.renumberings[service] = renumberings
            for stream in [each for each, its_service in self.streams.items() if its_service == service]:
                stream.fail(recoverable("The service's dictionary has changed"))


class GatewayMonitor:
    """It calls `on_change` when a gateway has come, gone or changed. `cache` has dictionaries by their digest."""

    def __init__(
        self, router: Router, silence: float, cache: dict[str, Dictionaries], on_change: Callable[[], None]
    ) -> None:
        self.gateways: dict[str, Gateway] = {}
        self.first_heard_at: float | None = None
        self._router, self._timers = router, router.timers
        self._silence = silence
        self._cache = cache
        self._on_change = on_change
        # The downloads under way, by digest.
        self._downloads: dict[str, tuple[Gateway, GatewayRequest]] = {}
        self._decoder = Decoder({1: Dictionary.builtin()})
        self._hello_at = -math.inf
        router.pubsub.subscribe(router.subjects.heartbeat("*"))
        self._say_hello()

    def restart_silence(self) -> None:
        """Count every gateway's silence from now, because we have not been reading."""
        for gateway in self.gateways.values():
            gateway.heard_at = self._timers.now

    def allow_for(self, pause: float) -> None:
        """Our own process stood still, so a heartbeat may be on its way in.

        A gateway gets one allowance between heartbeats, or a process that often stalls would miss every death.
        """
        for gateway in self.gateways.values():
            if not gateway.had_allowance:
                gateway.heard_at = min(gateway.heard_at + pause, self._timers.now)
                gateway.had_allowance = True

    def receive(self, gateway_id: str, data: bytes) -> None:
        """Act on a frame of a gateway's heartbeat subject."""
        try:
            self._receive(gateway_id, data)
        except WireError as error:
            log.warn("a gateway could not be understood", gateway=gateway_id[:40], why=str(error))
            if gateway_id in self.gateways:
                self._drop(self.gateways[gateway_id], LOST)

    def _receive(self, gateway_id: str, data: bytes) -> None:
        frame, gateway = unpack(data), self.gateways.get(gateway_id)
        if gateway is not None and (frame.flags & LAST or frame.number != gateway.next_number):
            self._drop(gateway, _SHUT_DOWN if frame.flags & LAST else LOST)
            gateway = None
        if gateway is None:
            if frame.flags & LAST or len(self.gateways) >= MAX_GATEWAYS:
                return
            gateway = self.gateways[gateway_id] = Gateway(gateway_id)
            self._timers.set(gateway, self._silence, partial(self._check_silence, gateway))
            if self.first_heard_at is None:
                self.first_heard_at = self._timers.now
        gateway.heard_at, gateway.had_allowance = self._timers.now, False
        gateway.next_number = frame.number + 1
        if frame.place == 0:
            gateway.reassembler = Reassembler()
        if not frame.flags & MARK and (description := gateway.reassembler.add(frame)):
            self._read_description(gateway, description)
        if gateway.digest is None and not frame.flags & MORE:
            self._say_hello()
        elif gateway.dictionaries is None and gateway.digest is not None:
            self._load_dictionaries(gateway, gateway.digest)

    def _say_hello(self) -> None:
        """Ask every gateway to describe itself, at most once a heartbeat."""
        if self._timers.now >= self._hello_at + HEARTBEAT:
            self._hello_at = self._timers.now
            self._router.pubsub.publish(self._router.subjects.hello, b"")

    def _read_description(self, gateway: Gateway, data: bytes) -> None:
        """A description is a refresh of the source directory, whose name is the digest of the dictionaries."""
        message = self._decoder.decode(data)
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
                gateway.disable(recoverable("The gateway's dictionary has changed"))
            gateway.services, gateway.digest = services, message.name
            self._on_change()

    def _check_silence(self, gateway: Gateway) -> None:
        left = gateway.heard_at + self._silence - self._timers.now
        if left > 1e-6:
            self._timers.set(gateway, left, partial(self._check_silence, gateway))
        else:
            log.warn("a gateway has gone silent", gateway=gateway.id[:40])
            self._drop(gateway, recoverable(f"The gateway has been silent for {self._silence:g} seconds"))

    def _drop(self, gateway: Gateway, why: State) -> None:
        self.gateways.pop(gateway.id, None)
        self._timers.cancel(gateway)
        for wanted in [each for each, (asked, _) in self._downloads.items() if asked is gateway]:
            self._cancel_download(wanted)
        gateway.disable(why)
        self._on_change()

    # Dictionaries. `wanted` is always a digest.

    def _load_dictionaries(self, gateway: Gateway, wanted: str) -> None:
        if wanted == _builtin_digest():
            self._cache[wanted] = {1: Dictionary.builtin()}
        if wanted in self._cache:
            gateway.dictionaries = self._cache[wanted]
            self._on_change()
        elif wanted not in self._downloads:
            subject = self._router.subjects.dictionaries(gateway.id)
            on_failure = partial(self._on_download_failure, wanted)
            request = GatewayRequest(subject, b"", partial(self._on_download, wanted), on_failure)
            self._downloads[wanted] = gateway, request
            self._router.request(request)

    def _on_download(self, wanted: str, answer: Answer) -> None:
        by_id: dict[int, Download] = {}
        try:
            messages = [self._decoder.decode(data) for _, data in answer if data]
            for message in messages:
                by_id.setdefault(message.identifier or 1, Download()).add(message.payload)
            dictionaries = {number: download.build() for number, download in by_id.items()}
        except (WireError, DictionaryError) as error:
            self._on_download_failure(wanted, recoverable(str(error)))
            return
        self._downloads.pop(wanted, None)
        # The gateway's dictionaries may have changed since it was asked.
        if messages and messages[0].name == wanted:
            for unused in self._cache.keys() - {each.digest for each in self.gateways.values()}:
                del self._cache[unused]
            self._cache[wanted] = dictionaries
            for gateway in [each for each in self.gateways.values() if each.digest == wanted]:
                self._load_dictionaries(gateway, wanted)

    def _on_download_failure(self, wanted: str, why: State) -> None:
        log.warn("a gateway's dictionaries could not be loaded", why=why.text)
        self._timers.set(wanted, _DOWNLOAD_RETRY, partial(self._cancel_download, wanted))

    def _cancel_download(self, wanted: str) -> None:
        """After this, the next gateway that is heard with this digest is asked."""
        self._timers.cancel(wanted)
        self._router.cancel(self._downloads.pop(wanted)[1])


@cache
def _builtin_digest() -> str:
    return digest({1: Dictionary.builtin()})
