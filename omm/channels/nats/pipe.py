"""One connection by nats-py, whose event loop has a thread of its own. It does not reconnect."""

import asyncio
import contextlib
import re
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from omm.channels.nats.frames import SMALLEST_PAYLOAD
from omm.channels.nats.library import LimitedClient
from omm.channels.nats.subjects import inbox
from omm.channels.tcp import tls
from omm.channels.tcp.address import Address, spell
from omm.model.text import printable

if TYPE_CHECKING:
    from nats.aio.msg import Msg
    from nats.aio.subscription import Subscription

MAX_WAITING = 64 << 20  # bytes in either direction, as the broker itself allows by default
DENIED = ""  # the subject of an arrival that says, in lower case, which subject the broker has refused
EXCESS = " "  # the subject of an arrival that says which subscription was past the broker's limit
_OVERHEAD = 200  # bytes that a waiting message costs beyond its data
_DENIAL = re.compile(r'permissions violation for \w+ to "([^"]*)"', re.IGNORECASE)
_FAREWELL = 1.0  # seconds
_YIELD_EVERY = 500
_Call = tuple[str, str, bytes | bool]  # as an arrival, or with True to subscribe and False to unsubscribe
Arrival = tuple[str, str, bytes]  # the subject, the reply's subject and the data


class Pipe:
    """A `Port`. One thread at a time may use it. `wake` is called, on the pipe's own, when there is news."""

    def __init__(self, address: Address, options: Mapping[str, Any], wake: Callable[[], None]) -> None:
        self.peer = spell(address)
        self.inbox = inbox(options.get("user"))
        self.ready = False
        self.error: str | None = None
        self._options = options
        self._wake = wake
        self._client = LimitedClient()
        self._subscriptions: dict[str, Subscription] = {}
        self._denied: set[str] | None = None  # subjects in lower case, while subscriptions are unconfirmed
        self._calls: list[_Call] = []
        self._batches: deque[list[_Call]] = deque()
        self._arrivals: deque[Arrival] = deque()
        self._given = self._sent = self._come = self._taken = 0  # bytes, each counted by one thread
        self._closing = False
        self._loop = asyncio.new_event_loop()
        self._work = asyncio.Event()
        self._task = self._loop.create_task(self._run())
        self._thread = threading.Thread(target=self._spin, name="omm-nats", daemon=True)
        self._thread.start()

    @property
    def max_payload(self) -> int:
        return max(self._client.max_payload, SMALLEST_PAYLOAD)

    @property
    def unsent(self) -> int:
        return self._given - self._sent

    @property
    def waiting(self) -> int:
        return len(self._arrivals)

    def publish(self, subject: str, data: bytes, reply: str = "") -> None:
        if self.error is None:
            self._calls.append((subject, reply, data))
            self._given += len(data) + _OVERHEAD
            if self._given - self._sent > MAX_WAITING:
                self.fail(f"the broker has left {MAX_WAITING} bytes unread")

    def subscribe(self, subject: str) -> None:
        self._calls.append((subject, "", True))

    def unsubscribe(self, subject: str) -> None:
        self._calls.append((subject, "", False))

    def flush(self) -> None:
        if self._calls:
            self._batches.append(self._calls)
            self._calls = []
            self._soon(self._work.set)

    def take(self) -> Arrival | None:
        if not self._arrivals:
            return None
        arrival = self._arrivals.popleft()
        self._taken += len(arrival[2]) + _OVERHEAD
        return arrival

    def fail(self, cause: str) -> None:
        if self.error is None:
            self.error = f"{self.peer}: {printable(cause)}"
            self._soon(self._task.cancel)
            self._wake()

    def close(self) -> None:
        """What has been published is sent first, if the broker takes it at once."""
        self._closing = True
        self.flush()
        self._soon(self._work.set if self.ready else self._task.cancel)
        self._thread.join(_FAREWELL)
        self._soon(self._task.cancel)

    def _soon(self, call: Callable[[], object]) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has ended.
            self._loop.call_soon_threadsafe(call)

    def _spin(self) -> None:
        loop = self._loop
        loop.set_exception_handler(lambda _loop, _context: None)  # All that matters comes to `_on_error`.
        with contextlib.suppress(asyncio.CancelledError):
            loop.run_until_complete(self._task)
        with contextlib.suppress(Exception, asyncio.CancelledError):
            loop.run_until_complete(asyncio.wait_for(self._client.close(), _FAREWELL / 2))
        self._client.abort()
        for task in (left := asyncio.all_tasks(loop)):
            task.cancel()
        loop.run_until_complete(asyncio.wait(left, timeout=_FAREWELL) if left else asyncio.sleep(0))
        loop.close()

    async def _run(self) -> None:
        client = self._client
        try:
            # With no reconnection allowed, it would still try a closed port again and again.
            await client.connect(
                f"nats://{self.peer}",
                error_cb=self._on_error,
                closed_cb=self._on_closed,
                name="omm",
                allow_reconnect=False,
                ping_interval=1,
                max_outstanding_pings=2,
                **self._options,
            )
            await client.round_trip()  # The account's limits follow the answer to the login.
            if client.max_payload < SMALLEST_PAYLOAD:
                self.fail(
                    f"the broker's max_payload is {client.max_payload}, and omm needs {SMALLEST_PAYLOAD}"
                )
                return
            self.ready = True
            self._wake()
            await self._send()
        except Exception as error:
            self.fail(_describe(error))

    async def _send(self) -> None:
        while self._batches or not self._closing:
            if not self._batches:
                await self._work.wait()
                self._work.clear()
                continue
            calls = [call for _ in range(len(self._batches)) for call in self._batches.popleft()]
            await self._subscribe([(subject, data) for subject, _, data in calls if isinstance(data, bool)])
            for count, (subject, reply, data) in enumerate(calls, 1):
                if not isinstance(data, bool):
                    await self._client.publish(subject, data, reply)
                    self._sent += len(data) + _OVERHEAD
                if not count % _YIELD_EVERY:
                    await asyncio.sleep(0)

    async def _subscribe(self, changes: list[tuple[str, bool]]) -> None:
        """The broker does not say which subscription was one too many.

        So those that end go first. Past the limit every further one is refused, and the count tells which.
        """
        client, wanted = self._client, dict(changes)
        for count, subject in enumerate(wanted, 1):
            if subject in self._subscriptions:
                await self._subscriptions.pop(subject).unsubscribe()
            if not count % _YIELD_EVERY:
                await asyncio.sleep(0)
        subjects = [subject for subject in wanted if wanted[subject]]
        if not subjects:
            return
        client.excess, self._denied = 0, set()
        for count, subject in enumerate(subjects, 1):
            self._subscriptions[subject] = await client.subscribe(subject, cb=self._on_message)
            if not count % _YIELD_EVERY:
                await asyncio.sleep(0)
        await client.round_trip()
        denied, self._denied = self._denied, None
        permitted = [subject for subject in reversed(subjects) if subject.lower() not in denied]
        for subject in permitted[: client.excess]:
            self._arrive((EXCESS, "", subject.encode()))

    async def _on_message(self, message: "Msg") -> None:
        self._arrive((message.subject, message.reply, message.data))

    def _arrive(self, arrival: Arrival) -> None:
        self._come += len(arrival[2]) + _OVERHEAD
        if self._come - self._taken > MAX_WAITING:
            self.fail(f"the program has fallen {MAX_WAITING} bytes behind the broker")
        elif self.error is None:
            self._arrivals.append(arrival)
            if len(self._arrivals) == 1:
                self._loop.call_soon(self._wake)  # after the others of this read

    async def _on_error(self, error: Exception) -> None:
        if denial := _DENIAL.search(str(error)):
            if self._denied is not None:
                self._denied.add(denial[1].lower())
            self._arrive((DENIED, "", denial[1].lower().encode()))
        else:
            self.fail(_describe(error))

    async def _on_closed(self) -> None:
        error = self._client.last_error
        self.fail("the connection was lost" if error is None else _describe(error))

    def wait_until_settled(self) -> None:
        while not (self.ready or self.error):
            time.sleep(0.005)


def _describe(error: Exception) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "connection refused: nothing listens on that port"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {tls.describe_error(error)}"
    if isinstance(error, TimeoutError):
        return "no NATS server answered in time"
    text = getattr(error, "strerror", None) or str(error).removeprefix("nats: ") or type(error).__name__
    return "the connection was lost" if "EOF" in text else text
