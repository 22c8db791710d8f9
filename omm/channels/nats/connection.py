"""One connection to a broker by nats-py, whose event loop has a thread of its own. It does not reconnect."""

import asyncio
import contextlib
import re
import ssl
import threading
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from omm.channels.address import Address, format_address
from omm.channels.nats.frames import SMALLEST_PAYLOAD
from omm.channels.nats.subjects import inbox
from omm.channels.tcp import describe_error
from omm.model import printable

if TYPE_CHECKING:
    from nats.aio.msg import Msg
    from nats.aio.subscription import Subscription

T = TypeVar("T")
# So many bytes may wait in either direction, as the broker itself allows by default.
MAX_WAITING = 64 << 20
# A waiting message costs so many bytes beyond its data.
_OVERHEAD = 200
_CLOSE_SECONDS = 1.0
_DENIAL = re.compile(r'permissions violation for \w+ to "([^"]*)"', re.IGNORECASE)


class BrokerMessage(NamedTuple):
    subject: str
    reply: str
    data: bytes


class Denied(NamedTuple):
    """The broker does not permit a subject. nats-py gives that subject only in lower case."""

    subject: str


class OverLimit(NamedTuple):
    """The subscription to a subject was past the broker's `max_subscriptions`."""

    subject: str


Arrival = BrokerMessage | Denied | OverLimit


class _Batch(NamedTuple):
    """What the owner has asked for between two flushes. A subject maps to whether it is to be subscribed."""

    subscriptions: dict[str, bool]
    messages: list[BrokerMessage]


