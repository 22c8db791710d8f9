"""What a client registers for, its handle, and the events that come on it."""

from typing import TYPE_CHECKING, Any

from omm.compat.rfa.messages import OMMMsg

if TYPE_CHECKING:
    from omm.compat.rfa.consumer import OMMConsumer
    from omm.compat.rfa.queues import EventQueue


class Client:
    """Any object with `processEvent` will do."""

    def processEvent(self, event: Any) -> None:
        raise NotImplementedError


class OMMItemIntSpec:
    def __init__(self) -> None:
        self._msg: OMMMsg | None = None

    def setMsg(self, msg: OMMMsg) -> None:
        self._msg = msg

    def getMsg(self) -> OMMMsg | None:
        return self._msg


class OMMConnectionIntSpec:
    """Interest in the connection's going up and down."""


class OMMErrorIntSpec:
    """Interest in commands that could not be sent."""


class TimerIntSpec:
    def __init__(self) -> None:
        self._delay, self._repeating = 0.0, False

    def setDelay(self, milliseconds: float) -> None:
        self._delay = milliseconds / 1000

    def setRepeating(self, repeating: bool) -> None:
        self._repeating = repeating


class OMMHandleItemCmd(OMMItemIntSpec):
    """A post or a generic message, and the handle of the stream to send it on."""

    def __init__(self) -> None:
        super().__init__()
        self._handle: Handle | None = None

    def setHandle(self, handle: "Handle") -> None:
        self._handle = handle

    def getHandle(self) -> "Handle | None":
        return self._handle


class Handle:
    """One registration. It equals only itself."""

    def __init__(
        self, owner: "OMMConsumer", queue: "EventQueue | None", client: Client, closure: Any
    ) -> None:
        self._owner, self._queue, self._client, self._closure = owner, queue, client, closure
        self._wanted = True  # It is not unregistered.
        self._ended = False  # Its last event has been dispatched.
        self._queued = 0  # under its queue's lock

    def isActive(self) -> bool:
        return self._wanted and not self._ended


class Event:
    """A completion or a timer, and the base of the other events."""

    OMM_ITEM_EVENT = 1
    OMM_CONNECTION_EVENT = 2
    OMM_CMD_ERROR_EVENT = 3
    COMPLETION_EVENT = 4
    TIMER_EVENT = 5

    def __init__(self, kind: int, handle: Handle, last: bool = False) -> None:
        self._kind, self._handle, self._last = kind, handle, last
        self._called = False

    def getType(self) -> int:
        return self._kind

    def getHandle(self) -> Handle:
        return self._handle

    def getClosure(self) -> Any:
        return self._handle._closure

    def getEventSource(self) -> "OMMConsumer":
        return self._handle._owner

    def getEventQueue(self) -> "EventQueue | None":
        return self._handle._queue

    def isEventStreamClosed(self) -> bool:
        return self._last

    @property
    def _due(self) -> bool:
        return self._handle._wanted or self._kind == self.COMPLETION_EVENT

    def _call(self) -> None:
        self._called = True
        self._handle._ended |= self._last
        self._handle._client.processEvent(self)


class OMMItemEvent(Event):
    def __init__(self, handle: Handle, msg: OMMMsg, last: bool) -> None:
        super().__init__(self.OMM_ITEM_EVENT, handle, last)
        self._msg = msg

    def getMsg(self) -> OMMMsg:
        return self._msg

    def __repr__(self) -> str:
        return f"<OMMItemEvent {self._msg}>"


class ConnectionStatus:
    DOWN = 0
    UP = 1

    def __init__(self, state: int, text: str) -> None:
        self._state, self._text = state, text

    def getState(self) -> int:
        return self._state

    def getStatusText(self) -> str:
        return self._text

    def __str__(self) -> str:
        return f"{'UP' if self._state else 'DOWN'}: {self._text}".removesuffix(": ")

    toString = __str__


class OMMConnectionEvent(Event):
    def __init__(
        self, handle: Handle, name: str, status: ConnectionStatus, server: str, component: str
    ) -> None:
        super().__init__(self.OMM_CONNECTION_EVENT, handle)
        self._name, self._status, self._server, self._component = name, status, server, component

    def getConnectionName(self) -> str:
        return self._name

    def getConnectionStatus(self) -> ConnectionStatus:
        return self._status

    def getConnectedHostName(self) -> str:
        return self._server.rpartition(":")[0].strip("[]")

    def getConnectedPort(self) -> str:
        return self._server.rpartition(":")[2]

    def getConnectedComponentVersion(self) -> str:
        return self._component


class OMMCmdErrorEvent(Event):
    def __init__(
        self, handle: Handle, command: OMMHandleItemCmd, number: int, closure: Any, text: str
    ) -> None:
        super().__init__(self.OMM_CMD_ERROR_EVENT, handle)
        self._command, self._number, self._closure = command, number, closure
        self._status = ConnectionStatus(ConnectionStatus.DOWN, text)

    def getCmd(self) -> OMMHandleItemCmd:
        return self._command

    def getCmdID(self) -> int:
        return self._number

    def getSubmitClosure(self) -> Any:
        return self._closure

    def getStatus(self) -> ConnectionStatus:
        """Its `getStatusText` says why."""
        return self._status
