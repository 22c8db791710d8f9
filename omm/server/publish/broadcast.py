"""A gateway's side of NATS, with no I/O and no clock: one stream for each item, however many consumers follow it.

A lost frame shows as a jump in an item's numbers. So that the loss of its last one shows too, an item that has gone
quiet gets a mark with its number, just after a heartbeat. A loss that takes the mark as well takes that heartbeat.
"""

import itertools
import secrets
from collections import deque
from collections.abc import Callable

import attrs

from omm import log
from omm.channels.nats import frames
from omm.channels.nats.frames import BEAT, LAST, MARK, PROBE_BEATS, Port, pack, pieces
from omm.channels.nats.subjects import Subjects, read_path
from omm.codecs.errors import WireError
from omm.codecs.rwf import Decoder, encode
from omm.dictionary import Dictionary
from omm.domains import dictionary, directory, login
from omm.errors import UsageError
from omm.model.messages import Close, Domain, Message, Refresh, Request, Status, Update, replaced
from omm.model.state import DataState, State, StateCode, StreamState, closed, recoverable
from omm.provider import STANDARD, Hub, ProviderSession, Rules, Stream

MAX_ASKERS = 10_000  # that wait for one item
MAX_KEY = 4096  # bytes of the rest of an item's key
_LOGIN_ID, _DIRECTORY_ID = 1, 2
_GREETING = 0.02  # seconds between descriptions at least
_MARK_AFTER = 1, 4  # quiet beats
_ENDED = recoverable("The gateway has stopped publishing the item")


@attrs.define(eq=False)
class _Item:
    path: str
    subject: str
    request: Request
    number: int  # of its latest frame
    changed: int = 0  # the beat in which that went
    state: State | None = None  # None until its first answer
    has_image: bool = False
    in_parts: bool = False
    askers: list[str] = attrs.Factory(list)
    answering: list[str] = attrs.Factory(list)  # those who get the refresh under way, if it is not for all
    place: int = 0  # in that answer