class BrokerConnection:
    """One thread at a time may use it. It calls `wake`, on its own thread, when there is news.

    No message overtakes an earlier message or subscription. `options` are keywords for nats-py's `connect`.

    Attributes:
        inbox: The first tokens of every subject on which this connection gets replies.
        ready: The broker has accepted the login.
        error: Why the connection failed, if it has.
    """

    def __init__(self, address: Address, options: Mapping[str, Any], wake: Callable[[], None]) -> None:
        from omm.channels.nats.nats_py import LimitedClient  # nats-py is an extra.

        self.peer = format_address(address)
        self.inbox = inbox(options["user"])
        self.ready = False
        self.error: str | None = None
        self._wake = wake
        self._client = LimitedClient()
        self._subscriptions: dict[str, Subscription] = {}
        self._denied: set[str] = set()
        self._unflushed = _Batch({}, [])
        # None asks the connection's thread to end.
        self._flushed: asyncio.Queue[_Batch | None] = asyncio.Queue()
        self._arrivals: deque[Arrival] = deque()
        # Each of these totals of bytes is written by one thread only, so none needs a lock.
        self._published = self._sent = self._arrived = self._taken = 0
        self._settled = threading.Event()
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._run(options))
        self._thread = threading.Thread(target=self._run_loop, name="omm-nats", daemon=True)
        self._thread.start()

    # On the owner's thread

    @property
    def max_payload(self) -> int:
        return max(self._client.max_payload, SMALLEST_PAYLOAD)

    @property
    def unsent(self) -> int:
        """About how many bytes have been published, and not yet given to nats-py."""
        return self._published - self._sent

    @property
    def waiting(self) -> int:
        """How many arrivals `take` has yet to give."""
        return len(self._arrivals)

    def wait_until_settled(self) -> None:
        """Block until the connection is ready or has failed."""
        self._settled.wait()

    def publish(self, subject: str, data: bytes, reply: str = "") -> None:
        if self.error is None:
            self._unflushed.messages.append(BrokerMessage(subject, reply, data))
            self._published += len(data) + _OVERHEAD
            if self.unsent > MAX_WAITING:
                self.fail(f"the broker has left {MAX_WAITING} bytes unread")

    def subscribe(self, subject: str) -> None:
        self._unflushed.subscriptions[subject] = True

    def unsubscribe(self, subject: str) -> None:
        self._unflushed.subscriptions[subject] = False

    def flush(self) -> None:
        """Hand all that has been asked for to the connection's thread."""
        if self._unflushed.subscriptions or self._unflushed.messages:
            self._call_soon(partial(self._flushed.put_nowait, self._unflushed))
            self._unflushed = _Batch({}, [])

    def take(self) -> Arrival | None:
        if not self._arrivals:
            return None
        arrival = self._arrivals.popleft()
        self._taken += _size_of(arrival)
        return arrival

    def fail(self, cause: str) -> None:
        """End the connection with this error, unless it has one. Either thread may call this."""
        if self.error is None:
            self.error = f"{self.peer}: {printable(cause)}"
            self._call_soon(self._task.cancel)
            self._settled.set()
            self._wake()

    def close(self) -> None:
        """What has been published is sent first, if the broker takes it at once."""
        self.flush()
        self._call_soon(partial(self._flushed.put_nowait, None) if self.ready else self._task.cancel)
        self._thread.join(_CLOSE_SECONDS)
        self._call_soon(self._task.cancel)

    def _call_soon(self, call: Callable[[], object]) -> None:
        # The loop may have ended.
        with contextlib.suppress(RuntimeError):
            self._loop.call_soon_threadsafe(call)

    # On the connection's thread

    def _run_loop(self) -> None:
        loop = self._loop
        # Every error that matters also comes to `_on_error`.
        loop.set_exception_handler(lambda _loop, _context: None)
        with contextlib.suppress(asyncio.CancelledError):
            loop.run_until_complete(self._task)
        with contextlib.suppress(Exception, asyncio.CancelledError):
            loop.run_until_complete(asyncio.wait_for(self._client.close(), _CLOSE_SECONDS / 2))
        self._client.abort()
        for task in (left := asyncio.all_tasks(loop)):
            task.cancel()
        loop.run_until_complete(asyncio.wait(left, timeout=_CLOSE_SECONDS) if left else asyncio.sleep(0))
        loop.close()

    async def _run(self, options: Mapping[str, Any]) -> None:
        client = self._client
        try:
            # Even with no reconnection, nats-py tries a closed port again and again. `_on_error` stops that.
            await client.connect(
                f"nats://{self.peer}",
                error_cb=self._on_error,
                closed_cb=self._on_closed,
                name="omm",
                allow_reconnect=False,
                ping_interval=1,
                max_outstanding_pings=2,
                **options,
            )
            # The account's limits follow the answer to the login.
            await client.round_trip()
            if (most := client.max_payload) < SMALLEST_PAYLOAD:
                self.fail(f"the broker's max_payload is {most}, and omm needs {SMALLEST_PAYLOAD}")
                return
            self.ready = True
            self._settled.set()
            self._wake()
            await self._send_batches()
        except Exception as error:
            self.fail(_describe(error))

    async def _send_batches(self) -> None:
        flushed: list[_Batch | None] = []
        while None not in flushed:
            flushed = [await self._flushed.get()]
            flushed += [self._flushed.get_nowait() for _ in range(self._flushed.qsize())]
            batches = list(filter(None, flushed))
            await self._subscribe(dict(change for each in batches for change in each.subscriptions.items()))
            messages = (message for each in batches for message in each.messages)
            async for subject, reply, data in _with_pauses(messages):
                await self._client.publish(subject, data, reply)
                self._sent += len(data) + _OVERHEAD

    async def _subscribe(self, changes: dict[str, bool]) -> None:
        """Change subscriptions, and report any that pass the broker's limit.

        The broker does not say which subscription was one too many. So those that end go first. Past the
        limit every further one is then refused, and the number of refusals tells which they are.
        """
        client = self._client
        async for subject in _with_pauses(changes):
            if subject in self._subscriptions:
                await self._subscriptions.pop(subject).unsubscribe()
        subjects = [subject for subject, wanted in changes.items() if wanted]
        if not subjects:
            return
        client.over_limit = 0
        self._denied.clear()
        async for subject in _with_pauses(subjects):
            self._subscriptions[subject] = await client.subscribe(subject, cb=self._on_message)
        await client.round_trip()
        permitted = [subject for subject in reversed(subjects) if subject.lower() not in self._denied]
        for subject in permitted[: client.over_limit]:
            self._arrive(OverLimit(subject))

    async def _on_message(self, message: "Msg") -> None:
        self._arrive(BrokerMessage(message.subject, message.reply, message.data))

    async def _on_error(self, error: Exception) -> None:
        if denial := _DENIAL.search(str(error)):
            self._denied.add(denial[1].lower())
            self._arrive(Denied(denial[1].lower()))
        else:
            self.fail(_describe(error))

    async def _on_closed(self) -> None:
        error = self._client.last_error
        self.fail("the connection was lost" if error is None else _describe(error))

    def _arrive(self, arrival: Arrival) -> None:
        self._arrived += _size_of(arrival)
        if self._arrived - self._taken > MAX_WAITING:
            self.fail(f"the program has fallen {MAX_WAITING} bytes behind the broker")
        elif self.error is None:
            self._arrivals.append(arrival)
            # The owner is woken once, after all the messages of this read have been queued.
            if len(self._arrivals) == 1:
                self._loop.call_soon(self._wake)


async def _with_pauses(items: Iterable[T]) -> AsyncIterator[T]:
    """Yield the items, and now and then let the loop read and answer pings."""
    for count, item in enumerate(items, 1):
        yield item
        if count % 500 == 0:
            await asyncio.sleep(0)


def _size_of(arrival: Arrival) -> int:
    return _OVERHEAD + (len(arrival.data) if isinstance(arrival, BrokerMessage) else 0)


def _describe(error: Exception) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "connection refused: nothing listens on that port"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {describe_error(error)}"
    if isinstance(error, TimeoutError):
        return "no NATS server answered in time"
    text = getattr(error, "strerror", None) or str(error).removeprefix("nats: ") or type(error).__name__
    return "the connection was lost" if "EOF" in text else text
