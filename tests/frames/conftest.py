from cli.conftest import omm as command  # noqa: F401
from cli.conftest import script, start  # noqa: F401
from server.conftest import provider  # noqa: F401
