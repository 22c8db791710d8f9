"""A capture file as a series of frames, whatever its format, and the reason why it ends."""

import os
from collections import Counter

from omm import log
from omm.errors import SourceError
from omm.provider import Shortfall
from omm_sbe._kernels import WINDOW, Run, scan
from omm_sbe.capture import pcap, pcapng
from omm_sbe.capture.chunks import Chunks
from omm_sbe.capture.frames import LINKS, DamageError, Frame, SkipError
from omm_sbe.capture.other_formats import describe

_ACCEPTED = "expected a pcap or pcapng capture, plain or in gzip"
_PREFIX = 12  # In both formats, this many bytes of a record give its size.

# A capture has several sections where `cat` has joined files. Both kinds of section have the same members.
_Section = pcap.PcapSection | pcapng.PcapngSection


class CaptureError(SourceError):
    """A file cannot be opened, is not a capture, has no link type that can be read, or is damaged."""


class CaptureFile:
    """Reads records a chunk at a time. Only opening raises CaptureError: a later fault ends the file early."""

    def __init__(self, path: str | os.PathLike[str], strict: bool = False) -> None:
        """A `strict` file gives nothing of a damaged gzip member, or of a joined file that is out of order."""
        self._path = os.fspath(path)
        try:
            self._chunks = Chunks(self._path, verify=strict)
        except IsADirectoryError:
            raise self._error(f"found a directory; {_ACCEPTED}") from None
        except (OSError, ValueError) as error:
            raise self._error(f"{getattr(error, 'strerror', error)}; {_ACCEPTED}") from None
        self.skipped: Counter[str] = Counter()  # the frames that gave nothing, by reason
        self.shortfall: Shortfall | None = None
        self.paused = False  # The latest `read` found that a pipe had paused between two records.
        self.damage: str | None = None  # what is wrong with the record at which reading stopped
        self.at_join = False  # No frame has come since the header of a joined file.
        self._strict = strict
        self._buffer = bytearray()  # the content from the first record that has not been read
        self._offset = 0  # where the buffer starts in the content
        self._wanted = 0  # the size that the buffer needs before a record is whole
        self._frames: list[Frame | Run] = []  # those that `read` has yet to return
        self._link_types: set[int] = set()
        self._earliest: int | None = None  # the time of the earliest frame
        self._latest = 0  # the time of the frame that was read last
        try:
            self._section = self._recognise()
            self._find_link_type()
        except BaseException:
            self.close()
            raise

    @property
    def ended(self) -> bool:
        return (self._chunks.ended or self.damage is not None) and not self._frames

    @property
    def interface_count(self) -> int:
        """The number of interfaces that the current section has described so far."""
        return len(self._section.link_types)

    @property
    def is_pcapng(self) -> bool:
        return self._section.plan.pcapng

    def progress(self) -> tuple[int, int | None]:
        """Return the bytes used of the file on disk, and its size, which is None for a pipe."""
        return self._chunks.position, self._chunks.size

    def read(self) -> list[Frame | Run]:
        """Return the frames of the next chunk. The kernel has already turned the ordinary ones into runs."""
        if not self._frames and not self.ended:
            self._read_chunk()
        frames, self._frames = self._frames, []
        return frames

    def finish(self) -> None:
        """Close a file that has `ended`. If it ended early, set `shortfall` and log a warning."""
        self.close()
        if cause := self._fault():
            chunks = self._chunks
            text = str(self._error(f"the capture ends early, at byte {self._offset}: {cause}"))
            # From a pipe, a damaged record is met before the gzip checksum that covers all that came before it.
            unchecked = chunks.compressed and chunks.size is None and self.damage is not None
            cut_off = not self.damage and (chunks.cut_off or not chunks.fault)
            self.shortfall = Shortfall(cause, text, chunks.spoiled or unchecked, cut_off)
            place = {"gzip_offset": chunks.position} if chunks.compressed else {}
            log.warn("capture ends early", file=self._path, offset=self._offset, **place, cause=cause)

    def raise_if_damaged(self) -> None:
        """After `finish`, raise CaptureError if reading stopped before the file did."""
        if self.shortfall is not None:
            self.shortfall.raise_if_damaged(CaptureError)

    def close(self) -> None:
        self._chunks.close()

    def _recognise(self) -> _Section:
        while len(self._buffer) < pcap.HEADER_SIZE and not self._chunks.ended:
            self._buffer += self._chunks.read()
        head = bytes(self._buffer)
        if head[:4] in (*pcap.MAGICS, pcapng.MAGIC):
            return _section_for(head)
        if self._chunks.fault and len(head) < pcap.HEADER_SIZE:
            raise self._error(f"{self._chunks.fault}; {_ACCEPTED}")
        wrapping = "gzip that holds " if self._chunks.compressed else ""
        raise self._error(f"found {wrapping}{describe(head)}; {_ACCEPTED}")

    def _find_link_type(self) -> None:
        """Read on until an interface has a link type that can be read, or refuse the file."""
        self._parse()
        while self._link_types.isdisjoint(LINKS) and not self.ended:
            self._read_chunk()
        if self._link_types and self._link_types.isdisjoint(LINKS):
            found = ", ".join(map(str, sorted(self._link_types)[:8]))
            accepted = ", ".join(f"{number} ({link.name})" for number, link in LINKS.items())
            raise self._error(f"unsupported link type {found}; expected one of {accepted}")
        if not self._offset:
            raise self._error(self._fault() or "")

    def _read_chunk(self) -> None:
        chunk = self._chunks.read()
        # A writer that stops within a record has more to give, so it is only slow.
        self.paused = not (chunk or self._buffer or self._chunks.ended)
        if len(self._buffer) + len(chunk) >= self._wanted:
            self._parse(chunk)
        else:
            self._buffer += chunk

    def _parse(self, chunk: bytes = b"") -> None:
        """Read the whole records of the buffer and this chunk: ordinary ones by the kernel, others by their section."""
        buffer, at = b"".join((self._buffer, chunk)), 0
        try:
            while True:
                run, end = scan(buffer, at, self._section.plan)
                if run.datagrams:
                    self._add(run, run.datagrams[0][0], run.datagrams[-1][0])
                at = end
                self._wanted = self._record_size(buffer[at : at + _PREFIX])
                if at + self._wanted > len(buffer):
                    break
                self._read_record(buffer[at : at + self._wanted])
                at += self._wanted
        except DamageError as damage:
            self.damage = str(damage)
        self._link_types.update(self._section.link_types)
        self._offset += at
        self._buffer[:] = buffer[at:]

    def _record_size(self, prefix: bytes) -> int:
        if len(prefix) < _PREFIX:
            return _PREFIX
        if self._section.begun and (prefix.startswith(pcap.STARTS) or pcapng.starts_file(prefix)):
            self._link_types.update(self._section.link_types)
            self._section, self.at_join = _section_for(prefix), True
        return self._section.record_size(prefix)

    def _read_record(self, record: bytes) -> None:
        try:
            if frame := self._section.read(record, self._latest):
                self._add(frame, frame.time, frame.time)
        except SkipError as skip:
            self.skipped[str(skip)] += 1

    def _add(self, frames: Frame | Run, first_time: int, last_time: int) -> None:
        if self._earliest is None:
            self._earliest = first_time
        # A feed takes packets from before its start for copies, so a file out of its turn would vanish unseen.
        elif self._strict and self.at_join and first_time < max(self._earliest, self._latest - WINDOW):
            raise DamageError("a joined file begins before the one in front of it: join them with mergecap")
        self._earliest, self._latest, self.at_join = min(self._earliest, last_time), last_time, False
        self._frames.append(frames)

    def _fault(self) -> str | None:
        """Say why reading has stopped, or return None at a proper end."""
        cut = f"the file is cut off in {'a record' if self._section.begun else 'its header'}"
        return self.damage or self._chunks.fault or (cut if self._buffer else None)

    def _error(self, cause: str) -> CaptureError:
        return CaptureError(f"{self._path if self._path.isprintable() else repr(self._path)}: {cause}")


def _section_for(prefix: bytes) -> _Section:
    return pcapng.PcapngSection(prefix) if prefix.startswith(pcapng.MAGIC) else pcap.PcapSection(prefix)
