"""Writes the usual updates and containers, and leaves the rest to the general encoder in `encoder.py`."""

import struct
from collections.abc import Callable, Mapping
from typing import Any

from omm.codecs.rwf._kernels.updates import original_bytes
from omm.codecs.rwf.headers import MAX_BYTES
from omm.model import Container, Domain, Update

# These are an item's name, service, service id and name type.
Key = tuple[str | None, str | None, int | None, int | None]
EncodeUpdate = Callable[[Update, int, Key], bytes]

_NONE = None, None, None, None
_BARE_HEADER = struct.Struct(">HBBiBBB")
_UPDATE, _FIRST_CONTAINER, _FIRST_ITEM_DOMAIN = 4, 128, int(Domain.MARKET_PRICE)


class RwfWriter:
    """Gives the very bytes of the general encoder, or leaves the work, and any error, to that.

    This reference takes only payloads whose original bytes can be passed on, which needs `fine_times`. The native
    kernel also takes field lists of primitives and maps of those, and calls `writers` for the rarer types.
    """

    def __init__(
        self, writers: Mapping[int, Callable[[Any], bytes]], fine_times: bool, general: EncodeUpdate
    ) -> None:
        self._fine_times, self._general = fine_times, general

    def container(self, value: Container) -> bytes | None:
        """Write a container, or return None. A map with no values says that it holds field lists."""
        return original_bytes(value) if self._fine_times else None

    def update(self, update: Update, domain: int, key: Key) -> bytes:
        """Write an update as if it had this domain and this key, and no filter, or have `general` do so."""
        payload = update.payload
        if (
            key == _NONE
            and domain >= _FIRST_ITEM_DOMAIN
            and isinstance(payload, Container)
            and not (
                update.do_not_cache or update.do_not_conflate or update.do_not_ripple or update.discardable
            )
            and (update.seq_num, update.conflation_count, update.permission_data, update.post_user) == _NONE
            and (update.identifier, update.attributes, update.extended_header, None) == _NONE
            and (body := self.container(payload)) is not None
            and len(body) + _BARE_HEADER.size <= MAX_BYTES
        ):
            parts = domain, update.stream_id, 0, payload.data_type - _FIRST_CONTAINER, update.update_type
            try:
                return _BARE_HEADER.pack(_BARE_HEADER.size - 2, _UPDATE, *parts) + body
            except struct.error:
                pass
        return self._general(update, domain, key)
