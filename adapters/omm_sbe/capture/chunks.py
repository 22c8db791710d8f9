"""A file's content in chunks, inflated if it is gzip. A pipe will do."""

import os
import stat
import sys
import zlib
from collections.abc import Iterator

CHUNK_SIZE = 64 * 1024
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_WINDOW = 16 + zlib.MAX_WBITS


class Chunks:
    """An open file. A fault in reading or inflating it ends the content early, and `fault` says why."""

    def __init__(self, path: str | os.PathLike[str], check_first: bool = False) -> None:
        """With `check_first`, a regular gzip file is inflated twice, so that no damaged member gives anything."""
        # Unbuffered, so that a read from a pipe returns what has arrived and does not wait for more.
        self._file = open(path, "rb", buffering=0)  # noqa: SIM115
        status = os.fstat(self._file.fileno())
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self.position = 0
        self.compressed = False
        self.fault: str | None = None
        self.cut_off = False  # The fault is only that the file stops.
        self.spoiled = False  # Content has been given that then proved damaged.
        self._end = sys.maxsize  # of what may be read
        self._member_at = 0
        self._chunks = self._content(check_first and self.size is not None)

    def read(self, least: int) -> bytes:
        """The next `least` bytes or more; fewer only at the end of the content."""
        parts = []
        for chunk in self._chunks:
            parts.append(chunk)
            least -= len(chunk)
            if least <= 0:
                break
        return b"".join(parts)

    def close(self) -> None:
        self._file.close()

    def _content(self, check_first: bool) -> Iterator[bytes]:
        try:
            data = self._read()
            if len(data) < len(_GZIP_MAGIC):
                data += self._read()
            self.compressed = data.startswith(_GZIP_MAGIC)
            if self.compressed:
                if not check_first or (data := self._check(data)):
                    yield from self._inflate(data)
                return
            while data:
                yield data
                data = self._read()
        except OSError as error:
            self.fault = f"the file cannot be read: {error.strerror}"

    def _check(self, data: bytes) -> bytes:
        """Make the file end before its first damaged member, and begin it again. Return its first bytes."""
        start = self._file.tell() - self.position
        for _ in self._inflate(data):
            pass
        self._end = self._member_at if self.fault and not self.cut_off else self.position
        self._file.seek(start)
        self.position, self.spoiled = 0, False
        return self._read()

    def _read(self) -> bytes:
        data = self._file.read(min(CHUNK_SIZE, self._end - self.position))
        self.position += len(data)
        return data

    def _inflate(self, data: bytes) -> Iterator[bytes]:
        """Inflate one gzip member after another. `position` leaves out input that still waits in `data`."""
        member, given = zlib.decompressobj(_GZIP_WINDOW), False
        while True:
            before = member.copy()
            try:
                chunk = member.decompress(data, CHUNK_SIZE)
            except zlib.error as error:
                self.fault = f"the gzip data is damaged: {str(error).rpartition(': ')[2]}"
                # A call that fails returns nothing, so go over its input again, a byte at a time.
                self.position -= len(data)
                chunk = self._salvage(before, data)
                self.spoiled = given or bool(chunk)
                yield chunk
                return
            data = member.unused_data if member.eof else member.unconsumed_tail
            if chunk:
                given = True
                self.position -= len(data)
                yield chunk
                self.position += len(data)
            if member.eof:
                # Zeros may pad a member, as on tape; gzip itself passes over them.
                while not (data := data.lstrip(b"\0")):
                    if not (data := self._read()):
                        return
                member, given = zlib.decompressobj(_GZIP_WINDOW), False
                self._member_at = self.position - len(data)
            elif not chunk and not (data := data + self._read()):
                self.fault, self.cut_off = "the gzip data is cut off", True
                return

    def _salvage(self, member: "zlib._Decompress", data: bytes) -> bytes:
        whole = bytearray()
        for at in range(len(data)):
            try:
                whole += member.decompress(data[at : at + 1])
            except zlib.error:
                break
            self.position += 1
        return bytes(whole)
