"""Reads a file or a pipe in chunks, and inflates it if it is gzip."""

import os
import select
import stat
import sys
import zlib
from collections.abc import Generator, Iterator

CHUNK_SIZE = 128 * 1024
PAUSE = 1.0  # A pipe that gives nothing for this many seconds has paused.

_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_WINDOW = 16 + zlib.MAX_WBITS


class Chunks:
    """An open file. A fault in reading or inflating it ends the content early, and `fault` says why."""

    def __init__(self, path: str, verify: bool) -> None:
        """With `verify`, a regular gzip file is inflated twice, so that a damaged member gives nothing."""
        # The file is unbuffered, so that a read from a pipe returns what has arrived and does not wait for more.
        self._file = open(path, "rb", buffering=0)  # noqa: SIM115
        status = os.fstat(self._file.fileno())
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self.position = 0  # the bytes of the file that have been used
        self.compressed = False
        self.ended = False
        self.fault: str | None = None
        self.cut_off = False  # The fault is only that the file stops.
        self.spoiled = False  # Content has been given that then proved damaged.
        self._limit = sys.maxsize  # Nothing is read from this position on.
        self._member_at = 0  # where the latest gzip member begins
        self._chunks = self._content(verify and self.size is not None)

    def read(self) -> bytes:
        """Return the next chunk. It is empty if the content has `ended`, and once at each pause of a pipe."""
        chunk = next(self._chunks, None)
        self.ended = chunk is None
        return chunk or b""

    def close(self) -> None:
        self._file.close()

    def _content(self, verify: bool) -> Iterator[bytes]:
        try:
            data = yield from self._read_file()
            if len(data) < len(_GZIP_MAGIC):
                data += yield from self._read_file()
            self.compressed = data.startswith(_GZIP_MAGIC)
            if self.compressed and verify:
                self._exclude_damage(data)
                data = yield from self._read_file()
            if self.compressed and data:
                yield from self._inflate(data)
                return
            while data:
                yield data
                data = yield from self._read_file()
        except OSError as error:
            self.fault = f"the file cannot be read: {error.strerror}"

    def _read_file(self) -> Generator[bytes, None, bytes]:
        """Return the file's next bytes. If a pipe pauses first, yield an empty chunk meanwhile."""
        if self.size is None and hasattr(select, "poll"):
            poll = select.poll()
            poll.register(self._file, select.POLLIN)
            if not poll.poll(PAUSE * 1000):
                yield b""
        data = self._file.read(min(CHUNK_SIZE, self._limit - self.position))
        self.position += len(data)
        return data

    def _exclude_damage(self, data: bytes) -> None:
        """Inflate the whole file, make it end before its first damaged member, and rewind it."""
        start = self._file.tell() - self.position
        for _ in self._inflate(data):
            pass
        self._limit = self._member_at if self.fault and not self.cut_off else self.position
        self._file.seek(start)
        self.position, self.spoiled = 0, False

    def _inflate(self, data: bytes) -> Iterator[bytes]:
        """Inflate one gzip member after another. At each yield, `position` leaves out what still waits in `data`."""
        member, given = zlib.decompressobj(_GZIP_WINDOW), False
        while True:
            before = member.copy()
            try:
                chunk = member.decompress(data, CHUNK_SIZE)
            except zlib.error as error:
                self.fault = f"the gzip data is damaged: {str(error).rpartition(': ')[2]}"
                chunk = self._salvage(before, data)
                self.spoiled = given or bool(chunk)
                if chunk:
                    yield chunk
                return
            data = member.unused_data if member.eof else member.unconsumed_tail
            if chunk:
                given = True
                self.position -= len(data)
                yield chunk
                self.position += len(data)
            if member.eof:
                # Zeros may pad a member, as on tape, and gzip itself passes over them.
                while not (data := data.lstrip(b"\0")):
                    if not (data := (yield from self._read_file())):
                        return
                member, given = zlib.decompressobj(_GZIP_WINDOW), False
                self._member_at = self.position - len(data)
            elif not chunk and not (data := data + (yield from self._read_file())):
                self.fault, self.cut_off = "the gzip data is cut off", True
                return

    def _salvage(self, member: "zlib._Decompress", data: bytes) -> bytes:
        """Inflate `data` a byte at a time up to its damage, because a call that fails returns nothing."""
        whole = bytearray()
        self.position -= len(data)
        for at in range(len(data)):
            try:
                whole += member.decompress(data[at : at + 1])
            except zlib.error:
                break
            self.position += 1
        return bytes(whole)
