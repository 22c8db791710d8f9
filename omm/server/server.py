"""`omm.Server`, which assembles the parts and runs them on a thread, and the backend of a lone provider."""

import contextlib
import math
import os
import socket
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

from omm import log
from omm.channels import Source, Wakeup, format_address, is_loopback, split_address
from omm.channels.rssl import LinkOptions
from omm.channels.tcp import server_context
from omm.errors import OmmError, SourceError, UsageError
from omm.model import Message, Request
from omm.provider import Provider
from omm.secrets import secrets_in
from omm.server.clients import Access, ClientPool, LoginCheck
from omm.server.gateway import Gateway
from omm.server.limits import Limits
from omm.server.loop import Backend, Loop
from omm.server.protocols import HttpHandler, RsslProtocol, WebSocketProtocol
from omm.server.publish import NatsPublisher
from omm.server.stats import ServerStats

_Path = str | os.PathLike[str]
_LISTEN_BACKLOG = 512


class Server:
    """Serves sources on a thread of its own, from when it is made until it is closed. It is a context manager.

    A lone `Provider` with no consumer's keywords is served directly, so its hooks see each client. With any
    other sources the server is a gateway, and each source sees one consumer.

    - `sources`: Anything that a `Consumer` opens.
    - `rssl`: Where to listen for RSSL: `"HOST:PORT"`, or a port on loopback. Port 0 is any free one.
    - `ws`: Where to listen for the WebSocket API, and serve the page.
    - `nats`: The URL of a broker to publish on.
    - `metrics`: Where to serve `/metrics` and `/health`.
    - `origins`: Other sites whose pages may connect, such as `"https://desk.example"`.
    - `users`: The path of a users file, or a function of the login's `Request`. The function returns True
      for all services, a list of their names, or False or a closed `State` to refuse.
    - `allow_anyone`: Listen beyond loopback without `users`.
    - `allow_cleartext`: Take passwords and tokens beyond loopback without `certificate`.
    - `certificate`: A PEM file, for TLS.
    - `key`: The certificate's key, unless it is in the same file.
    - `compression`: `"zlib"` or `"lz4"`, for RSSL clients that ask for it.
    - `limits`: What clients may cost. By default it is `Limits()`.
    - `options`: The keywords of a `Consumer`, which apply to every source.
    """

    def __init__(
        self,
        *sources: Source,
        rssl: str | int | None = None,
        ws: str | int | None = None,
        nats: str | None = None,
        metrics: str | int | None = None,
        origins: Iterable[str] = (),
        users: _Path | LoginCheck | None = None,
        allow_anyone: bool = False,
        allow_cleartext: bool = False,
        certificate: _Path | None = None,
        key: _Path | None = None,
        compression: str = "none",
        limits: Limits | None = None,
        **options: object,
    ) -> None:
        if not sources:
            raise UsageError("a server needs a source")
        if not isinstance(limits, Limits | None):
            raise UsageError(f"limits is an omm.Limits, not {limits!r}")
        origins = [origins] if isinstance(origins, str) else list(origins)
        _refuse_secrets(rssl=rssl, ws=ws, metrics=metrics, origins=origins, compression=compression)
        _refuse_secrets(users=users, certificate=certificate, key=key)
        _check_combination(rssl is not None or ws is not None, nats, users, allow_anyone, certificate, key)
        self._limits = limits or Limits()
        self._providers = [each for each in sources if isinstance(each, Provider)]
        self._nats = None if nats is None else NatsPublisher(str(nats))
        access = Access(users)
        objection = access.objection(allow_anyone is True, certificate is not None or allow_cleartext is True)
        link = LinkOptions(
            tls=None if certificate is None else server_context(certificate, key),
            compression=compression,
            connect_timeout=self._limits.handshake_timeout,
            max_message=self._limits.message_size,
        )
        with contextlib.ExitStack() as opened:
            listeners = {
                name: opened.enter_context(_listen(address, None if name == "metrics" else objection))
                for name, address in {"rssl": rssl, "ws": ws, "metrics": metrics}.items()
                if address is not None
            }
            if len(sources) == 1 and self._providers and not options:
                self._loop = Loop(ProviderBackend(self._providers[0]))
            else:
                self._loop = Loop(Gateway(sources, options, self._limits.message_size), self._limits.backlog)
            opened.callback(self._loop.close)
            self._start_frontends(listeners, access, link, origins)
            opened.pop_all()
        self._addresses = {name: format_address(each.getsockname()[:2]) for name, each in listeners.items()}
        self._failure: Exception | None = None
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._run, name="omm-server", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    @property
    def rssl_address(self) -> str:
        """The `HOST:PORT` of RSSL, with the port that the system chose if 0 was asked for."""
        return self._address("rssl")

    @property
    def ws_address(self) -> str:
        """The `HOST:PORT` of the WebSocket API and of the page."""
        return self._address("ws")

    @property
    def metrics_address(self) -> str:
        """The `HOST:PORT` of `/metrics` and `/health`."""
        return self._address("metrics")

    def stats(self) -> ServerStats:
        """Return [the services, sources and clients](metrics.md#in-python), after the server's next turn."""
        # The next turn needs the lock that the caller of a hook holds.
        if not self._loop.is_current_thread and any(each.runtime.in_hook for each in self._providers):
            raise UsageError("a provider's hook can call stats() only if it runs on the server's thread")
        return self._loop.call(self._take_stats)

    def wait(self, seconds: float | None = None) -> bool:
        """Wait for the server to end, and return whether it has.

        Raises the error that ended it, such as its last source's `LoginError`.
        """
        ended = self._ended.wait(None if seconds is None or seconds > threading.TIMEOUT_MAX else seconds)
        if self._failure is not None:
            raise self._failure
        return ended

    def stop(self) -> None:
        """Begin to close, and return at once. Unlike `close`, this is safe in a signal handler or any hook."""
        self._loop.stop()

    def close(self) -> None:
        """Tell the clients, and close their connections and the sources. A `Provider` stays open."""
        self.stop()
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _start_frontends(
        self, listeners: Mapping[str, socket.socket], access: Access, link: LinkOptions, origins: list[str]
    ) -> None:
        registry = (backend := self._loop.backend).registry
        self._upstreams = backend.upstreams if isinstance(backend, Gateway) else []
        access.apply_to(registry)
        self._clients = ClientPool(self._loop, self._limits, access.admit)
        self._loop.add(self._clients)
        if listener := listeners.get("rssl"):
            self._clients.listeners[listener] = RsslProtocol(registry, link).accept
        if listener := listeners.get("ws"):
            http = HttpHandler(origins, is_loopback(listener.getsockname()[0]))
            protocol = WebSocketProtocol(registry, link, self._limits.message_size, http)
            self._clients.listeners[listener] = protocol.accept
        if self._nats is not None:
            self._nats.start(self._loop, self._limits.streams)
        if listener := listeners.get("metrics"):
            from omm.server.monitoring import MonitoringServer  # Its library is an extra.

            MonitoringServer(listener, self._loop, self._take_stats, self._upstreams)

    def _address(self, name: str) -> str:
        if name not in self._addresses:
            raise UsageError(f"this server was opened without {name}=")
        return self._addresses[name]

    def _take_stats(self) -> ServerStats:
        services = {name: each.service.up for name, each in self._loop.backend.registry.catalogs.items()}
        sources, nats = [each.stats() for each in self._upstreams], self._nats.stats() if self._nats else None
        return ServerStats(services, sources, self._clients.stats(), self._clients.merged_updates, nats)

    def _run(self) -> None:
        try:
            self._loop.run()
        except Exception as error:
            self._failure = error
            log.warn("the server has stopped", why=str(error), exc_info=not isinstance(error, OmmError))
        finally:
            self._ended.set()


