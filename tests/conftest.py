import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from omm import log, native
from tests.support import namespace

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_collection_finish(session):
    namespace.note_selected(session.items)
    gc.collect()  # Or each full collection would walk thousands of tests and all their modules.
    gc.freeze()


def pytest_report_header():
    return f"omm: {native.mode()}"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data: beside the checkout, or wherever OMM_SHARED says."""
    folder = Path(os.environ.get("OMM_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "captures").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the reference data in ../shared is missing")
    return folder


@pytest.fixture(autouse=True)
def _fresh_log_limits():
    log.reset_limits()
