"""A gateway's side of NATS, with no I/O and no clock. It has one stream for each item, however many follow it.

A lost frame shows as a jump in an item's numbers. When an item goes quiet, a mark repeats its number just after a
heartbeat, so the loss of its last frame shows too. A loss that takes the mark also takes that heartbeat.
"""

import itertools
import math
import secrets
from collections.abc import Callable

import attrs

from omm import log, model
from omm.channels import nats
from omm.channels.nats import HEARTBEAT, LAST, MARK, PROBE_BEATS, BrokerConnection, Subjects, pack, pieces
from omm.codecs import WireError
from omm.codecs.rwf import Decoder, encode
from omm.dictionary import Dictionary
from omm.domains import Verbosity, dictionary, directory, login
from omm.errors import UsageError
from omm.model import Domain, Message, Refresh, Request, Status, Update, replaced, state_of
from omm.primitives import StateCode, StreamState, closed
from omm.provider import STANDARD, ProviderSession, Registry, Rules, Stream
from omm.server.clients import unencodable_state
from omm.server.publish.nats_item import ENDED, NatsItem, answer

MAX_KEY_BYTES = 4096
# At least this many seconds pass between two descriptions of the gateway's services.
DESCRIPTION_GAP = 0.02
_MARK_AFTER_HEARTBEATS = 1, 4
_LOGIN_ID, _DIRECTORY_ID = 1, 2
_KEY_MEMBERS = "name_type", "filter", "identifier", "attributes", "payload", "qos"


@attrs.define
class Totals:
    connects: int = 0
    updates: int = 0
    refreshes: int = 0


