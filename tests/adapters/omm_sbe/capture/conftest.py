import pytest

from tests.adapters.omm_sbe.capture.files import Reading


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("capture") / "feed.pcap"


@pytest.fixture(scope="module")
def replay(path):
    return lambda content: Reading(path, content)
