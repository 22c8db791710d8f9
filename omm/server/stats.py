"""A snapshot of a server. Metrics and health are computed from it."""

from collections.abc import Mapping

import attrs


@attrs.frozen(kw_only=True)
class ClientStats:
    """One connection.

    - `peer`: The client's `HOST:PORT`.
    - `user`: The name in its login, or None if there is none or the name may be a token.
    - `state`: The name of the connection's state, such as `LOGGED_IN`.
    - `backlog`: The bytes that wait for it.
    - `behind`: Whether its items are turning Suspect because it reads too slowly.
    - `stalled`: The seconds for which it has left its backlog untouched.
    """

    peer: str
    user: str | None
    state: str
    streams: int
    backlog: int
    behind: bool
    stalled: float


@attrs.frozen(kw_only=True)
class SourceStats:
    """One source of a gateway.

    - `connected`: Whether it has given a whole directory, with at least one service.
    - `ended`: Whether it is a capture that has been played to its end.
    - `progress`: For a capture, the bytes read and the bytes in all.
    - `lines`, `feeds`, `connection`: Those sections of `Consumer.stats`.
    """

    name: str
    connected: bool
    ended: bool
    progress: tuple[int, int | None] | None
    lines: Mapping[str, Mapping[str, float | str]]
    feeds: Mapping[str, Mapping[str, float]]
    connection: Mapping[str, object]


@attrs.frozen(kw_only=True)
class NatsStats:
    """The connection to a broker. `node` is None while there is none, and `backlog` is in bytes."""

    node: str | None
    connects: int
    items: int
    updates: int
    refreshes: int
    backlog: int


@attrs.frozen(kw_only=True)
class ServerStats:
    """What `Server.stats` returns.

    - `services`: Whether each service is up, by name.
    - `merged_updates`: The updates that slow clients have lost, for which they got a refresh.
    """

    services: Mapping[str, bool]
    sources: list[SourceStats]
    clients: list[ClientStats]
    merged_updates: int
    nats: NatsStats | None
