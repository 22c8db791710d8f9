"""Keeps a non-interactive provider connected to its hub over RSSL."""

import contextlib
import itertools
import time
from collections.abc import Callable, Sequence
from socket import socket as Socket

from omm import log
from omm.channels.rssl.link import Link, LinkOptions
from omm.channels.tcp.address import Address
from omm.consumer import Settings
from omm.errors import LoginError, OmmError, SourceError
from omm.model.state import StreamState
from omm.server.gateway.sources import Gateway
from omm.server.limits import Limits
from omm.server.protocols.rssl import Rssl, RsslWire
from omm.server.publish.publisher import Publisher, Selection
from omm.server.watcher import Watcher

_PLAY = 100  # steps of a capture in one turn
_CONGESTED = 1 << 18  # unsent bytes for which a capture waits
_LOOK = 0.2  # seconds between looks at the time limits
_FAREWELL = 2.0


class Publishing:
    """`settings` give the login to the hub, the time that it has to answer, and the delays between attempts."""

    def __init__(
        self,
        gateway: Gateway,
        addresses: Sequence[Address],
        options: LinkOptions,
        settings: Settings,
        selection: Selection,
        on_login: Callable[[str], object] = lambda _peer: None,
        limits: Limits | None = None,
    ) -> None:
        self._gateway = gateway
        self._addresses = addresses
        self._options = options
        self._settings = settings
        self._selection = selection
        self._on_login = on_login
        self._limits = limits or Limits(streams=2**31)
        self._secrets = settings.secrets()
        self._format = Rssl(gateway.hub, options)
        self._watcher = Watcher()
        self._watched: Socket | None = None
        self._stopping = False
        self._failures = 0  # since the last login
        self._logins = 0

    def stop(self) -> None:
        """For any thread, or a signal's handler."""
        self._stopping = True
        self._watcher.wake()

    def run(self) -> None:
        """Until `stop`, or the end of a capture. Raises if no hub takes the first login, or one refuses for good."""
        try:
            for address in itertools.cycle(self._addresses):
                with contextlib.closing(Link.connect(*address, time.monotonic(), self._options)) as link:
                    error = self._attempt(link)
                if error is None:
                    return
                self._failures += 1
                rounds, rest = divmod(self._failures, len(self._addresses))
                if rounds and not self._logins:
                    raise error
                log.warn("the hub is not connected", why=str(error))
                until = time.monotonic() + (0 if rest else self._settings.back_off(rounds))
                while not self._stopping and time.monotonic() < until:
                    self._wait(None, until, playing=False)
                    self._gateway.poll(0)
                if self._stopping:
                    return
        finally:
            self._watcher.close()

    def _attempt(self, link: Link) -> OmmError | None:
        """One connection. Return what ended it, unless the work is done."""
        wire = RsslWire(link, self._format)
        while not link.ready and link.error is None and not self._stopping:
            link.pump(now := time.monotonic())
            self._gateway.poll(0)
            self._wait(link, 0 if link.ready else min(link.deadline() or now, now + _LOOK), playing=False)
        # The login's position is our address on this connection.
        request = self._settings.login_request(address=link.socket.getsockname()[0] if link.socket else None)
        publisher = Publisher(self._gateway.hub, wire, request, self._selection, self._limits)
        try:
            return self._converse(link, wire, publisher)
        finally:
            publisher.close()
            give_up = time.monotonic() + _FAREWELL
            while link.ready and link.unsent and time.monotonic() < give_up:
                link.pump(time.monotonic())
                self._wait(link, give_up if link.unsent else 0, playing=False)

    def _converse(self, link: Link, wire: RsslWire, publisher: Publisher) -> OmmError | None:
        gateway, patience = self._gateway, self._settings.request_timeout
        asked_at = drained_at = time.monotonic()
        while not self._stopping:
            now, unsent, was_in = time.monotonic(), link.unsent, publisher.logged_in
            try:
                for data in link.pump(now):
                    publisher.receive(wire.decode(data))
            except OmmError as error:
                return SourceError(f"{link.peer}: malformed data: {error}")
            if publisher.refusal is not None:
                refusal = self._secrets.hide(publisher.refusal)
                failure = LoginError(f"{link.peer} {'ended' if was_in else 'refused'} the login", refusal)
                if refusal.stream is not StreamState.CLOSED_RECOVER:
                    raise failure
                return failure
            if link.error is not None or publisher.client.dismissal is not None:
                return SourceError(str(link.error or f"{link.peer}: {publisher.client.dismissal}"))
            if publisher.logged_in and not was_in:
                self._failures, self._logins, asked_at = 0, self._logins + 1, now
                self._on_login(link.peer)
            if not publisher.publishing and now - asked_at >= patience:
                if not publisher.logged_in:
                    return LoginError(f"{link.peer} did not answer the login in {patience:g} seconds")
                publisher.do_without_dictionary(f"no answer in {patience:g} seconds")
            if not unsent or link.unsent < unsent:
                drained_at = now
            elif now - drained_at >= self._limits.stall_timeout:
                return SourceError(f"{link.peer} has read nothing for {self._limits.stall_timeout:g} s")
            busy = publisher.has_chores
            publisher.work()
            gateway.poll(1 if busy else _PLAY * (link.unsent < _CONGESTED))
            if gateway.ended and publisher.publishing and not publisher.has_chores and not link.unsent:
                return None
            due = 0 if publisher.has_chores else min(link.deadline() or now, now + _LOOK)
            self._wait(link, due, playing=link.unsent < _CONGESTED)
        return None

    def _wait(self, link: Link | None, until: float, playing: bool) -> None:
        sock = None if link is None else link.socket
        if self._watched is not None and self._watched is not sock:
            self._watcher.watch(self._watched, read=False)
        self._watched = sock
        if link is not None and sock is not None:
            self._watcher.watch(sock, read=True, write=link.wants_write)
        readers, due = self._gateway.wakeup(playing)
        self._watcher.watch_group(readers)
        self._watcher.wait(max(0.0, min(until, until if due is None else due) - time.monotonic()))
