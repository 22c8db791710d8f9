from tests.channels.websocket.conftest import client, connect, mock, provider, serve, stack  # noqa: F401
from tests.model.conftest import typed  # noqa: F401
