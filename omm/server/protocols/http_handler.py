"""Answers HTTP on the WebSocket port: it serves the page's files, and decides who may be upgraded."""

import re
import socket
from collections.abc import Iterable
from http import HTTPStatus
from importlib.resources import files

from websockets.datastructures import Headers
from websockets.http11 import Request, Response

from omm.channels import is_loopback
from omm.channels.websocket import PATH
from omm.errors import UsageError

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Connection": "close",
    "Cache-Control": "no-cache",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
}
_ORIGIN = re.compile(r"https?://(?P<host>\[[0-9a-f:.]+\]|[\w.-]+)(?::\d{1,5})?")
_USUAL_PORT = re.compile(r":(80|443)$")


class HttpHandler:
    def __init__(self, origins: Iterable[str], on_loopback: bool) -> None:
        self._origins = {_normalized(str(each)) for each in origins}
        for origin in self._origins:
            if not _ORIGIN.fullmatch(origin):
                raise UsageError(f"{origin!r} is no origin: write it as https://HOST or http://HOST:PORT")
        self._on_loopback = on_loopback
        self._files = {
            f"/{each.name}": (kind, each.read_bytes())
            for each in files("omm.server").joinpath("page").iterdir()
            if (kind := _TYPES.get(each.name.rpartition(".")[2]))
        }
        self._files["/"] = self._files["/index.html"]

    def answer(self, request: Request, refusal: str | None) -> Response | None:
        """Return the response, or None if the connection is to be upgraded to WebSocket."""
        path = request.path.partition("?")[0]
        if refusal is not None:
            return _response(HTTPStatus.SERVICE_UNAVAILABLE, refusal.encode())
        if path in self._files:
            kind, body = self._files[path]
            return _response(HTTPStatus.OK, body, kind)
        if path != PATH:
            return _response(HTTPStatus.NOT_FOUND, f"the page is at /, and the protocol at {PATH}".encode())
        hosts = request.headers.get_all("Host")
        for origin in map(_normalized, request.headers.get_all("Origin")):
            if origin not in self._origins and not self._is_own(origin, hosts):
                return _response(HTTPStatus.FORBIDDEN, f"the origin {origin[:200]!r} is not allowed".encode())
        return None

    def _is_own(self, origin: str, hosts: list[str]) -> bool:
        """Whether the origin is this server. On loopback, its host must also be a name of this machine.

        Otherwise another site could point its own name at loopback, and so make Host and Origin agree.
        """
        match = _ORIGIN.fullmatch(origin)
        if match is None or [origin.partition("://")[2]] != list(map(_normalized, hosts)):
            return False
        host = match["host"].strip("[]")
        return not self._on_loopback or is_loopback(host) or host == socket.gethostname().lower()


def _normalized(origin: str) -> str:
    return _USUAL_PORT.sub("", origin.strip().lower().removesuffix("/"))


def _response(status: HTTPStatus, body: bytes, kind: str = "text/plain") -> Response:
    own = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
    return Response(status.value, status.phrase, Headers(_HEADERS | own), body)
