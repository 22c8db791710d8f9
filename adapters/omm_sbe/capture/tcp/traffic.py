"""A capture as the bytes of its TCP connections."""

from collections.abc import Iterator

from omm.channels import Piece
from omm_sbe._kernels import Run
from omm_sbe.capture.file import CaptureFile
from omm_sbe.capture.frames import SkipError
from omm_sbe.capture.tcp.segments import read_segment
from omm_sbe.capture.tcp.streams import Reassembler


class TcpCapture:
    """The `Traffic` of a capture, which the framework finds in the entry point group `omm.captures`."""

    def __init__(self, path: str) -> None:
        self._file = CaptureFile(path)
        self.skipped = self._file.skipped

    def __iter__(self) -> Iterator[Piece]:
        reassembler = Reassembler()
        while not self._file.ended:
            for frame in self._file.read():
                if isinstance(frame, Run):
                    self.skipped["not TCP"] += len(frame.datagrams)
                    continue
                try:
                    segment = read_segment(frame)
                except SkipError as skip:
                    self.skipped[str(skip)] += 1
                    continue
                if len(segment.data) < segment.size:
                    self.skipped["cut by snap length"] += 1
                yield from reassembler.add(frame.time, segment)
        self._file.finish()
        yield from reassembler.finish()
        self._file.raise_if_damaged()

    def progress(self) -> tuple[int, int | None]:
        return self._file.progress()

    def close(self) -> None:
        self._file.close()
