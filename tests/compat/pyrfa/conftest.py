import socket

import pytest

from omm.compat import pyrfa as ours
from tests.support import waiting
from tests.support.peers import pyrfa  # noqa: F401


@pytest.fixture
def configure(tmp_path):
    """Writes a configuration whose session is S, and returns its path."""

    def write(*lines, **settings):
        settings = {"connectionType": "RSSL", "serverList": "127.0.0.1", "serviceName": "FEED"} | settings
        rows = [f'\\Connections\\C\\{name} = "{value}"' for name, value in settings.items()]
        path = tmp_path / f"{len(list(tmp_path.glob('*.cfg')))}.cfg"
        path.write_text("\n".join([*rows, '\\Sessions\\S\\connectionList = "C"', *lines, ""]))
        return path

    return write


@pytest.fixture
def start(configure):
    """Makes a `Pyrfa` that has logged in, as a consumer unless its connection type is a provider's."""
    made = []

    def make(*lines, **settings):
        made.append(p := ours.Pyrfa())
        p.createConfigDb(configure(*lines, **settings))
        p.acquireSession("S")
        p.createOMMProvider() if "PROV" in settings.get("connectionType", "") else p.createOMMConsumer()
        p.login()
        p.dictionaryRequest()
        return p

    yield make
    for p in reversed(made):
        p.close()


@pytest.fixture
def until():
    """Dispatches until a dict has these values, and returns every dict to the end of that batch."""

    def dispatch(p, **wanted):
        def found():
            rows.extend(batch := p.dispatchEventQueue(50))
            return any(wanted.items() <= row.items() for row in batch)

        rows = []
        waiting.until(found)
        return rows

    return dispatch


@pytest.fixture
def free_port():
    def find():
        with socket.create_server(("127.0.0.1", 0)) as sock:
            return sock.getsockname()[1]

    return find
