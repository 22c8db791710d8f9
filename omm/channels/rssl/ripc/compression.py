"""zlib, which is one stream for each direction, and LZ4, which is one block for each frame."""

import zlib

import lz4.block  # type: ignore[import-untyped,unused-ignore]

from omm.channels.rssl.ripc.settings import MAX_FRAME, Compression
from omm.codecs import WireError

# Below these sizes the vendor's libraries do not compress either.
_ZLIB_THRESHOLD, _LZ4_THRESHOLD = 30, 300


class Deflater:
    def __init__(self, compression: Compression) -> None:
        self._zlib = zlib.compressobj() if compression is Compression.ZLIB else None

    def deflate(self, body: bytes) -> bytes | None:
        """Compress a body, or return None to have it sent as it is. A result must be sent even if it grew."""
        if self._zlib is not None:
            if len(body) < _ZLIB_THRESHOLD:
                return None
            return self._zlib.compress(body) + self._zlib.flush(zlib.Z_SYNC_FLUSH)
        if len(body) < _LZ4_THRESHOLD:
            return None
        block: bytes = lz4.block.compress(body, store_size=False)
        return block if len(block) < len(body) else None


class Inflater:
    def __init__(self, compression: Compression) -> None:
        self._zlib = zlib.decompressobj() if compression is Compression.ZLIB else None

    def inflate(self, data: bytes) -> bytes:
        """Inflate the body of one frame. No more is ever inflated than a frame could have held."""
        if self._zlib is None:
            try:
                return bytes(lz4.block.decompress(data, uncompressed_size=MAX_FRAME))
            except (lz4.block.LZ4BlockError, ValueError):
                raise WireError(f"an LZ4 frame is damaged, or inflates past {MAX_FRAME} bytes") from None
        try:
            body = self._zlib.decompress(data, MAX_FRAME + 1)
        except zlib.error as error:
            raise WireError(f"a zlib frame is damaged: {error}") from None
        if len(body) > MAX_FRAME:
            raise WireError(f"a zlib frame inflates past {MAX_FRAME} bytes")
        if self._zlib.unused_data:
            raise WireError("a zlib frame has data after the end of its stream")
        return body
