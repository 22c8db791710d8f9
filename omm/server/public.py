"""`omm.Server`: sources, served to clients on a thread of its own."""

import contextlib
import os
import queue
import threading
from collections.abc import Iterable
from socket import socket as Socket
from typing import TYPE_CHECKING, Any, Self

from omm import log
from omm.channels import Source
from omm.errors import OmmError, UsageError
from omm.provider import Provider
from omm.secrets import check_is_path, secrets_in
from omm.server.backend import Backend, Direct
from omm.server.clients.access import Admit, Check, User, by_function, by_list, refuse_onward
from omm.server.clients.users_file import read_users
from omm.server.gateway.sources import Gateway
from omm.server.limits import Limits
from omm.server.loop import Loop
from omm.server.protocols.wire import Format

if TYPE_CHECKING:
    from omm.channels.nats.source import Broker
    from omm.server.monitoring.metrics import Metrics
    from omm.server.publish.nats import Bridge

_Path = str | os.PathLike[str]
# What anyone who can reach a port beyond loopback could do.
_OPEN = (
    "log in: check logins with --users and --certificate, or allow it with --allow-anyone"
    " (in Python, users= and certificate=, or allow_anyone=True)"
)
_IN_THE_CLEAR = (
    "overhear passwords and tokens: speak TLS with --certificate, or on a network that you trust, add"
    " --allow-cleartext (in Python, certificate= or allow_cleartext=True)"
)


class Server:
    """Listens from the moment that it is made until `close`. Further keywords are those of a `Consumer`."""

    def __init__(
        self,
        *sources: Source,
        rssl: str | int | None = None,
        ws: str | int | None = None,
        nats: str | None = None,
        metrics: str | int | None = None,
        origins: Iterable[str] = (),
        users: _Path | Check | None = None,
        allow_anyone: bool = False,
        allow_cleartext: bool = False,
        certificate: _Path | None = None,
        key: _Path | None = None,
        compression: str = "none",
        limits: Limits | None = None,
        **options: Any,
    ) -> None:
        from omm.channels.rssl.link import LinkOptions  # A consumer need not wait for these imports.
        from omm.channels.tcp.address import is_loopback
        from omm.channels.tcp.tls import server_context
        from omm.server.protocols.listening import address_of, listen
        from omm.server.protocols.rssl import Rssl
        from omm.server.protocols.site import Site
        from omm.server.protocols.websocket import WebSocket

        if not sources:
            raise UsageError("a server needs a source")
        if rssl is None and ws is None and nats is None:
            raise UsageError("say where to serve: --rssl, --ws or --nats (in Python, rssl=, ws= or nats=)")
        origins = [origins] if isinstance(origins, str) else list(origins)
        _refuse_secrets(rssl=rssl, ws=ws, metrics=metrics, origins=origins, compression=compression)
        _refuse_secrets(users=users, certificate=certificate, key=key)
        if not isinstance(limits, Limits | None):
            raise UsageError(f"limits is an omm.Limits, not {limits!r}")
        if key is not None and certificate is None:
            raise UsageError("a key needs its certificate")
        if users is not None and allow_anyone:
            raise UsageError("a server either checks its users or allows anyone, not both")
        if users is not None and rssl is None and ws is None:
            raise UsageError("users are checked over RSSL and WebSocket; on NATS, the broker decides access")
        if certificate is not None and rssl is None and ws is None:
            raise UsageError(
                "a certificate is for RSSL and WebSocket; for TLS to a broker, write tls://HOST:PORT"
            )
        broker = None if nats is None else _broker(str(nats))
        listed = _listed(users)
        limits, admit = limits or Limits(), _admit(users, listed)
        objection = None
        if admit is None and allow_anyone is not True:
            objection = _OPEN
        elif certificate is None and allow_cleartext is not True and _takes_secrets(users, listed):
            objection = _IN_THE_CLEAR
        link = LinkOptions(
            tls=None if certificate is None else server_context(certificate, key),
            compression=compression,
            connect_timeout=limits.handshake_timeout,
            max_message=limits.message_size,
        )
        with contextlib.ExitStack() as opened:
            listeners = {
                scheme: opened.enter_context(listen(address, objection))
                for scheme, address in (("rssl", rssl), ("ws", ws))
                if address is not None
            }
            if metrics is not None:
                listeners["metrics"] = opened.enter_context(listen(metrics))
            backend = _open(sources, options, limits)
            opened.callback(backend.close)
            if admit is None and backend.hub.onward is not None:
                backend.hub.onward = refuse_onward
            bridge = (
                None if broker is None else opened.enter_context(contextlib.closing(_bridge(broker, limits)))
            )
            formats: dict[Socket, Format] = {}
            if rssl is not None:
                formats[listeners["rssl"]] = Rssl(backend.hub, link)
            if ws is not None:
                site = Site(origins, is_loopback(listeners["ws"].getsockname()[0]))
                formats[listeners["ws"]] = WebSocket(backend.hub, link, limits.message_size, site)
            self._loop = Loop(backend, formats, limits, admit, bridge)
            self._metrics = None if metrics is None else _metrics(listeners["metrics"], self._loop)
            opened.pop_all()
        for name in sorted(
            {name for user in listed for name in user.services or ()} - backend.hub.catalogs.keys()
        ):
            log.warn("the users file names a service that no source has now", service=name)
        self._addresses = {scheme: address_of(listener) for scheme, listener in listeners.items()}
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
        """`HOST:PORT`, with the port that the system chose if 0 was asked for."""
        return self._address("rssl")

    @property
    def ws_address(self) -> str:
        """`HOST:PORT` of the WebSocket API and of the page."""
        return self._address("ws")

    @property
    def metrics_address(self) -> str:
        """`HOST:PORT` of `/metrics` and `/health`."""
        return self._address("metrics")

    def _address(self, scheme: str) -> str:
        if scheme not in self._addresses:
            raise UsageError(f"this server was opened without {scheme}=")
        return self._addresses[scheme]

    def wait(self, seconds: float | None = None) -> bool:
        """Wait for the server to end, and return whether it has. Raises the error that ended it, if any."""
        ended = self._ended.wait(None if seconds is None or seconds > threading.TIMEOUT_MAX else seconds)
        if self._failure is not None:
            raise self._failure
        return ended

    def close(self) -> None:
        """Tell the clients, and close their connections and the sources. A `Provider` stays open."""
        self._loop.stop()
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _run(self) -> None:
        try:
            self._loop.run()
        except Exception as error:
            self._failure = error
            log.warn("the server has stopped", why=str(error), exc_info=not isinstance(error, OmmError))
        finally:
            if self._metrics is not None:
                self._metrics.close()
            self._ended.set()

    def _idle(self) -> bool:
        """For tests: whether a turn that began after this call found nothing to read, do or write."""
        answers: queue.SimpleQueue[bool] = queue.SimpleQueue()
        self._loop.questions.append(answers.put)
        while not self._ended.is_set():
            self._loop.wake()
            with contextlib.suppress(queue.Empty):
                return answers.get(timeout=0.05)
        return True


