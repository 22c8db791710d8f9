from tests.cli.conftest import omm as command  # noqa: F401
from tests.cli.conftest import script, start  # noqa: F401
from tests.server.conftest import provider  # noqa: F401
