import contextlib

import pytest
import trustme

import omm
from tests.consumer.admin.rig import write_dictionary
from tests.consumer.connection.rig import Farm
from tests.support.peers import pyrfa  # noqa: F401


@pytest.fixture(scope="session")
def small_dictionary(tmp_path_factory):
    return omm.Dictionary.load(write_dictionary(tmp_path_factory.mktemp("small") / "RDM"))


@pytest.fixture
def farm(small_dictionary):
    with contextlib.ExitStack() as stack:
        yield Farm(stack, small_dictionary)


@pytest.fixture
def provider(small_dictionary):
    with omm.Provider(dictionary=small_dictionary) as provider:
        provider.item = provider.add_service("A").publish("X", {"BID": 1})
        yield provider


@pytest.fixture
def server(provider):
    with omm.Server(provider, rssl="127.0.0.1:0") as server:
        yield server


@pytest.fixture(scope="session")
def pem(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("pem"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca")
    authority.issue_cert("127.0.0.1", "feed.example").private_key_and_cert_chain_pem.write_to_path(
        folder / "own"
    )
    return folder
