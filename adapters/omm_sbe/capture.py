"""Packet captures, read and written as UDP datagrams.

The layers below, from the disk up: `chunks` (reading, gzip), `pcap` and `pcapng` (records), `frames`
(link, IP, UDP) and `fragments`.
"""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import BinaryIO, Self

from omm import log
from omm.errors import SourceError
from omm_sbe import pcap, pcapng
from omm_sbe.chunks import Chunks
from omm_sbe.frames import LINKS, Datagram, Frames, Line

__all__ = ["Capture", "CaptureError", "Datagram", "Line", "read_capture", "write_capture"]

_ACCEPTED = "expected a pcap or pcapng capture, plain or in gzip"
_HEAD_SIZE = 24  # No capture is shorter.
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive (unpack it first)",
    b"PK\x05\x06": "an empty zip archive",
    b"7z\xbc\xaf\x27\x1c": "a 7z archive (unpack it first)",
    b"\x28\xb5\x2f\xfd": "zstd data (decompress it first)",
    b"\xfd7zXZ\x00": "xz data (decompress it first)",
    b"BZh": "bzip2 data (decompress it first)",
    b"\x04\x22\x4d\x18": "lz4 data (decompress it first)",
    b"\x1f\x8b": "gzip data (decompress it first)",
    b"snoop\0\0\0": "a snoop capture (convert it with editcap)",
    b"GMBU": "a Network Monitor capture (convert it with editcap)",
    b"\x34\xcd\xb2\xa1": "a modified pcap capture (convert it with editcap)",
    b"\xa1\xb2\xcd\x34": "a modified pcap capture (convert it with editcap)",
}


class CaptureError(SourceError):
    """A file cannot be opened, is not a capture, or has no link type that can be read."""


class Capture:
    """The UDP datagrams of a pcap or pcapng file, plain or in gzip, in the file's order.

    The file is read once, a chunk at a time, and may be a pipe. Only the constructor raises CaptureError:
    a file that proves cut off or damaged gives what is whole before the fault, and then logs one warning.

    `skipped` counts by reason the frames that gave no datagram. `size` is that of the file, None for a pipe.
    """

    def __init__(self, path: str | os.PathLike[str], frames: Frames | None = None) -> None:
        """`frames` takes the place of the reader of UDP."""
        self._path = os.fspath(path)
        try:
            self._chunks = Chunks(path)
        except IsADirectoryError:
            raise self._error(f"found a directory; {_ACCEPTED}") from None
        except (OSError, ValueError) as error:
            raise self._error(f"{getattr(error, 'strerror', error)}; {_ACCEPTED}") from None
        self._frames = frames or Frames()
        self.skipped: Counter[str] = self._frames.skipped
        self.size: int | None = self._chunks.size
        self._offset = 0  # where `_rest` starts in the content
        self._rest = b""  # the start of a record that is not yet whole
        self._batch: list[Datagram] = []
        self._closed = False
        try:
            self._begin()
        except BaseException:
            self.close()
            raise
        self._datagrams = chain.from_iterable(self._batches())

    @property
    def position(self) -> int:
        """The bytes consumed of the file on disk. Like `skipped`, it runs up to a chunk ahead."""
        return self._chunks.position

    def __iter__(self) -> Iterator[Datagram]:
        """The datagrams not yet taken."""
        return self._datagrams

    def close(self) -> None:
        """Close the file and end any iteration. Closing again does nothing."""
        self._closed = True
        self._batch.clear()
        self._chunks.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _begin(self) -> None:
        """Recognise the format, and read on until a link type is known to be usable."""
        head = self._chunks.read(_HEAD_SIZE)
        if head[:4] in pcap.MAGICS:
            self._reader: pcap.Reader = pcap.PcapReader(self._frames)
        elif head[:4] == pcapng.MAGIC:
            self._reader = pcapng.PcapngReader(self._frames)
        elif self._chunks.fault and len(head) < _HEAD_SIZE:
            raise self._error(f"{self._chunks.fault}; {_ACCEPTED}")
        else:
            wrapping = "gzip that holds " if self._chunks.compressed else ""
            raise self._error(f"found {wrapping}{_describe(head)}; {_ACCEPTED}")
        self._parse(head)
        link_types = self._reader.link_types
        while link_types.isdisjoint(LINKS) and self._advance():
            pass
        if not self._reader.begun:
            raise self._error(self._fault() or "")
        if link_types and link_types.isdisjoint(LINKS):
            found = ", ".join(map(str, sorted(link_types)[:8]))
            accepted = ", ".join(f"{number} ({link.name})" for number, link in LINKS.items())
            raise self._error(f"unsupported link type {found}; expected one of {accepted}")

    def _advance(self) -> bool:
        """Put the next chunk's datagrams in `_batch`. False if there is no more to read."""
        if self._reader.fault:
            return False
        chunk = self._chunks.read(self._reader.wanted - len(self._rest))
        if chunk:
            self._parse(chunk)
        return bool(chunk)

    def _parse(self, chunk: bytes) -> None:
        buffer = self._rest + chunk
        self._batch = []
        used = self._reader.read(buffer, len(buffer), self._batch)
        self._offset += used
        self._rest = buffer[used:]

    def _batches(self) -> Iterator[list[Datagram]]:
        while True:
            yield self._batch
            if self._closed:
                return
            if not self._advance():
                break
        self._frames.finish()
        self.close()
        if cause := self._fault():
            place = {"gzip_offset": self.position} if self._chunks.compressed else {}
            log.warn("capture ends early", file=self._path, offset=self._offset, **place, cause=cause)

    def _fault(self) -> str | None:
        """Once reading has stopped: why, unless at a proper end."""
        cut = f"the file is cut off in {'a record' if self._reader.begun else 'its header'}"
        return self._reader.fault or self._chunks.fault or (cut if self._rest else None)

    def _error(self, cause: str) -> CaptureError:
        return CaptureError(f"{self._path if self._path.isprintable() else repr(self._path)}: {cause}")


def _describe(head: bytes) -> str:
    """What a file that starts with `head` seems to be."""
    if not head:
        return "an empty file"
    for magic, name in _OTHER_FORMATS.items():
        if head.startswith(magic):
            return name
    if head[257:262] == b"ustar":
        return "a tar archive (unpack it first)"
    if b"8=FIX" in head[:256]:
        return "FIX text"
    text = head[:256].decode("utf-8-sig", "replace").removesuffix("\ufffd")
    if text and "\ufffd" not in text and "".join(text.split()).isprintable():
        return f"text that starts {text[:24]!r}"
    return f"unknown data that starts {head[:8].hex(' ')}"


def read_capture(path: str | os.PathLike[str]) -> Iterator[Datagram]:
    """The datagrams of `Capture(path)`. The file is opened at the first step and closed after the last."""
    with Capture(path) as capture:
        yield from capture


def write_capture(file: BinaryIO, datagrams: Iterable[Datagram]) -> int:
    """Write a nanosecond pcap of Ethernet, IPv4 and UDP frames, and return how many.

    Raises UsageError at a datagram whose time, line or size the format cannot hold.
    """
    file.write(pcap.FILE_HEADER)
    count = 0
    for datagram in datagrams:
        file.write(pcap.pack_record(datagram))
        count += 1
    return count
