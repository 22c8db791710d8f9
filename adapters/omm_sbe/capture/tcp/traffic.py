"""Packet captures, read as TCP connections."""

from collections.abc import Iterator

from omm.channels import Piece
from omm_sbe.capture.datagrams import Capture
from omm_sbe.capture.tcp.segments import TcpFrames, segment
from omm_sbe.capture.tcp.streams import Streams


class TcpCapture:
    """The `Traffic` of any file that `Capture` reads."""

    def __init__(self, path: str) -> None:
        self._capture = Capture(path, TcpFrames())
        self.skipped = self._capture.skipped

    def __iter__(self) -> Iterator[Piece]:
        streams = Streams()
        for datagram in self._capture:
            yield from streams.add(datagram[0], segment(datagram))
        yield from streams.finish()
        self._capture.raise_if_damaged()

    def progress(self) -> tuple[int, int | None]:
        return self._capture.position, self._capture.size

    def close(self) -> None:
        self._capture.close()