class Broadcast:
    """It lasts for one connection to the broker. `takes` is the backend's."""

    def __init__(
        self,
        hub: Hub,
        port: Port,
        subjects: Subjects,
        most: int,
        takes: Callable[[Message, Request | None], bool],
    ) -> None:
        self.id = secrets.token_hex(6)
        self.failure: str | None = None
        self.updates = self.refreshes = 0
        self._hub, self._port, self._subjects, self._takes = hub, port, subjects, takes
        self.items: dict[int, _Item] = {}  # by stream id
        self._by_path: dict[str, _Item] = {}
        self._ids = itertools.count(_DIRECTORY_ID + 1)
        self._beats = self._pulse = 0  # the beats so far, and the number of the last frame on their subject
        self._beat_at = self._described_at = -1.0
        self._wanted = True  # A description is.
        self._changed: deque[set[_Item]] = deque([set() for _ in range(max(_MARK_AFTER) + 1)])  # by beats ago
        self._probes: list[set[_Item]] = [set() for _ in range(PROBE_BEATS)]
        self._unwatched: set[_Item] = set()
        self._again: list[_Item] = []
        self._served: tuple[dict[int, Dictionary], str, list[bytes]] = {}, "", []
        self._decoder = Decoder({1: hub.dictionary})
        self._asks = subjects.ask("", "")[:-1]
        self._session = ProviderSession(
            hub, self._on_message, Rules(streams=most + 1, share=self._share, on_end=self._on_end)
        )
        self._request(
            attrs.evolve(login.request("nats", 1, {"ApplicationName": "omm gateway"}), stream_id=_LOGIN_ID)
        )
        self._request(Request(domain=Domain.SOURCE, stream_id=_DIRECTORY_ID))
        for subject in (
            subjects.ask("*.*.*.*", self.id),
            subjects.dictionaries(self.id),
            f"{port.inbox}.*",
            subjects.hello,
        ):
            port.subscribe(subject)

    def close(self) -> None:
        self._port.publish(self._subjects.beat(self.id), pack(LAST, self._pulse + 1))
        self.items.clear()
        self._session.close()

    def _request(self, message: Message) -> None:
        """Once the login has ended, those who ask hear that this gateway has gone, and ask the next."""
        if self.failure is None and self._takes(message, self._session.login):
            self._session.receive(message)

    # What consumers say

    def receive(self, subject: str, reply: str, data: bytes) -> None:
        if subject == self._subjects.hello:
            self._wanted = True
        elif subject.startswith(self._port.inbox):  # The broker says that a probe had no subscriber.
            stream_id = subject.rpartition(".")[2]
            if not data and stream_id.isdecimal() and (item := self.items.get(int(stream_id))):
                self._unwatched.add(item)
        elif not reply.startswith("_INBOX.") or any(each in reply for each in "*> \t"):
            log.warn("a request was ignored, since its reply would go to no inbox")
        elif subject.startswith(self._asks):
            self._on_ask(subject[len(self._asks) :].rpartition(".")[0], reply, data)
        else:
            place = 0
            for part in self._dictionary_parts():
                place = self._answer([reply], 0, place, part)
            self._port.publish(reply, pack(LAST, 0, place))

    def _on_ask(self, path: str, reply: str, body: bytes) -> None:
        item = self._by_path.get(path)
        if item is None:
            try:
                item = self._open(path, body)
            except (WireError, UsageError) as error:
                refusal = encode(
                    Status(
                        state=closed(f"The gateway cannot read the request: {error}", StateCode.USAGE_ERROR)
                    )
                )
                self._port.publish(reply, pack(LAST, 0, self._answer([reply], 0, 0, refusal)))
                return
        self._unwatched.discard(item)
        if len(item.askers) < MAX_ASKERS:
            item.askers.append(reply)
        if not item.in_parts:
            self._again.append(item)

    def _open(self, path: str, body: bytes) -> _Item:
        service, domain, name = read_path(path, body)
        catalog = self._hub.catalogs.get(service)
        if (
            catalog is not None
            and self._hub.dictionaries_of(catalog.service) != self._hub.field_dictionaries()
        ):
            raise UsageError(
                f"a broker has one dictionary for each id, and {service} uses another with a taken id"
            )
        rest = self._decoder.decode(body) if 0 < len(body) <= MAX_KEY else None if body else Request()
        if not isinstance(rest, Request):
            raise WireError(f"the rest of a key must be a request of {MAX_KEY} bytes at most")
        stream_id = next(self._ids)
        given = {
            each: getattr(rest, each)
            for each in ("name_type", "filter", "identifier", "attributes", "payload", "qos")
        }
        request = Request(name, domain=domain, service=service, stream_id=stream_id, **given)
        # An item that is opened again must not take up its old numbers.
        item = _Item(path, self._subjects.data(path, self.id), request, stream_id % 2**24 << 40)
        self.items[stream_id] = self._by_path[path] = item
        self._probes[stream_id % len(self._probes)].add(item)
        return item

    def settle(self) -> None:
        """Ask the hub for the refreshes that are awaited: one for all who asked together."""
        while self._again:
            again, self._again = dict.fromkeys(self._again), []
            for item in again:
                if item.askers and not item.in_parts and item.request.stream_id in self.items:
                    self._request(item.request)

    # What the hub says

    def _share(self, stream: Stream, update: Update) -> None:
        self._on_message(replaced(update, stream_id=stream.request.stream_id, domain=stream.request.domain))

    def _on_message(self, message: Message) -> None:
        item = self.items.get(message.stream_id)
        if item is None:
            self._on_other(message)
        elif type(message) is Update:
            self.updates += 1
            message.name = None
            if data := self._encoded(item, message):
                self._publish(item, data)
        else:
            self._on_item(item, message)

    def _on_other(self, message: Message) -> None:
        state = getattr(message, "state", None)
        if message.stream_id == _LOGIN_ID and state is not None and state.closed:
            self.failure = f"the source has ended the gateway's login: {state}"
        self._wanted |= message.stream_id == _DIRECTORY_ID

    def _on_item(self, item: _Item, message: Message) -> None:
        state = message.state if isinstance(message, Refresh | Status) else None
        if (
            state is not None
            and state.stream is StreamState.REDIRECTED
            and message.service in self._hub.catalogs
        ):
            message.service_id = self._hub.catalogs[message.service].service.id
        if not (data := self._encoded(item, message)):
            return
        if isinstance(message, Refresh):
            self._on_refresh(item, message, data)
        elif state is not None and (state.closed or state.data is DataState.SUSPECT):
            if item.state is not None and (state != item.state or getattr(message, "clear_cache", False)):
                self._publish(item, data)
            self._finish(item, item.askers, self._answer(item.askers, item.number, 0, data))
            item.state = state
        else:
            self._publish(item, data)
            item.state = item.state if state is None or not state.ok else state
        if isinstance(message, Status) and message.clear_cache:
            item.has_image = False
        if state is not None and (
            state.closed or (state.stream is StreamState.NON_STREAMING and not item.in_parts)
        ):
            self._remove(item)

    def _on_refresh(self, item: _Item, message: Refresh, data: bytes) -> None:
        if not item.in_parts or (message.clear_cache and not message.part_number):
            self.refreshes += 1
            item.askers += item.answering
            item.answering, item.place = [], 0
            nothing_new = item.state is None or (
                message.solicited and item.has_image and message.state == item.state
            )
            if nothing_new and item.askers:
                item.answering, item.askers = item.askers, []
            elif message.clear_cache:  # It is for all, so the askers are told where on the subject it begins.
                self._finish(item, item.askers, 0)
        item.in_parts, item.has_image, item.state = not message.complete, True, message.state
        if not item.answering:
            # It is news to every follower, so none may take it for the answer to one of its handles.
            self._publish(item, encode(replaced(message, solicited=False)) if message.solicited else data)
        else:
            item.place = self._answer(item.answering, item.number, item.place, data)
            if message.complete:
                self._finish(item, item.answering, item.place)
        if message.complete and item.askers:
            self._again.append(item)

    def _encoded(self, item: _Item, message: Message) -> bytes:
        try:
            return encode(message)
        except UsageError as error:
            log.warn(
                "a message cannot be encoded, so its stream is closed", item=item.request.name, why=str(error)
            )
            state = self._hub.unencodable(
                item.request.service, f"The gateway cannot encode a message: {error}"
            )
            self._on_item(item, Status(state=state))
            self._unwatched.add(item)
            return b""

    def _on_end(self, stream: Stream) -> None:
        if (item := self.items.get(stream.request.stream_id)) is not None:
            self._on_item(item, Status(state=_ENDED))

    def _remove(self, item: _Item) -> None:
        stream_id = item.request.stream_id
        if self.items.pop(stream_id, None) is not None:
            del self._by_path[item.path]
            self._probes[stream_id % len(self._probes)].discard(item)
            if left := item.askers + item.answering:
                item.answering.clear()
                self._finish(item, left, self._answer(left, item.number, 0, encode(Status(state=_ENDED))))

    # What goes to the broker

    def _publish(self, item: _Item, data: bytes) -> None:
        for flags, piece in pieces(data, self._port.max_payload):
            item.number += 1
            self._port.publish(item.subject, pack(flags, item.number, 0, piece))
        item.changed = self._beats
        self._changed[0].add(item)

    def _answer(self, replies: list[str], number: int, place: int, data: bytes) -> int:
        """Returns the place of the next frame."""
        for flags, piece in pieces(data, self._port.max_payload):
            for reply in replies:
                self._port.publish(reply, pack(flags, number, place, piece))
            place += 1
        return place

    def _finish(self, item: _Item, replies: list[str], place: int) -> None:
        for reply in replies:
            self._port.publish(reply, pack(LAST, item.number, place))
        replies.clear()

    def deadline(self) -> float:
        return (
            0.0
            if self._again
            else min(self._beat_at, self._described_at + _GREETING if self._wanted else self._beat_at)
        )

    def tick(self, now: float) -> None:
        if self.failure is not None:
            return
        subject, dictionaries = self._subjects.beat(self.id), self._hub.field_dictionaries()
        if dictionaries != self._served[0]:
            self._served, self._wanted = (dictionaries, frames.digest(dictionaries), []), True
        if self._wanted and now >= self._described_at + _GREETING:
            self._wanted, self._described_at = False, now
            services = directory.payload([each.service for each in self._hub.catalogs.values()], None)
            data = encode(Refresh(self._served[1], domain=Domain.SOURCE, payload=services))
            for place, (flags, piece) in enumerate(pieces(data, self._port.max_payload)):
                self._pulse += 1
                self._port.publish(subject, pack(flags, self._pulse, place, piece))
        if now >= self._beat_at:
            self._beat_at, self._pulse = now + BEAT, self._pulse + 1
            self._port.publish(subject, pack(MARK, self._pulse))
            self._after_beat()

    def _after_beat(self) -> None:
        unwatched, self._unwatched = self._unwatched, set()
        for item in unwatched:
            self._request(Close(domain=item.request.domain, stream_id=item.request.stream_id))
        for age in _MARK_AFTER:
            for item in self._changed[age]:
                if item.changed == self._beats - age:
                    self._port.publish(item.subject, pack(MARK, item.number))
        for item in self._probes[self._beats % len(self._probes)]:
            self._port.publish(
                item.subject, pack(MARK, item.number), f"{self._port.inbox}.{item.request.stream_id}"
            )
        self._beats += 1
        self._changed.pop()
        self._changed.appendleft(set())

    def _dictionary_parts(self) -> list[bytes]:
        dictionaries, name, parts = self._served
        if not parts:
            parts += [
                encode(Refresh(name, domain=Domain.DICTIONARY, identifier=number, payload=part))
                for number, each in dictionaries.items()
                for half in STANDARD
                for part in dictionary.parts(each, half, dictionary.Verbosity.VERBOSE)
            ]
        return parts
