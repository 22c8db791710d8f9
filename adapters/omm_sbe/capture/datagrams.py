"""Packet captures, read and written as UDP datagrams.

The layers below, from the disk up: `chunks` (reading, gzip), `pcap` and `pcapng` (records), `frames`
(link, IP, UDP), `fragments`, `checksums` and `interleaving`.
"""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import BinaryIO, Self

from omm import log
from omm.errors import SourceError
from omm.provider import Shortfall
from omm_sbe.capture import pcap, pcapng
from omm_sbe.capture.chunks import Chunks
from omm_sbe.capture.frames import LINKS, Datagram, Frames, Line
from omm_sbe.capture.interleaving import WINDOW, Interleaver, Sorter

__all__ = ["Capture", "CaptureError", "Datagram", "Line", "read_capture", "write_capture"]

_ACCEPTED = "expected a pcap or pcapng capture, plain or in gzip"
_HEAD_SIZE = 24  # No capture is shorter.
_LOOK_AHEAD = 4096  # datagrams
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
    """A file cannot be opened, is not a capture, or has no link type that can be read, or is damaged."""


class Capture:
    """The UDP datagrams of a pcap or pcapng file, or of several joined, plain or in gzip, in the file's order.

    The file is read a chunk at a time, and may be a pipe. Iterating never raises CaptureError: a file that proves
    cut off or damaged gives what is whole before the fault, and then logs one warning and has a `shortfall`.

    `skipped` counts by reason the frames that gave no datagram. `size` is that of the file, None for a pipe.
    """

    def __init__(
        self, path: str | os.PathLike[str], frames: Frames | None = None, replay: bool = False
    ) -> None:
        """`frames` takes the place of the reader of UDP.

        For a `replay`, whatever the file's damage may have changed is left out, datagrams are put in the order of
        time, and joined files must be in that order too.
        """
        self._path = os.fspath(path)
        try:
            self._chunks = Chunks(path, check_first=replay)
        except IsADirectoryError:
            raise self._error(f"found a directory; {_ACCEPTED}") from None
        except (OSError, ValueError) as error:
            raise self._error(f"{getattr(error, 'strerror', error)}; {_ACCEPTED}") from None
        self._frames = frames or Frames()
        self.skipped: Counter[str] = self._frames.skipped
        self.size: int | None = self._chunks.size
        self.shortfall: Shortfall | None = None
        self._replay = replay
        self._offset = 0  # where `_rest` starts in the content
        self._rest = b""  # the start of a record that is not yet whole
        self._batch: list[Datagram] = []
        self._pending: list[Datagram] = []  # read, and not yet in a batch
        self._sources: list[int] = []  # the interface of each of those
        self._span: tuple[int, int] | None = None  # the times of the first datagram and of the latest
        self._at_join = False  # The next datagram is the first of a joined file.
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

    def raise_if_damaged(self) -> None:
        """Once it has been read: raise CaptureError if that stopped before the file did."""
        if self.shortfall is not None and not self.shortfall.cut_off:
            raise CaptureError(self.shortfall.text)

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
        if head[:4] not in (*pcap.MAGICS, pcapng.MAGIC):
            if self._chunks.fault and len(head) < _HEAD_SIZE:
                raise self._error(f"{self._chunks.fault}; {_ACCEPTED}")
            wrapping = "gzip that holds " if self._chunks.compressed else ""
            raise self._error(f"found {wrapping}{_describe(head)}; {_ACCEPTED}")
        self._link_types: set[int] = set()
        self._reader = self._reader_for(head)
        self._parse(head)
        link_types = self._link_types
        while link_types.isdisjoint(LINKS) and self._advance():
            pass
        if not (self._offset or self._reader.begun):
            raise self._error(self._fault() or "")
        if link_types and link_types.isdisjoint(LINKS):
            found = ", ".join(map(str, sorted(link_types)[:8]))
            accepted = ", ".join(f"{number} ({link.name})" for number, link in LINKS.items())
            raise self._error(f"unsupported link type {found}; expected one of {accepted}")

    def _reader_for(self, head: bytes) -> pcap.Reader:
        return (pcapng.PcapngReader if head.startswith(pcapng.MAGIC) else pcap.PcapReader)(self._frames)

    def _advance(self) -> bool:
        """Add the next chunk's datagrams to `_pending`. False if there is no more to read."""
        if self._reader.fault:
            return False
        chunk = self._chunks.read(self._reader.wanted - len(self._rest))
        if chunk:
            self._parse(chunk)
        return bool(chunk)

    def _parse(self, chunk: bytes) -> None:
        self._rest += chunk
        while True:
            reader, found = self._reader, list[Datagram]()
            used = reader.read(self._rest, len(self._rest), found)
            self._link_types |= reader.link_types
            if found and not self._follows(found):
                reader.fault = "a joined file begins before the one in front of it: join them with mergecap"
                return
            self._offset += used
            self._rest = self._rest[used:]
            self._pending += found
            self._sources += reader.sources or [0] * len(found)
            reader.sources.clear()
            if not reader.joined:
                break
            self._reader, self._at_join = self._reader_for(self._rest), True
        if reader.fault and reader.begun and self._doubts_last_record() and not self._at_join:
            del self._pending[-1:], self._sources[-1:]

    def _follows(self, found: list[Datagram]) -> bool:
        """A feed takes packets from before its start for copies, so a file out of its turn would vanish unseen."""
        first, latest = self._span or (found[0][0], 0)
        if self._replay and self._at_join and found[0][0] < max(first, latest - WINDOW):
            return False
        self._span, self._at_join = (min(first, found[-1][0]), found[-1][0]), False
        return True

    def _doubts_last_record(self) -> bool:
        """Nothing ends a pcap record but the next one, so damage that shows there may have begun within it."""
        return self._replay and isinstance(self._reader, pcap.PcapReader)

    def _batches(self) -> Iterator[list[Datagram]]:
        interleaver, sorter, more = Interleaver(), Sorter(), True
        is_file = self.size is not None  # so that reading ahead keeps nobody waiting
        # An interface may be described only after another's first packets.
        describing = self._replay and isinstance(self._reader, pcapng.PcapngReader)
        while True:
            while more and is_file and (describing or self._frames.checksums.undecided):
                if len(self._pending) >= _LOOK_AHEAD:
                    break
                more = self._advance()
            describing = False
            self._batch, sources = self._take(keep=more and is_file and self._doubts_last_record())
            if self._replay:
                self._batch = interleaver.add(self._batch, sources, self._reader.interfaces)
                self._batch += [] if more else interleaver.finish()
            if self._replay and is_file:
                self._batch = sorter.add(self._batch) + ([] if more else sorter.finish())
            yield self._batch
            if self._closed:
                return
            if not more:
                break
            more = self._advance()
        self._finish()

    def _take(self, keep: bool) -> tuple[list[Datagram], list[int]]:
        """The pending datagrams that are sound, and their interfaces. With `keep`, the last one stays pending."""
        datagrams, sources = self._pending, self._sources
        if damaged := {id(each) for each in self._frames.checksums.take_damaged()}:
            self.skipped["bad checksum"] += len(damaged)
            sources = [
                source for source, each in zip(sources, datagrams, strict=True) if id(each) not in damaged
            ]
            datagrams = [each for each in datagrams if id(each) not in damaged]
        count = len(datagrams) - keep
        self._pending, self._sources = datagrams[count:], sources[count:]
        return datagrams[:count], sources[:count]

    def _finish(self) -> None:
        self._frames.finish()
        self.close()
        if cause := self._fault():
            text = str(self._error(f"the capture ends early, at byte {self._offset}: {cause}"))
            # From a pipe, a damaged record is met before the gzip checksum that covers all that came before it.
            unchecked = self._chunks.compressed and self.size is None and self._reader.fault is not None
            cut_off = not self._reader.fault and (self._chunks.cut_off or not self._chunks.fault)
            self.shortfall = Shortfall(cause, text, self._chunks.spoiled or unchecked, cut_off)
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
