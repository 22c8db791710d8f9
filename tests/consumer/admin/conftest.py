import contextlib
import itertools

import pytest

import omm
from tests.consumer.admin.rig import Site, Wire, write_dictionary
from tests.consumer.connection.loopback import Relay, every_channel, open_in_step
from tests.support.sessions import opening_channels_with

# Every test with a site runs over the local channel, RSSL and WebSocket, except these tests and modules.
EXCEPTIONS = {
    "JSON has the names of fields, and not their ids": [
        "ws",
        "test_a_users_own_files_name_the_fields_and_nothing_is_downloaded",
        "test_a_streams_dictionary_id_holds_until_its_next_refresh",
        "test_an_unknown_field_id_is_kept_raw_and_costs_nothing",
    ],
    "the provider lacks the field, so it encodes another type than the consumer's dictionary has": [
        "rssl ws",
        "test_a_users_real_files_are_joined_with_one_of_extra_fields",
    ],
    "RWF has no empty text, so a service's empty vendor arrives as a blank": [
        "rssl ws",
        "test_a_handles_image_follows_the_directory",
    ],
}


def pytest_generate_tests(metafunc):
    every_channel(metafunc, EXCEPTIONS)


@pytest.fixture(scope="session")
def small_dictionary(tmp_path_factory):
    return omm.Dictionary.load(write_dictionary(tmp_path_factory.mktemp("small") / "RDM"))


@pytest.fixture
def dictionary(tmp_path):
    """Makes one, from the arguments of `write_dictionary`."""
    numbers = itertools.count()
    return lambda *rest, **more: omm.Dictionary.load(
        write_dictionary(tmp_path / str(next(numbers)), *rest, **more)
    )


@pytest.fixture
def make_site(small_dictionary, channel):
    def open_channel(site, _keywords):
        if channel == "local":
            return Wire(site)
        return open_in_step(stack, Relay(lambda: Wire(site), site.provider, channel))

    with opening_channels_with(open_channel), contextlib.ExitStack() as stack:
        yield lambda **options: Site(stack, **{"dictionary": small_dictionary} | options)


@pytest.fixture
def bare(make_site):
    """No services and no consumer."""
    return make_site()


@pytest.fixture
def site(bare):
    """The service A, with id 1, and no consumer yet."""
    bare.add()
    return bare