class ProviderBackend(Backend):
    """Gives clients sessions on the provider's own registry, so that its hooks see each of them."""

    def __init__(self, provider: Provider) -> None:
        self._runtime, self._wakeup = provider.runtime, Wakeup()
        self.registry, self.lock = self._runtime.registry, self._runtime.lock
        with self.lock:
            self._runtime.wakers.add(self._wakeup.wake)

    def poll(self, capture_steps: int) -> None:
        self._wakeup.clear()
        self._runtime.run_timers()

    def wakeup(self, may_play: bool) -> tuple[Sequence[socket.socket], float]:
        seconds = self._runtime.seconds_to_timer()
        return [self._wakeup.reader], math.inf if seconds is None else time.monotonic() + seconds

    def accepts(self, message: Message, login: Request | None) -> bool:
        return self._runtime.accepts(message, login)

    def close(self) -> None:
        with self.lock:
            self._runtime.wakers.discard(self._wakeup.wake)
        self._wakeup.close()


def _refuse_secrets(**arguments: object) -> None:
    """Refuse a broker's URL that was given to the wrong argument, whose own errors would repeat it."""
    for name, value in arguments.items():
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, str) and secrets_in(each) and not os.path.exists(each):
                raise UsageError(f"{name} cannot be a URL with a password: a broker's goes to --nats (nats=)")


def _check_combination(
    listens: bool, nats: object, users: object, allow_anyone: bool, certificate: object, key: object
) -> None:
    if not listens and nats is None:
        raise UsageError("say where to serve: --rssl, --ws or --nats (in Python, rssl=, ws= or nats=)")
    if key is not None and certificate is None:
        raise UsageError("a key needs its certificate")
    if users is not None and allow_anyone:
        raise UsageError("a server either checks its users or allows anyone, not both")
    if users is not None and not listens:
        raise UsageError("users are checked over RSSL and WebSocket; on NATS, the broker decides access")
    if certificate is not None and not listens:
        raise UsageError("a certificate is for RSSL and WebSocket; a broker with TLS is tls://HOST:PORT")


def _listen(address: str | int, objection: str | None) -> socket.socket:
    """Listen on `HOST:PORT`, or on a bare port of loopback.

    An `objection` says what anyone could do if the host were not loopback, and makes such a host an error.
    """
    text = str(address).strip()
    try:
        host, port = split_address(text if ":" in text else f"127.0.0.1:{text}")
    except ValueError:
        port = None
    if port is None:
        raise UsageError(f"{address!r} is no address to listen on: write PORT, HOST:PORT or [IPV6]:PORT")
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, _, _, _, place = min(found, key=lambda each: each[0] != socket.AF_INET)
    except (OSError, ValueError):
        raise SourceError(f"cannot listen on {address!r}: unknown host") from None
    if objection is not None and not is_loopback(str(place[0])):
        raise UsageError(f"anyone who can reach {address} could {objection}")
    try:
        listener = socket.create_server(place, family=family, backlog=_LISTEN_BACKLOG)
    except OSError as error:
        why = (error.strerror or str(error)).partition(" (while")[0]
        raise SourceError(f"cannot listen on {address}: {why}") from None
    listener.setblocking(False)
    return listener
