from tests.consumer.conftest import connect  # noqa: F401
from tests.consumer.watchlist.conftest import (  # noqa: F401
    broker,
    item,
    make,
    pytest_generate_tests,
    rig,
    scripted,
)
