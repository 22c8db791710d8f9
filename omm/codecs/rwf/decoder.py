"""Bytes to messages."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sized
from types import MappingProxyType

from omm.codecs.errors import WireError
from omm.codecs.rwf import kinds, lazy
from omm.codecs.rwf.frames import NO_SETS
from omm.codecs.rwf.headers import read_header
from omm.codecs.rwf.scopes import STANDARD, Tables
from omm.codecs.rwf.ticks import offer_ticks, read_tick
from omm.codecs.rwf.walk import Walk
from omm.dictionary import Dictionary
from omm.domains.set_definitions import SetDefinitions
from omm.model.messages import Close, Message, Refresh, Status, Update
from omm.model.state import StreamState

MAX_STREAMS = 1_000_000  # that use a dictionary other than the standard one

_Definitions = Iterable[SetDefinitions] | Mapping[str, SetDefinitions]


class Decoder:
    """Decodes one connection's messages, in their order.

    The standard fields are under id 1. Assign to `dictionaries` or `set_definitions` to replace them: both
    are copied, and messages that are already decoded keep the old ones.
    """

    __slots__ = ("_definitions", "_standard", "_streams", "_tables")

    def __init__(self, dictionaries: Mapping[int, Dictionary], set_definitions: _Definitions = ()) -> None:
        self._streams: dict[int, int] = {}  # the dictionary id of each stream that has its own
        self._use(dictionaries, set_definitions)

    def _use(self, dictionaries: Mapping[int, Dictionary], definitions: _Definitions) -> None:
        self._definitions = tuple(definitions.values() if isinstance(definitions, Mapping) else definitions)
        self._tables = Tables(dictionaries, self._definitions)
        self._standard = self._tables.scope(STANDARD)

    @property
    def dictionaries(self) -> Mapping[int, Dictionary]:
        return MappingProxyType(self._tables.dictionaries)

    @dictionaries.setter
    def dictionaries(self, dictionaries: Mapping[int, Dictionary]) -> None:
        self._use(dictionaries, self._definitions)

    @property
    def set_definitions(self) -> _Definitions:
        return self._definitions

    @set_definitions.setter
    def set_definitions(self, definitions: _Definitions) -> None:
        self._use(self._tables.dictionaries, definitions)

    def forget(self, stream_id: int) -> None:
        """Drop what is known of a stream that this side has closed."""
        self._streams.pop(stream_id, None)

    def decode(self, data: bytes, standard: Dictionary | None = None) -> Message:
        """One whole message. Raises `WireError` if it is malformed; using the result never does.

        `standard` has the standard fields, for a stream whose service has others than the rest.
        """
        if len(data) > kinds.MAX_BYTES:
            raise WireError(f"a message of {len(data)} bytes passes the limit of {kinds.MAX_BYTES}")
        if type(data) is not bytes:
            data = bytes(data)  # The payload keeps it, so it must not change.
        if standard is not None:
            return self._message(data, self._tables.with_standard(standard))
        update = read_tick(data, self._standard)
        if update is None or update.stream_id in self._streams:
            return self._message(data, self._tables)
        return update

    def offer(
        self, inbox: deque[bytes], offer: Callable[[Update], bool], queue: Sized, limit: int
    ) -> Update | None:
        """A quicker `decode` for the updates at the front of `inbox`: see `offer_ticks`."""
        return offer_ticks(inbox, self._standard, self._streams, offer, queue, limit)

    def _message(self, data: bytes, tables: Tables) -> Message:
        header = read_header(data)
        message, kind, walk = header.message, header.payload_type, Walk(tables)
        if header.attributes:
            Walk(tables).check(header.attributes_type, header.attributes, NO_SETS, 2)
        frame = walk.check(kind, header.payload, NO_SETS, 2)
        if walk.dictionary_id is not None and isinstance(message, Refresh):
            self._remember(message.stream_id, walk.dictionary_id)
        elif isinstance(message, Refresh) and message.clear_cache and not message.part_number:
            self.forget(message.stream_id)  # A new image that names none has the standard fields.
        scope = tables.scope(self._streams.get(message.stream_id, STANDARD))
        if frame is None:
            payload = lazy.build(kind, header.payload, scope, NO_SETS, 2)
        else:
            payload = lazy.table(kind, header.payload, frame, scope, 2)
        if self._streams and _is_last(message):
            self.forget(message.stream_id)
        lazy.filled(header, payload, scope, 1)
        if isinstance(message, Close):
            for stream_id in message.stream_ids:
                self.forget(stream_id)
        return message

    def _remember(self, stream_id: int, dictionary_id: int) -> None:
        if dictionary_id in (0, STANDARD):
            self.forget(stream_id)
        elif len(self._streams) < MAX_STREAMS or stream_id in self._streams:
            self._streams[stream_id] = dictionary_id
        else:  # To forget another stream instead would give it false values.
            raise WireError(f"more than {MAX_STREAMS} streams have a dictionary of their own")


def _is_last(message: Message) -> bool:
    if isinstance(message, Refresh) and message.state.stream is StreamState.NON_STREAMING:
        return message.complete
    if isinstance(message, Refresh | Status):
        return message.state is not None and message.state.closed
    return isinstance(message, Close)