@attrs.define(eq=False, slots=False)
class Broadcast:
    """It lasts for one connection to the broker, or until `failure` says why it cannot go on.

    `accepts` is the backend's. `on_output` is called for each message of the registry, on any thread that publishes.
    """

    _registry: Registry
    _broker: BrokerConnection
    _subjects: Subjects
    _most_items: int
    _accepts: Callable[[Message, Request | None], bool]
    _totals: Totals = attrs.Factory(Totals)
    _on_output: Callable[[], None] = lambda: None

    def __attrs_post_init__(self) -> None:
        registry, broker, subjects = self._registry, self._broker, self._subjects
        self.id = secrets.token_hex(6)
        self.failure: str | None = None
        self.items: dict[int, NatsItem] = {}
        self._by_path: dict[str, NatsItem] = {}
        self._stream_ids = itertools.count(_DIRECTORY_ID + 1)
        self._requested: dict[NatsItem, None] = {}
        self._decoder = Decoder({1: registry.dictionary})
        # Heartbeats and descriptions share a subject, whose latest frame has `_number`.
        self._heartbeats = self._number = 0
        self._heartbeat_at = self._described_at = -math.inf
        self._needs_description = True
        # This has the heartbeat in which each recently active item last published.
        self._active: dict[NatsItem, int] = {}
        # Each heartbeat probes one of these sets, and the next closes the items that nobody follows.
        self._probes: list[set[NatsItem]] = [set() for _ in range(PROBE_BEATS)]
        self._unfollowed: set[NatsItem] = set()
        self._dictionaries: dict[int, Dictionary] = {}
        self._digest = ""
        self._dictionary_parts: list[bytes] = []
        rules = Rules(streams=self._most_items + 1, share=self._share, on_end=self._on_end)
        self._session = ProviderSession(registry, self._on_message, rules)
        own_login = login.request("nats", 1, {"ApplicationName": "omm gateway"})
        self._request(replaced(own_login, stream_id=_LOGIN_ID))
        self._request(Request(domain=Domain.SOURCE, stream_id=_DIRECTORY_ID))
        requests, probe_replies = subjects.request("*.*.*.*", self.id), f"{broker.inbox}.*"
        for subject in requests, subjects.dictionaries(self.id), probe_replies, subjects.hello:
            broker.subscribe(subject)

    def close(self) -> None:
        self._broker.publish(self._subjects.heartbeat(self.id), pack(LAST, self._number + 1))
        self.items.clear()
        self._session.close()

    def _request(self, message: Message) -> None:
        # After a failure, requesters hear that this gateway has gone, and ask the next.
        if self.failure is None and self._accepts(message, self._session.login):
            self._session.receive(message)

    # What consumers say

    def receive(self, subject: str, reply: str, data: bytes) -> None:
        request_prefix = self._subjects.request("", "")[:-1]
        if subject == self._subjects.hello:
            self._needs_description = True
        elif subject.startswith(self._broker.inbox):
            # An empty reply is the broker's word that a probe had no subscriber.
            stream_id = subject.rpartition(".")[2]
            if not data and stream_id.isdecimal() and (item := self.items.get(int(stream_id))):
                self._unfollowed.add(item)
        elif not reply.startswith("_INBOX.") or any(each in reply for each in "*> \t"):
            log.warn("a request was ignored, since its reply would go to no inbox")
        elif subject.startswith(request_prefix):
            self._on_request(subject.removeprefix(request_prefix).rpartition(".")[0], reply, data)
        else:
            answer(self._broker, [reply], 0, self._encoded_dictionaries())

    def request_refreshes(self) -> None:
        """Ask the registry for the refreshes that are awaited: one for all who asked together."""
        while self._requested:
            requested, self._requested = self._requested, {}
            for item in requested:
                if item.needs_refresh and item.request.stream_id in self.items:
                    self._request(item.request)

    def _on_request(self, path: str, reply: str, body: bytes) -> None:
        try:
            item = self._by_path.get(path) or self._open(path, body)
        except (WireError, UsageError) as error:
            state = closed(f"The gateway cannot read the request: {error}", StateCode.USAGE_ERROR)
            answer(self._broker, [reply], 0, [encode(Status(state=state))])
            return
        self._unfollowed.discard(item)
        item.add_requester(reply)
        self._requested[item] = None

    def _open(self, path: str, body: bytes) -> NatsItem:
        service, domain, name = nats.read_path(path, body)
        registry, catalog = self._registry, self._registry.catalogs.get(service)
        if catalog is not None and registry.dictionaries_of(catalog.service) != registry.field_dictionaries():
            raise UsageError(f"a broker has one dictionary for each id, and {service} uses another one")
        rest: Message | None = Request()
        if body:
            rest = self._decoder.decode(body) if len(body) <= MAX_KEY_BYTES else None
        if not isinstance(rest, Request):
            raise WireError(f"the rest of a key must be a request of {MAX_KEY_BYTES} bytes at most")
        stream_id, members = next(self._stream_ids), {each: getattr(rest, each) for each in _KEY_MEMBERS}
        request = Request(name, domain=domain, service=service, stream_id=stream_id, **members)
        # An item that is opened again must not take up its old numbers.
        number, subject = stream_id % 2**24 << 40, self._subjects.data(path, self.id)
        item = NatsItem(path, subject, request, number, self._broker)
        self.items[stream_id] = self._by_path[path] = item
        self._probes[stream_id % len(self._probes)].add(item)
        return item

    def _encoded_dictionaries(self) -> list[bytes]:
        self._dictionary_parts = self._dictionary_parts or [
            encode(Refresh(self._digest, domain=Domain.DICTIONARY, identifier=number, payload=part))
            for number, each in self._dictionaries.items()
            for half in STANDARD
            for part in dictionary.parts(each, half, Verbosity.VERBOSE)
        ]
        return self._dictionary_parts

    # What the registry says

    def _share(self, stream: Stream, update: Update) -> None:
        self._on_message(replaced(update, stream_id=stream.request.stream_id, domain=stream.request.domain))

    def _on_message(self, message: Message) -> None:
        if (item := self.items.get(message.stream_id)) is not None:
            self._send(item, message)
        elif message.stream_id == _DIRECTORY_ID:
            self._needs_description = True
        elif message.stream_id == _LOGIN_ID and (state := state_of(message)) and state.closed:
            self.failure = f"the source has ended the gateway's login: {state}"
        self._on_output()

    def _send(self, item: NatsItem, message: Message) -> None:
        state, catalogs, number = state_of(message), self._registry.catalogs, item.number
        if isinstance(message, Update):
            self._totals.updates += 1
            message.name = None
        elif state and state.stream is StreamState.REDIRECTED and message.service in catalogs:
            message.service_id = catalogs[message.service].service.id
        try:
            data = encode(message)
        except UsageError as error:
            self._send(item, Status(state=unencodable_state(self._registry, item.request, error)))
            self._unfollowed.add(item)
            return
        if isinstance(message, Refresh):
            self._totals.refreshes += not item.in_parts
            item.send_refresh(message, data)
            if item.needs_refresh:
                self._requested[item] = None
        elif isinstance(message, Status):
            item.send_status(message, data)
        else:
            item.publish(data)
        if item.number != number:
            self._active[item] = self._heartbeats
        is_snapshot = state and state.stream is StreamState.NON_STREAMING
        if state and (state.closed or (is_snapshot and not item.in_parts)):
            self._remove(item)

    def _on_end(self, stream: Stream) -> None:
        if (item := self.items.get(stream.request.stream_id)) is not None:
            self._send(item, ENDED)

    def _remove(self, item: NatsItem) -> None:
        stream_id = item.request.stream_id
        if self.items.pop(stream_id, None) is not None:
            del self._by_path[item.path]
            self._probes[stream_id % len(self._probes)].discard(item)
            item.end()

    # What the clock calls for

    def deadline(self) -> float:
        if self._requested or self.failure is not None:
            return -math.inf
        describe_at = self._described_at + DESCRIPTION_GAP if self._needs_description else math.inf
        return min(self._heartbeat_at, describe_at)

    def tick(self, now: float) -> None:
        if self.failure is not None:
            return
        if (dictionaries := self._registry.field_dictionaries()) != self._dictionaries:
            self._dictionaries, self._digest = dictionaries, nats.digest(dictionaries)
            self._dictionary_parts, self._needs_description = [], True
        if self._needs_description and now >= self._described_at + DESCRIPTION_GAP:
            self._needs_description, self._described_at = False, now
            self._describe()
        if now >= self._heartbeat_at:
            self._heartbeat_at = now + HEARTBEAT
            self._send_heartbeat()

    def _describe(self) -> None:
        services = directory.payload([each.service for each in self._registry.catalogs.values()], None)
        data = encode(Refresh(self._digest, domain=Domain.SOURCE, payload=services))
        for place, (flags, piece) in enumerate(pieces(data, self._broker.max_payload)):
            self._number += 1
            self._broker.publish(self._subjects.heartbeat(self.id), pack(flags, self._number, place, piece))

    def _send_heartbeat(self) -> None:
        self._number += 1
        self._broker.publish(self._subjects.heartbeat(self.id), pack(MARK, self._number))
        unfollowed, self._unfollowed = self._unfollowed, set()
        for item in unfollowed:
            self._request(model.Close(domain=item.request.domain, stream_id=item.request.stream_id))
        for item, published_in in list(self._active.items()):
            quiet = self._heartbeats - published_in
            if quiet in _MARK_AFTER_HEARTBEATS:
                item.repeat_number()
            if quiet == max(_MARK_AFTER_HEARTBEATS):
                del self._active[item]
        for item in self._probes[self._heartbeats % len(self._probes)]:
            item.repeat_number(f"{self._broker.inbox}.{item.request.stream_id}")
        self._heartbeats += 1
