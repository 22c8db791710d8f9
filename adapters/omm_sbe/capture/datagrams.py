"""A capture as a series of UDP datagrams."""

import os
from collections.abc import Iterator
from itertools import chain
from operator import length_hint
from typing import Self

from omm_sbe._kernels import WINDOW
from omm_sbe.capture.file import CaptureFile
from omm_sbe.capture.ordering import TimeOrder
from omm_sbe.capture.udp import UdpReceiver
from omm_sbe.datagram import Datagram

_LOOK_AHEAD = 4096  # At most this many datagrams wait for an interface's description or a checksum's verdict.


class Capture:
    """The UDP datagrams of a pcap or pcapng file, or of several that were joined, plain or in gzip.

    The file is read a chunk at a time, and may be a pipe. Opening raises CaptureError, but iterating never does. A
    file that proves cut off or damaged gives what is whole before the fault, and logs one warning.
    `file` has the progress, the count of skipped frames, and at the end any shortfall.
    """

    def __init__(self, path: str | os.PathLike[str], replay: bool = False) -> None:
        """By default the datagrams come in the file's order.

        For a `replay` they come in the order of time, and whatever the file's damage may have changed is left out.
        """
        self.file = CaptureFile(path, strict=replay)
        self._receiver = UdpReceiver(self.file.skipped)
        self._order = TimeOrder() if replay else None
        # pcapng may describe an interface only after another's first packets.
        self._awaits_interfaces = replay and self.file.is_pcapng
        self._ready: list[Datagram] = []
        self._batch: list[Datagram] = []  # These come before those that are ready, and some have been taken.
        self._taking = iter(self._batch)
        self._closed = False
        self._datagrams = chain.from_iterable(self._batches())

    def __iter__(self) -> Iterator[Datagram]:
        """Iterate over the datagrams that have not been taken yet."""
        return self._datagrams

    def has_paused(self) -> bool:
        """Say whether the next datagram has to wait for a pipe that has paused. Finding out takes a short wait."""
        if length_hint(self._taking):
            return False
        while not (self._ready or self.file.paused or self.file.ended or self._closed):
            self._read()
        return self.file.paused and not self._ready

    def close(self) -> None:
        """Close the file and end any iteration. Closing again does nothing."""
        self._closed = True
        self._ready.clear()
        self._batch.clear()
        self.file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _batches(self) -> Iterator[Iterator[Datagram]]:
        while True:
            while self._ready:
                self._batch, self._ready = self._ready, []
                self._taking = iter(self._batch)
                yield self._taking
            if self._closed:
                return
            if self.file.ended:
                break
            self._read()
        self._receiver.fragments.finish()
        self.file.finish()

    def _read(self) -> None:
        """Read one chunk, and make ready the datagrams that nothing later can affect."""
        file, receiver = self.file, self._receiver
        receiver.add(file.read())
        flushes = file.ended or file.paused
        if not flushes and self._looks_ahead():
            return
        self._awaits_interfaces = False
        if self._order is None:
            self._ready += receiver.take(len(receiver.pending))[0]
            return
        # Only the next record shows where a pcap record ends, so damage that shows there may have begun earlier.
        doubts_last = not (file.is_pcapng or file.at_join) and (file.damage is not None or not flushes)
        datagrams, interfaces = receiver.take(max(len(receiver.pending) - doubts_last, 0))
        self._ready += self._order.add(datagrams, interfaces, file.interface_count)
        if flushes:
            self._ready += self._order.flush()

    def _looks_ahead(self) -> bool:
        pending = self._receiver.pending
        if len(pending) >= _LOOK_AHEAD or (pending and pending[-1][0] - pending[0][0] > WINDOW):
            return False
        return self._awaits_interfaces or self._receiver.undecided


def read_capture(path: str | os.PathLike[str]) -> Iterator[Datagram]:
    """Iterate over `Capture(path)`. The file is opened at the first step and closed after the last."""
    with Capture(path) as capture:
        yield from capture
