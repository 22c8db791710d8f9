"""Turns bytes into messages, and follows which dictionary each stream uses."""

from collections import deque
from collections.abc import Iterable, Mapping
from types import MappingProxyType

from omm.codecs.errors import WireError
from omm.codecs.rwf._kernels import read_update, take_updates
from omm.codecs.rwf.headers import MAX_BYTES, read_header
from omm.codecs.rwf.parser import Parser, read_nested
from omm.codecs.rwf.scopes import STANDARD, Scopes
from omm.codecs.rwf.sets import global_sets
from omm.dictionary import Dictionary
from omm.domains import SetDefinitions
from omm.model import Close, Message, Refresh, Update, ends_stream

MAX_STREAMS = 1_000_000  # that use a dictionary other than the standard one

_Definitions = Iterable[SetDefinitions] | Mapping[str, SetDefinitions]


class Decoder:
    """Decodes the messages of one connection, in their order.

    The standard fields are under the id 1. Assign to `dictionaries` or `set_definitions` to replace them. Both are
    copied, and messages that are already decoded keep the old ones.
    """

    def __init__(self, dictionaries: Mapping[int, Dictionary], set_definitions: _Definitions = ()) -> None:
        self._dictionary_ids: dict[int, int] = {}  # of each stream that has a dictionary of its own
        self._use(dictionaries, set_definitions)

    def _use(self, dictionaries: Mapping[int, Dictionary], definitions: _Definitions) -> None:
        self._definitions = tuple(definitions.values() if isinstance(definitions, Mapping) else definitions)
        self._scopes = Scopes(dict(dictionaries), global_sets(self._definitions), read_nested)

    @property
    def dictionaries(self) -> Mapping[int, Dictionary]:
        return MappingProxyType(self._scopes.dictionaries)

    @dictionaries.setter
    def dictionaries(self, dictionaries: Mapping[int, Dictionary]) -> None:
        self._use(dictionaries, self._definitions)

    @property
    def set_definitions(self) -> _Definitions:
        return self._definitions

    @set_definitions.setter
    def set_definitions(self, definitions: _Definitions) -> None:
        self._use(self._scopes.dictionaries, definitions)

    def forget(self, stream_id: int) -> None:
        """Drop what is known of a stream that this side has closed."""
        self._dictionary_ids.pop(stream_id, None)

    def decode(self, data: bytes, standard: Dictionary | None = None) -> Message:
        """Decode one whole message. This raises `WireError` if it is malformed, and using the result never does.

        `standard` gives the standard fields of a stream whose service has other ones than the rest.
        """
        if len(data) > MAX_BYTES:
            raise WireError(f"a message of {len(data)} bytes passes the limit of {MAX_BYTES}")
        scopes = self._scopes if standard is None else self._scopes.with_standard(standard)
        # The payload keeps the bytes, so a buffer that can change is copied.
        data, scope = bytes(data), scopes[STANDARD]
        update = read_update(data, scope.readers, scope.is_portable)
        if update is not None and update.stream_id not in self._dictionary_ids:
            return update
        header = read_header(data)
        before = self._dictionary_ids.get(header.message.stream_id, STANDARD)
        parser = Parser(scopes[before])
        message = parser.message(header, 1)
        if isinstance(message, Refresh):
            self._follow(message, parser.named_dictionary)
            # A refresh that changes the stream's dictionary changes it for its own lists too.
            if (now := self._dictionary_ids.get(message.stream_id, STANDARD)) != before:
                Parser(scopes[now]).message(header, 1)
        if self._dictionary_ids and ends_stream(message):
            for stream_id in message.stream_id, *(message.stream_ids if isinstance(message, Close) else ()):
                self.forget(stream_id)
        return message

    def take_updates(self, inbox: deque[bytes | Message], limit: int) -> list[Update]:
        """Remove and decode up to `limit` messages from the front, while they are ordinary updates of items."""
        scope = self._scopes[STANDARD]
        return take_updates(inbox, limit, scope.readers, scope.is_portable, self._dictionary_ids)

    def _follow(self, refresh: Refresh, dictionary_id: int | None) -> None:
        """Keep the dictionary that a refresh names for its stream. A new image that names none has the standard one."""
        if dictionary_id is None:
            if refresh.clear_cache and not refresh.part_number:
                self.forget(refresh.stream_id)
        elif dictionary_id in (0, STANDARD):
            self.forget(refresh.stream_id)
        elif len(self._dictionary_ids) < MAX_STREAMS or refresh.stream_id in self._dictionary_ids:
            self._dictionary_ids[refresh.stream_id] = dictionary_id
        else:
            # To forget another stream instead would give that stream false values.
            raise WireError(f"more than {MAX_STREAMS} streams have a dictionary of their own")
