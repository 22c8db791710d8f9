"""Peers that share no code with ours: a mock server on the `websockets` package, and a `websocket-client` client."""

import contextlib
import json
import socket
import threading
from decimal import Decimal

import websocket
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

from tests.server.rig import PATIENCE, until

OK = {"Stream": "Open", "Data": "Ok"}


def array(kind, *items):
    return {"Type": "Array", "Data": {"Type": kind, "Data": items}}


def directory(name, *domains):
    info = {"Name": name, "Capabilities": array("UInt", *domains)}
    state = {"ServiceState": 1, "AcceptingRequests": 1}
    filters = [{"ID": number, "Action": "Set", "Elements": each} for number, each in ((1, info), (2, state))]
    return {"KeyType": "UInt", "Entries": [{"Action": "Add", "Key": 257, "FilterList": {"Entries": filters}}]}


class Mock:
    """Answers the login and the directory. `items` has, by name, what is said to a request, with its id put in."""

    def __init__(self):
        self.items, self.heard, self.frames, self.peers = {}, [], [], []
        self.login = {
            "Type": "Refresh",
            "Domain": "Login",
            "State": OK,
            "Key": {"Elements": {"SupportOMMPost": 1}},
        }
        self.domains, self.mute = [6, 8], False
        self._server = serve(
            self._serve, "127.0.0.1", 0, subprotocols=["tr_json2"], ping_interval=None, close_timeout=0.1
        )
        self.source = f"ws://127.0.0.1:{self._server.socket.getsockname()[1]}/WebSocket"
        self._thread = threading.Thread(target=self._server.serve_forever)
        self._thread.start()

    def close(self):
        self.drop()
        self._server.shutdown()
        self._thread.join()

    def drop(self):
        for peer in list(self.peers):
            with contextlib.suppress(OSError):
                peer.socket.shutdown(socket.SHUT_RDWR)

    def say(self, *messages):
        """One array. Bytes go as a text frame of their own."""
        self.peers[-1].send(
            messages[0] if isinstance(messages[0], bytes) else json.dumps(messages), text=True
        )

    def of(self, **members):
        return [each for each in self.heard if members.items() <= each.items()]

    def id_of(self, name):
        return until(lambda: [each["ID"] for each in self.heard if each.get("Key", {}).get("Name") == name])[
            -1
        ]

    def _serve(self, peer):
        self.peers.append(peer)
        with contextlib.suppress(ConnectionClosed):
            for frame in peer:
                self.frames.append(frame)
                parsed = json.loads(frame)
                for message in parsed if isinstance(parsed, list) else [parsed]:
                    self.heard.append(message)
                    if not self.mute:
                        self._answer(message)

    def _answer(self, message):
        if message.get("Type") == "Ping":
            self.say({"Type": "Pong"})
        if message.get("Type", "Request") != "Request":
            return
        own = {"ID": message["ID"]}
        if message.get("Domain") == "Login":
            self.say(self.login | own)
        elif message.get("Domain") == "Source":
            self.say(
                {"Type": "Refresh", "Domain": "Source", "State": OK, "Map": directory("FEED", *self.domains)}
                | own
            )
        elif isinstance(name := message["Key"]["Name"], str):
            for each in self.items.get(name, ()):
                self.say(
                    each.replace(b"@ID", b"%d" % message["ID"]) if isinstance(each, bytes) else each | own
                )


class Client:
    def __init__(self, address, **options):
        options = {
            "subprotocols": ["tr_json2"],
            "timeout": PATIENCE,
            "http_no_proxy": ["127.0.0.1"],
        } | options
        self.socket = websocket.create_connection(f"ws://{address}/WebSocket", **options)
        self.got = []

    def send(self, message):
        self.socket.send(message if isinstance(message, str) else json.dumps(message))

    def next(self):
        while not self.got:
            self.got = json.loads(self.socket.recv(), parse_float=Decimal)
            assert isinstance(self.got, list)
            if {"Type": "Ping"} in self.got:  # It comes only on a busy machine.
                self.got.remove({"Type": "Ping"})
                self.send({"Type": "Pong"})
        return self.got.pop(0)

    def ask(self, message):
        self.send(message)
        return self.next()

    def log_in(self, **key):
        return self.ask({"ID": 1, "Domain": "Login", "Key": key or {"Name": "desk"}})
