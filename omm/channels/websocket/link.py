"""One WebSocket connection on a non-blocking socket, as its client or its server."""

from omm.channels.tcp.link import Failure, TcpLink
from omm.channels.websocket.frames import Frames


class WebSocketLink(TcpLink[Frames]):
    def pump(self, now: float, read: bool = True) -> list[bytes]:
        self.framing.deaf = not read
        return super().pump(now, read)

    def flush(self, now: float) -> None:
        super().flush(now)
        if self.framing.finished and not self.unsent:
            self.close()

    def close(self) -> None:
        if not self.closed and self.error is not None:  # The closing frame says what was wrong.
            super().flush(self._now)
        self.framing.close()
        super().close()

    def _receive(self, data: bytes, now: float, messages: list[bytes]) -> None:
        super()._receive(data, now, messages)
        if self.framing.farewell is not None:
            self._fail(Failure.CLOSED, self.framing.farewell)
