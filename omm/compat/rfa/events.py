"""What a client registers for, and the events that it then gets."""

import attrs

from omm.compat.rfa.messages import OMMMsg
from omm.compat.rfa.queues import Event, Handle, Registration


@attrs.define(eq=False, slots=False)
class OMMItemIntSpec:
    """Asks for the stream that a request message names."""

    _msg: OMMMsg | None = None

    def setMsg(self, msg: OMMMsg) -> None:
        self._msg = msg

    def getMsg(self) -> OMMMsg | None:
        return self._msg


class OMMConnectionIntSpec:
    """Asks for an event whenever the connection goes up or down."""


class OMMErrorIntSpec:
    """Asks for an event whenever a command cannot be sent."""


@attrs.define(eq=False, slots=False)
class TimerIntSpec:
    """Asks for an event after a delay, once or repeatedly."""

    seconds: float = 0.0
    repeats: bool = False

    def setDelay(self, milliseconds: float) -> None:
        self.seconds = milliseconds / 1000

    def setRepeating(self, repeating: bool) -> None:
        self.repeats = repeating


class OMMHandleItemCmd(OMMItemIntSpec):
    """Holds a post or a generic message, and the handle of the stream to send it on."""

    _handle: Handle | None = None

    def setHandle(self, handle: Handle) -> None:
        self._handle = handle

    def getHandle(self) -> Handle | None:
        return self._handle


class OMMItemEvent(Event):
    def __init__(self, handle: Registration, msg: OMMMsg, is_last: bool) -> None:
        super().__init__(self.OMM_ITEM_EVENT, handle, is_last)
        self.msg = msg

    def getMsg(self) -> OMMMsg:
        return self.msg

    def __repr__(self) -> str:
        return f"<OMMItemEvent {self.msg}>"


class ConnectionStatus:
    """While the connection is up, `server` is its `HOST:PORT`, and `component` is that server's version."""

    DOWN = 0
    UP = 1

    def __init__(self, state: int, text: str = "", server: str = "", component: str = "") -> None:
        self._state, self._text, self.server, self.component = state, text, server, component

    def getState(self) -> int:
        return self._state

    def getStatusText(self) -> str:
        return self._text

    def __str__(self) -> str:
        return f"{'UP' if self._state else 'DOWN'}: {self._text}".removesuffix(": ")

    toString = __str__


class OMMConnectionEvent(Event):
    def __init__(self, handle: Registration, name: str, status: ConnectionStatus) -> None:
        super().__init__(self.OMM_CONNECTION_EVENT, handle)
        self._name, self._status = name, status

    def getConnectionName(self) -> str:
        return self._name

    def getConnectionStatus(self) -> ConnectionStatus:
        return self._status

    def getConnectedHostName(self) -> str:
        return self._status.server.rpartition(":")[0].strip("[]")

    def getConnectedPort(self) -> str:
        return self._status.server.rpartition(":")[2]

    def getConnectedComponentVersion(self) -> str:
        return self._status.component


class OMMCmdErrorEvent(Event):
    def __init__(self, handle: Registration, cmd: OMMHandleItemCmd, number: int, closure: object, why: str):
        super().__init__(self.OMM_CMD_ERROR_EVENT, handle)
        self._cmd, self._number, self._closure, self._why = cmd, number, closure, why

    def getCmd(self) -> OMMHandleItemCmd:
        return self._cmd

    def getCmdID(self) -> int:
        return self._number

    def getSubmitClosure(self) -> object:
        return self._closure

    def getStatus(self) -> ConnectionStatus:
        """Return a status whose `getStatusText` says why the command was not sent."""
        return ConnectionStatus(ConnectionStatus.DOWN, self._why)
