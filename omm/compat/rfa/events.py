"""What a client registers for, the handle that it gets, and the events that come on that handle."""

from typing import NamedTuple

from omm.compat.rfa.data import Cast
from omm.compat.rfa.messages import OMMMsg


class Client:
    """Receives events. Any object with a `processEvent` method will do."""

    def processEvent(self, event: Cast) -> None:
        raise NotImplementedError


class Handle:
    """Stands for one registration. It equals only itself."""

    def isActive(self) -> bool:
        """Return False once the handle is unregistered, or its last event has been dispatched."""
        raise NotImplementedError


class OMMItemIntSpec:
    """Asks for the stream that a request message names."""

    def __init__(self) -> None:
        self._msg: OMMMsg | None = None

    def setMsg(self, msg: OMMMsg) -> None:
        self._msg = msg

    def getMsg(self) -> OMMMsg | None:
        return self._msg


class OMMConnectionIntSpec:
    """Asks for an event whenever the connection goes up or down."""


class OMMErrorIntSpec:
    """Asks for an event whenever a command cannot be sent."""


class TimerIntSpec:
    """Asks for an event after a delay, once or repeatedly."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.repeats = False

    def setDelay(self, milliseconds: float) -> None:
        self.seconds = milliseconds / 1000

    def setRepeating(self, repeating: bool) -> None:
        self.repeats = repeating


class OMMHandleItemCmd(OMMItemIntSpec):
    """Holds a post or a generic message, and the handle of the stream to send it on."""

    def __init__(self) -> None:
        super().__init__()
        self._handle: Handle | None = None

    def setHandle(self, handle: Handle) -> None:
        self._handle = handle

    def getHandle(self) -> Handle | None:
        return self._handle


class Origin(NamedTuple):
    """What all the events of one registration have in common."""

    handle: Handle
    closure: object
    source: object
    queue: object


class Event:
    """A completion event or a timer event, and the base of the other kinds."""

    OMM_ITEM_EVENT = 1
    OMM_CONNECTION_EVENT = 2
    OMM_CMD_ERROR_EVENT = 3
    COMPLETION_EVENT = 4
    TIMER_EVENT = 5

    def __init__(self, kind: int, origin: Origin, is_last: bool = False) -> None:
        self._kind, self._origin, self._is_last = kind, origin, is_last

    def getType(self) -> int:
        return self._kind

    def getHandle(self) -> Handle:
        return self._origin.handle

    def getClosure(self) -> Cast:
        return self._origin.closure

    def getEventSource(self) -> Cast:
        """Return the `OMMConsumer` with which the handle was registered."""
        return self._origin.source

    def getEventQueue(self) -> Cast:
        """Return the handle's `EventQueue`, or None if it has none."""
        return self._origin.queue

    def isEventStreamClosed(self) -> bool:
        return self._is_last


class OMMItemEvent(Event):
    def __init__(self, origin: Origin, msg: OMMMsg, is_last: bool) -> None:
        super().__init__(self.OMM_ITEM_EVENT, origin, is_last)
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
        self, origin: Origin, name: str, status: ConnectionStatus, server: str, component: str
    ) -> None:
        super().__init__(self.OMM_CONNECTION_EVENT, origin)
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
        self, origin: Origin, command: OMMHandleItemCmd, number: int, closure: object, why: str
    ) -> None:
        super().__init__(self.OMM_CMD_ERROR_EVENT, origin)
        self._command, self._number, self._closure, self._why = command, number, closure, why

    def getCmd(self) -> OMMHandleItemCmd:
        return self._command

    def getCmdID(self) -> int:
        return self._number

    def getSubmitClosure(self) -> Cast:
        return self._closure

    def getStatus(self) -> ConnectionStatus:
        """Return a status whose `getStatusText` says why the command was not sent."""
        return ConnectionStatus(ConnectionStatus.DOWN, self._why)
