"""nats-py's client, with what it lacks for a broker that has limits."""

import contextlib

from nats.aio.client import Client


class LimitedClient(Client):
    """It overrides and calls private methods of nats-py, which has no hooks for these purposes.

    Attributes:
        over_limit: How many subscriptions the broker has refused as too many.
    """

    over_limit = 0

    async def round_trip(self) -> None:
        """Return once the broker has dealt with all that was sent. The ping of `flush` alone would overtake it."""
        await self._flush_pending(force_flush=True)
        await self.flush()

    def abort(self) -> None:
        """nats-py leaves its socket open if it is closed while connecting, or cannot write."""
        for name in "_io_writer", "_bare_io_writer":
            with contextlib.suppress(AttributeError):
                getattr(self._transport, name).transport.abort()

    async def _process_info(self, info: dict[str, object], initial_connection: bool = False) -> None:
        """An account's own limit comes in a later INFO than the broker's, after the login."""
        if isinstance(limit := info.get("max_payload"), int) and limit > 0:
            self._max_payload = limit
        await super()._process_info(info, initial_connection)

    async def _process_err(self, err_msg: str) -> None:
        """The broker keeps the connection after this error, and nats-py would close it."""
        if "maximum subscriptions exceeded" in err_msg:
            self.over_limit += 1
        else:
            await super()._process_err(err_msg)