def _refuse_secrets(**arguments: object) -> None:
    """A broker's URL that was given to the wrong argument would be repeated in that argument's errors."""
    for name, value in arguments.items():
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, str) and secrets_in(each) and not os.path.exists(each):
                raise UsageError(f"{name} cannot be a URL with a password: a broker's goes to --nats (nats=)")


def _takes_secrets(users: _Path | Check | None, listed: list[User]) -> bool:
    """Whether clients may need a password or a token. An application's function may ask for either."""
    return callable(users) or any(each.password or each.token for each in listed)


def _broker(url: str) -> "Broker":
    from omm.channels.nats.source import Broker

    return Broker(url, {})


def _bridge(broker: "Broker", limits: Limits) -> "Bridge":
    from omm.server.publish.nats import Bridge  # These two need extras.

    return Bridge(broker, limits.streams)


def _metrics(listener: Socket, loop: Loop) -> "Metrics":
    from omm.server.monitoring.metrics import Metrics

    return Metrics(listener, loop)


def _listed(users: object) -> list[User]:
    """No error repeats what may be the users themselves, with their passwords."""
    if users is None or callable(users):
        return []
    if not isinstance(users, str | os.PathLike):
        raise UsageError(f"users is the path of a file, or a function, not a {type(users).__name__}")
    path = os.path.expanduser(users)
    check_is_path("users", path)
    if ":" in os.path.splitdrive(path)[1] and not os.path.exists(path):
        raise UsageError("users is the path of a file of [[user]] tables, and not NAME:PASSWORD")
    return read_users(path)


def _admit(users: _Path | Check | None, listed: list[User]) -> Admit | None:
    if listed:
        return by_list(listed)
    return by_function(users) if callable(users) else None


def _open(sources: tuple[Source, ...], options: dict[str, Any], limits: Limits) -> Backend:
    if len(sources) == 1 and isinstance(sources[0], Provider) and not options:
        return Direct(sources[0])
    gateway = Gateway(sources, options)
    gateway.limit_messages(limits.message_size)
    return gateway
